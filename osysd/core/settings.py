"""The base of every table in the configuration file."""

import re
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from osysd.core.errors import did_you_mean, quoted
from osysd.core.limits import NAME_LENGTH


def check_name(name: str) -> str:
    """Names stand in control lines, routes and MQTT topics."""
    if not re.fullmatch(rf"\w[\w.-]{{0,{NAME_LENGTH - 1}}}", name):
        raise ValueError(
            f"a name is up to {NAME_LENGTH} letters, digits and _.- with no space, not {quoted(name)}"
        )
    return name


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            words = ", ".join(map(str, get_args(kind))) if get_origin(kind) is Literal else ""
            raise ValueError(f"{str(value).lower()} is not valid here{words and f'; write one of {words}'}")
        if isinstance(value, str):
            value = value.strip()
            if "\0" in value:
                raise ValueError("must not hold a NUL character")
        if get_origin(kind) is Literal:
            choices = {str(choice).lower(): choice for choice in get_args(kind)}
            if str(value).lower() not in choices:
                names = [str(choice) for choice in choices.values()]
                hint = did_you_mean(str(value), names)
                raise ValueError(f"must be one of {', '.join(names)}, not {quoted(value)}{hint}")
            return choices[str(value).lower()]
        return value
