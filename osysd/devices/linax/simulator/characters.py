"""The recorder's character table."""

_GLYPHS = "μπσΣτΦΩÀàÄäÖöÜü←√²£¥" + "".join(map(chr, range(32, 127))) + "³‰°"

CODES = range(12, 130)


def to_text(codes: bytes) -> str:
    return "".join(_GLYPHS[code - CODES.start] for code in codes).rstrip()


def to_codes(text: str, width: int) -> bytes:
    return bytes(_GLYPHS.index(glyph) + CODES.start for glyph in text.ljust(width))
