"""The page's files and the families' faces. They are read once, so that no request waits for the disk."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from pathlib import Path, PurePath

from osysd.api.gateway import InstalledFamily
from osysd.core.faultlog import warn

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def served_files(families: Iterable[InstalledFamily]) -> dict[str, tuple[bytes, str]]:
    """Each file's content and its content type, by URL."""
    contents = dict(_page())
    for family in families:
        contents |= {_face_url(family, suffix): content for suffix, content in _face(family.face).items()}
    return {
        "/" if url == "/static/index.html" else url: (
            content,
            f"{_TYPES[PurePath(url).suffix]}; charset=utf-8",
        )
        for url, content in contents.items()
    }


def face_urls(family: InstalledFamily) -> dict[str, str | None]:
    return {
        key: _face_url(family, suffix) if suffix in _face(family.face) else None
        for key, suffix in (("face", ".js"), ("stylesheet", ".css"))
    }


def _face_url(family: InstalledFamily, suffix: str) -> str:
    return f"/faces/{family.protocol}{suffix}"


@cache
def _page() -> dict[str, bytes]:
    folder = files("osysd.api.web").joinpath("static")
    return {
        f"/static/{file.name}": file.read_bytes()
        for file in folder.iterdir()
        if PurePath(file.name).suffix in _TYPES
    }


@cache
def _face(module: Path | None) -> dict[str, bytes]:
    """The module, and the stylesheet of the same name if there is one, by suffix."""
    if module is None:
        return {}
    try:
        found = {".js": module.read_bytes()}
        if (stylesheet := module.with_suffix(".css")).is_file():
            found[".css"] = stylesheet.read_bytes()
    except OSError as error:
        warn("web", f"cannot read {error.filename}, so its devices get a plain view: {error.strerror}")
        return {}
    return found
