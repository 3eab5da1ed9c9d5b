"""What `init` and `scan` share to write a new configuration file."""

import os
from pathlib import Path
from zoneinfo import available_timezones

from osysd.config.zone import machine_zone
from osysd.core.errors import StartupError


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise StartupError(f"{path} already exists, and is never overwritten: name another file with -o")
    if not os.path.isdir(path.parent):
        raise StartupError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise StartupError(f"cannot write {path}: you may not write in {path.absolute().parent}")


def write_new(path: Path, text: str) -> None:
    require_new(path)
    created = False
    try:
        with open(path, "x", encoding="utf-8") as file:
            created = True
            file.write(text)
    except OSError as error:
        if created:
            path.unlink()  # Half a file would be in the way of the next try.
        raise StartupError(f"cannot write {path}: {error.strerror}") from None


def timezone_lines() -> str:
    zone, warning = machine_zone()
    if warning is None and str(zone) not in available_timezones():
        return '# The zone of this machine has no name. It applies by default.\n# timezone = "Europe/Paris"'
    origin = "This machine's is unknown" if warning else "This is the machine's"
    return (
        f"# The devices' clocks are set to this time zone. {origin}: change it\n"
        f'# if the site has another, such as "Europe/Paris".\ntimezone = "{zone}"'
    )
