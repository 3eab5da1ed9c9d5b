"""Numbers as a meter writes them: a sign, then a fixed count of digits with its decimal point."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from osysd.core.errors import BadRequest

MOST_DIGITS = 9

_NUMBER = re.compile(rf"[ +-] *(?=\.?[0-9])[0-9]{{0,{MOST_DIGITS}}}(?:\.([0-9]{{0,{MOST_DIGITS}}}))?")
_SHAPE = str.maketrans("012345678 +-", "9" * 12)


class Reading(NamedTuple):
    text: str
    #: None, like `decimals`, if the text is not a number.
    value: float | None
    decimals: int | None

    @property
    def shape(self) -> str:
        """What stays the same from one answer to the next: its length and its point."""
        return self.text if self.value is None else self.text.translate(_SHAPE)


def parse_reading(text: str) -> Reading:
    if (number := _NUMBER.fullmatch(text)) is None:
        return Reading(text, None, None)
    # Adding zero turns -0.0 into 0.0.
    return Reading(text, float(text.replace(" ", "")) + 0.0, len(number[1] or ""))


def format_like(model: Reading, value: Decimal) -> str:
    """`value` with the digits and the point of `model`, which must be a number. Never rounds."""
    whole, point, fraction = model.text[1:].partition(".")
    width = len(whole) + len(fraction)
    steps = abs(Fraction(value)) * 10 ** len(fraction)
    if steps.denominator != 1 or steps >= 10**width:
        largest = f"{'9' * len(whole) or 0}.{'9' * len(fraction)}".rstrip(".")
        step = Decimal(1).scaleb(-len(fraction))
        raise BadRequest(
            f"value must fit the meter's digits, from -{largest} to {largest} in steps of {step:f}, "
            f"not {value:f}"
        )
    digits = f"{steps.numerator:0{width}d}"
    return ("-" if value < 0 else "+") + digits[: len(whole)] + point + digits[len(whole) :]
