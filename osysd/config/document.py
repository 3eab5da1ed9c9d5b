"""Turns the file's text into tables, and finds the line that a key stands on."""

import re
import tomllib
from typing import Any

from osysd.config.cures import number_cure
from osysd.core.text import one_line

_BOOLEAN = re.compile(r"^([ \t]*[\w-]+[ \t]*=[ \t]*)(true|false)\b", re.IGNORECASE | re.MULTILINE)
_BEFORE_VALUE = re.compile(r"^[^\"'#\n]*", re.MULTILINE)
_HEADER = re.compile(r"\s*\[\[?([^\]]+)\]")
_HINTS = (
    (r"[“”„‘’«»]", "use straight double quotes"),
    (r"[\u00a0\u202f]", "it holds a non-breaking space"),
    (r"\\", "a backslash in double quotes is written twice"),
    (r"^(;|//)", "a comment starts with #"),
    (r"^[^#]*=[^#]*;$", "remove the semicolon"),
    (r"^[\w-]+(\s*:|\s+[^\s=])[^=]*$", "write key = value"),
    (r'^[^="]*=\s*"[^"]*$', "the closing quote is missing"),
    (r"^[^=]*=\s*'[^']*'[^'#]*'", "text with an apostrophe goes in double quotes"),
    (r"^[^=]*=\s*\[", 'a list has double quotes and commas, as in ["one", "two"]'),
    (r"^\[[\w.-]+ +\w", "a name has no space: write a hyphen, and keep the words for its label"),
    (r"(?i)=\s*(yes|no|oui|non|vrai|faux)\s*(#|$)", "write true or false; text goes in double quotes"),
    (r"^[^=\[]*=\s*[^\s\"'\[{]", "text goes in double quotes"),
    (r"^\s*\[.*[^\x00-\x7f]", 'a name with accents goes in quotes, as in [device."entrée"]'),
)


def parse_toml(text: str) -> dict[str, Any]:
    # French keyboards and web pages put non-breaking spaces around the equals sign.
    text = _BEFORE_VALUE.sub(lambda match: re.sub("[\u00a0\u202f]", " ", match[0]), text)
    try:
        return tomllib.loads(_BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text))
    except RecursionError:
        raise ValueError("not valid TOML: nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        message = f"not valid TOML: {error}"
        if number := re.search(r"at line (\d+)", message):
            lines = text.split("\n")[: int(number[1])]
            line = lines[-1].strip(" \t")
            if not _may_end_in_secret(lines):
                message += f": {one_line(line[:100])}"
            if "overwrite" in message or "twice" in message:
                message += " (it is given twice)"
            elif not _may_end_in_secret(lines) and (cure := number_cure(line.partition("=")[2])):
                message += f" ({cure})"
            else:
                message += next((f" ({hint})" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise ValueError(message) from None
    except ValueError:
        raise ValueError("not valid TOML: a number has too many digits") from None


def _may_end_in_secret(lines: list[str]) -> bool:
    """A sink's URL can hold a password, and a broken one can put it on any line of the table."""
    tables = [header[1] for header in map(_HEADER.match, lines) if header]
    in_sink = bool(tables) and "sink" in tables[-1].lower()
    return in_sink or bool(re.search("token|passw|pwd|url|@", lines[-1].lower()))


def line_of(text: str, path: tuple[str, ...]) -> int | None:
    """The line of the key, or failing that of its table."""
    wanted = [part.lower() for part in path]
    table: list[str] = []
    best = None
    for number, line in enumerate(text.lower().split("\n"), start=1):
        key = [part.strip(" \t\"'") for part in line.partition("=")[0].split(".")]
        if header := _HEADER.match(line):
            table = [part.strip(" \t\"'") for part in header[1].split(".")]
            if best is None and table[: len(wanted)] == wanted[: len(table)]:
                best = number
        elif [*table, *key] == wanted:
            return number
        elif table and [*table, *key] == wanted[:-1]:
            best = number  # The key is in a table in braces.
    return best
