"""The barcode and badge readers."""

import re

from osysd.core.arguments import Choice, Pattern, Switch
from osysd.core.commands import Result
from osysd.core.errors import BadRequest
from osysd.core.results import BOOLEAN, TEXT, list_of, one_of
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Barcode and badge readers")

_SYMBOLOGIES = {"code39": 1, "i25": 2, "ean": 4, "codabar": 8, "code128": 16}
_CHECKS = {"verify-code39": 1, "verify-i25": 2, "send-check": 8, "drop-ean-check": 32}
_LENGTHS = {"any": 0, **{str(length): length for length in range(2, 33)}, "6-or-14": 33}


def _list_of(name: str, weights: dict[str, int]) -> Pattern:
    one = f"({'|'.join(weights)})"
    return Pattern(
        name, f"none|{one}(,{one})*", f"none, or a list such as a,b of {', '.join(weights)}", default=None
    )


def _sum(names: str, weights: dict[str, int]) -> int:
    return sum(weight for name, weight in weights.items() if name in names.split(","))


def _names(total: int, weights: dict[str, int]) -> list[str]:
    return [name for name, weight in weights.items() if total & weight]


def _encode_decoder(
    terminal: Terminal,
    symbologies: str | None,
    i25_length: int | None,
    checks: str | None,
    prefix: bool | None,
    save: bool,
) -> str:
    parts = (
        ("" if symbologies is None else f"{_sum(symbologies, _SYMBOLOGIES)}F")
        + ("" if i25_length is None else f"{i25_length}M")
        + ("" if checks is None else f"{_sum(checks, _CHECKS)}G")
        + ("" if prefix is None else f"{prefix:d}Q")
    )
    if not parts:
        raise BadRequest("give at least one of symbologies, i25_length, checks and prefix")
    return f"{'NBD' if save else 'NBC'}\x1b-y{parts}"


def _decode_decoder(text: str) -> Result:
    values = {letter: int(number) for number, letter in re.findall("([0-9]{1,3})([FMGQ])", text)}
    lengths = {number: name for name, number in _LENGTHS.items()}
    return {
        "symbologies": _names(values["F"], _SYMBOLOGIES) if "F" in values else None,
        "i25_length": lengths.get(values.get("M", -1)),
        "checks": _names(values["G"], _CHECKS) if "G" in values else None,
        "prefix": bool(values["Q"]) if "Q" in values else None,
    }


group.order("barcode-reader", "Allow or block barcodes.", "NBA{not_on:d}", Switch("on"), example="off")
group.order("barcode-once", "Allow one barcode, then block the reader.", "NBB", repeatable=False)
group.order(
    "barcode-decoder",
    "Set up the built-in barcode decoder.",
    _encode_decoder,
    _list_of("symbologies", _SYMBOLOGIES),
    Choice(
        "i25_length",
        _LENGTHS,
        default=None,
        help="the length of interleaved 2 of 5 codes: 2 to 32, any or 6-or-14",
    ),
    _list_of("checks", _CHECKS),
    Switch("prefix", default=None, help="start each code with a letter, a to e, for its symbology"),
    Switch("save", default=False, help="keep it through a power cut"),
    code="NBC NBD",
    example="symbologies=code39,i25 i25_length=10 save=on",
)
group.question(
    "get-barcode-decoder",
    "Read the decoder's saved settings. Those never set are null.",
    "NBE",
    answer=("barcode", "", "(.*)"),
    decode=_decode_decoder,
    result=(
        list_of(one_of(*_SYMBOLOGIES)).or_null("symbologies"),
        TEXT.or_null("i25_length"),
        list_of(one_of(*_CHECKS)).or_null("checks"),
        BOOLEAN.or_null("prefix"),
    ),
)
group.order("badge-reader", "Allow or block badges.", "NMA{not_on:d}", Switch("on"), example="off")
group.order("badge-once", "Allow one badge, then block the reader.", "NMB", repeatable=False)
group.order("readers", "Allow or block both barcodes and badges.", "V{not_on:d}", Switch("on"), example="off")
