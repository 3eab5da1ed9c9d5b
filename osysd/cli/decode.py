"""`osysd decode`: explains captured bytes, and names the settings that fit them."""

import argparse
import os
import sys
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from osysd.bus.family import Family
from osysd.bus.settings import SerialSettings
from osysd.cli.capture import Chunk, read_capture
from osysd.core.errors import BadRequest
from osysd.core.files import decode_text, read_text
from osysd.core.text import one_line
from osysd.core.trace import Piece
from osysd.devices.registry import FAMILIES

_WEIGHTS = {"noise": 0.0, "odd": 0.5}
#: Enough of a long capture to choose the settings by.
_SAMPLE_CHUNKS, _SAMPLE_BYTES = 400, 20_000


class Fit(NamedTuple):
    family: Family[SerialSettings]
    keys: dict[str, str]
    score: float


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="*", metavar="HEX_OR_FILE", help="standard input if left out")
    parser.add_argument("--protocol", type=str.lower, choices=FAMILIES, help="worked out if left out")


def run(options: argparse.Namespace) -> int:
    chunks = _without_parity(read_capture(_text(options.input)))
    protocol = (options.protocol or "").removesuffix("-ethernet")
    fits = best_fits(chunks, [FAMILIES[protocol]] if protocol else list(FAMILIES.values()))
    pieces = []
    for chunk in chunks:
        for piece in _explain(fits[0].family, fits[0].keys, chunk):
            pieces.append(piece)
            start = [chunk.time, {True: ">", False: "<", None: ""}[chunk.sent]]
            print(one_line(" ".join(filter(None, [*start, piece.raw.hex(" ")])) + f"  # {piece.meaning}"))
    if not fits[0].score:
        print("# No frame of a known protocol. Check the baud rate and the format of the capture.")
        return 1
    print(_verdict(fits, pieces))
    return 0


def best_fits(chunks: list[Chunk], families: list[Family[SerialSettings]]) -> list[Fit]:
    """The settings of one protocol that explain the most bytes."""
    sample = [chunk._replace(data=chunk.data[:_SAMPLE_BYTES]) for chunk in chunks[:_SAMPLE_CHUNKS]]
    fits = []
    for family in families:
        if (survey := family.survey) is not None:
            # The format matters only where it changes the check bytes.
            formats = [{"format": format} for format in survey.formats] if len(survey.variants) > 1 else [{}]
            for variant, format, reading in product(survey.variants, formats, survey.readings):
                keys = {**variant, **format, **reading}
                pieces = [piece for chunk in sample for piece in _explain(family, keys, chunk)]
                fits.append(Fit(family, keys, sum(len(p.raw) * _WEIGHTS.get(p.kind, 1.0) for p in pieces)))
    best = max(fits, key=lambda fit: fit.score)
    return [fit for fit in fits if fit.score == best.score and fit.family is best.family]


def _explain(family: Family[SerialSettings], keys: dict[str, Any], chunk: Chunk) -> list[Piece]:
    settings = family.bus_settings.model_validate({"protocol": family.protocol, "port": "sim://", **keys})
    return family.explain(settings, chunk.data, chunk.sent)


def _verdict(fits: list[Fit], pieces: list[Piece]) -> str:
    """Names only what all the best fits agree on."""
    best = fits[0]
    strays = sum(piece.kind == "noise" for piece in pieces)
    frames = len(pieces) - strays
    agreed = {
        key: value for key, value in best.keys.items() if all(fit.keys.get(key) == value for fit in fits)
    }
    lines = [f"# Frames: {frames}. Runs of other bytes: {strays}."]
    if agreed.get("checksum") == "none" and 2 * strays >= frames:
        del agreed["checksum"]
        lines.append(
            "# Bytes follow the frames, and no known checksum variant fits them. Is the capture whole?"
        )
    lines.append(
        "# Fits: "
        + ", ".join(
            f'{key} = "{value}"' for key, value in {"protocol": best.family.protocol, **agreed}.items()
        )
    )
    for key in best.keys.keys() & {"checksum", "checksum_order"}:
        if len(values := dict.fromkeys(fit.keys.get(key) for fit in fits)) > 1:
            lines.append(f"# {key} could be {' or '.join(map(str, values))}: capture more frames.")
    return "\n".join(lines)


def _without_parity(chunks: list[Chunk]) -> list[Chunk]:
    """A 7E1 line captured as 8N1 has the parity in each byte's top bit."""
    data = b"".join(chunk.data for chunk in chunks)
    if len(data) < 5 or max(data) < 0x80 or any(byte.bit_count() % 2 for byte in data):
        return chunks
    print("# Every byte has even parity: this is 7E1 captured as 8N1, and the top bits are dropped.")
    return [chunk._replace(data=bytes(byte & 0x7F for byte in chunk.data)) for chunk in chunks]


def _text(words: list[str]) -> str:
    try:
        if words in ([], ["-"]):
            return decode_text(sys.stdin.buffer.read())
        if len(words) == 1 and (os.path.isfile(words[0]) or "/" in words[0]):
            return read_text(Path(words[0]))
    except ValueError as error:
        raise BadRequest(str(error)) from None
    return " ".join(words)
