"""Every import path, public name and call of osysd 1.0.0 still works."""

import inspect
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from tests.released.surface import signature_of

LINES = Path(__file__).with_name("1.0.0.txt").read_text().splitlines()


def binding_fault(released, function):
    """Why some call that fitted the `released` parameters does not fit `function`, if one doesn't."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters.values()
    new = signature_of(function)
    positional = [each.name for each in old if each.kind <= each.POSITIONAL_OR_KEYWORD]
    keywords = [each.name for each in old if each.kind == each.KEYWORD_ONLY]
    unnamed = [each.name for each in old if each.kind == each.POSITIONAL_ONLY]
    required = {each.name for each in old if each.default is each.empty}
    lost_kinds = {each.kind for each in old} - {each.kind for each in new.parameters.values()}
    if inspect.Parameter.VAR_POSITIONAL in lost_kinds:
        return "it no longer takes any number of arguments"
    try:
        for given in (positional + keywords, [name for name in positional + keywords if name in required]):
            new.bind(*unnamed, **{name: name for name in given if name not in unnamed})
        bound = new.bind(*positional, **{name: name for name in keywords})
    except TypeError as error:
        return str(error)
    for name, value in bound.arguments.items():
        if isinstance(value, str) and value != name and value not in unnamed:
            return f"{name} has taken the place of {value}"
    return None


def fault(line):
    name, _, released = line.removesuffix(")").partition("(")
    module, _, path = name.partition(":")
    try:
        value = reduce(getattr, path.split(".") if path else (), import_module(module))
    except (ImportError, AttributeError) as error:
        return str(error)
    return binding_fault(released, value) if line.endswith(")") else None


def test_everything_released_still_works():
    assert not [f"{line}: {reason}" for line in LINES if (reason := fault(line))]


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, c=2: None, True),
        (lambda a, b=1, *, c=2: None, True),
        (lambda a: None, False),
        (lambda a, b: None, False),
        (lambda x, b=1: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_a_changed_signature_is_noticed(function, fits):
    assert (binding_fault("a, b=...", function) is None) == fits
