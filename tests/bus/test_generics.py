"""Type parameters are optional, so families written without them keep working."""

from typing import get_args

import attrs

from osysd.bus.refresh import RefreshedInstrument
from osysd.core.commands import Command, Traits


def test_a_refreshed_instrument_still_takes_only_its_memory_and_its_step():
    class Sign(RefreshedInstrument[str, bytes]):
        blank = ""

    assert get_args(Sign.__orig_bases__[0])[:2] == (str, bytes)


def test_traits_are_exactly_the_optional_fields_of_a_command():
    optional = {
        field.name: field.type for field in attrs.fields(Command) if field.default is not attrs.NOTHING
    }
    assert Traits.__annotations__ == optional
