"""Puts pydantic's errors into the words of our messages."""

from collections.abc import Iterator, Mapping
from typing import get_args

from pydantic import ValidationError

from osysd.config.cures import number_cure
from osysd.core.errors import did_you_mean, quoted
from osysd.core.settings import Settings

#: The keys whose values are never repeated.
_SECRETS = ("token", "password", "url")


def refusals(
    model: type[Settings], failure: ValidationError, cures: Mapping[str, str] | None = None
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each is the path of a key under the table, and a reason. `cures` has advice on unknown keys."""
    for error in failure.errors():
        owner, path, key = _locate(model, tuple(map(str, error["loc"])))
        name, kind = "".join(key), error["type"]
        if kind == "extra_forbidden" and cures and name in cures:
            reason = f"unknown key; {cures[name]}"
        elif kind == "extra_forbidden":
            known = list(owner.model_fields)
            reason = f"unknown key{did_you_mean(name, known) or '; the keys are ' + ', '.join(known)}"
        elif kind == "missing":
            reason = "is required"
        elif kind == "tuple_type":
            reason = 'must be a list in brackets, such as ["one", "two"]'
        elif kind == "model_type":
            reason = "must be a table of keys in braces, as in {key = value}"
        elif kind == "value_error":
            reason = error["msg"].removeprefix("Value error, ")
        else:
            reason = error["msg"].replace("Input should", "must").partition(", unable")[0]
            reason += "" if name in _SECRETS else f", not {quoted(error['input'])}"
        if key and name not in _SECRETS and (cure := _cure(name, kind, reason, error["input"])):
            reason += f" ({cure})"
        yield (*path, *key), reason


def _cure(name: str, kind: str, reason: str, value: object) -> str | None:
    if kind == "bool_parsing":
        return "write true or false, with no quotes"
    if name == "format" and isinstance(value, float) and kind != "extra_forbidden":
        return 'put it in double quotes, as in "7E1", or it is read as a number'
    if kind.endswith("_parsing") or reason.startswith("must be a number"):
        return number_cure(str(value))
    return None


def _locate(
    model: type[Settings], location: tuple[str, ...]
) -> tuple[type[Settings], tuple[str, ...], tuple[str, ...]]:
    """The table that an error is in, its path, and the key if there is one. A key may hold named tables."""
    if len(location) > 1 and location[0] in model.model_fields:
        for kind in get_args(model.model_fields[location[0]].annotation)[1:]:
            if isinstance(kind, type) and issubclass(kind, Settings):
                return kind, location[:2], location[2:3]
    return model, (), location[:1]
