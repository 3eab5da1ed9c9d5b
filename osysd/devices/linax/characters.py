"""The recorder's character table: ASCII, with twenty signs before it and three after."""

from osysd.core.errors import BadRequest, quoted
from osysd.core.text import transliterate

_FIRST_CODE = 12
_TABLE = "μπσΣτΦΩÀàÄäÖöÜü←√²£¥" + "".join(map(chr, range(0x20, 0x7F))) + "³‰°"
_CHARACTERS = dict(enumerate(_TABLE, _FIRST_CODE))
_CODES = {character: code for code, character in _CHARACTERS.items()}
# Keyboards give these for signs that the table has under another code point.
_LOOK_ALIKES = str.maketrans({"\N{MICRO SIGN}": "\N{GREEK SMALL LETTER MU}", "∑": "Σ", "º": "°"})


def encode_text(text: str, room: int, name: str) -> bytes:
    """The nearest spelling, padded with spaces. Text that doesn't fit is refused, never cut."""
    shown = transliterate(text.translate(_LOOK_ALIKES), _CODES).rstrip(" ")
    if len(shown) > room:
        raise BadRequest(f"{name} has room for {room} characters, and {quoted(shown)} takes {len(shown)}")
    return bytes(_CODES[character] for character in shown.ljust(room))


def decode_text(data: bytes) -> str:
    """Up to the first NUL, without the padding."""
    codes = data.partition(b"\0")[0]
    return "".join(_CHARACTERS.get(code, "\N{REPLACEMENT CHARACTER}") for code in codes).rstrip(" ")
