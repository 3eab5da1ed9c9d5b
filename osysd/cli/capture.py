"""Reads bytes as people paste them: hex in its usual spellings, dumps, and saved traces."""

import json
import re
from typing import NamedTuple

from osysd.core.errors import BadRequest, quoted

_TRACE = re.compile(r"(?:(\d{4}-\S+) )?([<>]) ([^#]*)(?:#.*)?")
_LITERAL = re.compile(r"""b(['"])(.*)\1""")
_XXD = re.compile(r"[0-9a-f]{6,8}: ([0-9a-f]{2,}(?: [0-9a-f]{2,})* ?)(?:  .*)?", re.IGNORECASE)
_HEXDUMP = re.compile(r"[0-9a-f]{7,8}  ((?:[0-9a-f]{2} *)+)(?:\|.*\|)?", re.IGNORECASE)
_NUMBER = re.compile(r"(?:0x|\\x|\$|%|&h|16#)?([0-9a-f]+)h?", re.IGNORECASE)
_SEPARATORS = re.compile(r"""[\s,;:.\[\]{}()<>"'-]+|(?=\\x|%|\$|0[xX])""")


class Chunk(NamedTuple):
    data: bytes
    #: None if the direction isn't known.
    sent: bool | None = None
    time: str = ""


def read_capture(text: str) -> list[Chunk]:
    chunks: list[Chunk] = []
    in_dump = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if in_dump and re.fullmatch(r"[0-9a-f]{7,8}", line):
            continue  # The closing offset of `hexdump -C`.
        if not line or line.startswith(("#", "OK ", "```")):
            continue
        in_dump = bool(_HEXDUMP.fullmatch(line))
        try:
            chunk = _read_line(line)
        except (ValueError, KeyError, TypeError) as error:
            raise BadRequest(f"line {number}: {error}") from None
        except RecursionError:
            raise BadRequest(f"line {number}: the JSON is nested too deeply") from None
        if chunks and chunk.sent is None and chunks[-1].sent is None:
            chunks[-1] = Chunk(chunks[-1].data + chunk.data)  # A frame may run over several lines.
        else:
            chunks.append(chunk)
    if not any(chunk.data for chunk in chunks):
        raise BadRequest("there are no bytes to explain; give hex such as: 30 31 1b 41 0d")
    return chunks


def _read_line(line: str) -> Chunk:
    if re.match(r'(TRACE |EVENT )?\{"', line):
        record = json.loads(line[line.index("{") :])
        data = record["hex"] if "hex" in record else record["raw"] or ""
        return Chunk(bytes.fromhex(data), record.get("direction") == "out", str(record["time"]))
    if trace := _TRACE.fullmatch(line):
        return Chunk(_hex(trace[3]), trace[2] == ">", trace[1] or "")
    if literal := _LITERAL.fullmatch(line):
        return Chunk(literal[2].encode("latin-1").decode("unicode_escape").encode("latin-1"))
    dump = _XXD.fullmatch(line) or _HEXDUMP.fullmatch(line)
    return Chunk(_hex(dump[1] if dump else re.sub(r"\s#.*", "", line)))


def _hex(text: str) -> bytes:
    data = b""
    for word in filter(None, _SEPARATORS.split(text)):
        if not (number := _NUMBER.fullmatch(word)):
            raise ValueError(f"{quoted(word)} is not hex")
        if len(digits := number[1]) % 2 and len(digits) > 1:
            raise ValueError(f"{quoted(word)} has an odd number of digits")
        data += bytes.fromhex(digits.zfill(2))
    return data
