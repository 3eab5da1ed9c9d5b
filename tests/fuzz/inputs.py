"""Arbitrary input for a parser, and ways to see how much memory it takes."""

import gc
import os
import sys
import tracemalloc
from contextlib import contextmanager
from itertools import pairwise
from types import FunctionType, MethodType, ModuleType

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

#: Seeded, as every property test is. `make fuzz` raises the count.
fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "30")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def mutated(draw, samples, tokens=()):
    """A valid input in which a few stretches are replaced, dropped or repeated."""
    data = draw(st.sampled_from(samples))
    inserts = st.binary(max_size=3) | st.sampled_from([*tokens, *samples])
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.integers(0, 3))
        data = data[:start] + draw(inserts | st.just(data[start:end] * 40)) + data[end:]
    return data


def arbitrary(samples, tokens=()):
    return mutated(samples, tokens) | st.binary(max_size=200)


def streams(samples, tokens=()):
    """Inputs that are run together, then cut into the pieces in which they arrive."""
    whole = st.lists(arbitrary(samples, tokens), min_size=1, max_size=4).map(b"".join)
    return st.builds(_cut, whole, st.lists(st.integers(0, 100), max_size=5))


def _cut(data, percents):
    cuts = [0, *sorted(len(data) * percent // 100 for percent in percents), len(data)]
    return [data[start:end] for start, end in pairwise(cuts)]


def deliveries(pieces):
    """The same bytes in these pieces, whole, and one by one."""
    data = b"".join(pieces)
    return [pieces, [data], [bytes([byte]) for byte in data]]


def held_bytes(parser):
    """The size of all the data that it refers to."""
    sizes, waiting = {}, [parser]
    while waiting:
        each = waiting.pop()
        if id(each) not in sizes and not isinstance(each, type | ModuleType | FunctionType | MethodType):
            sizes[id(each)] = sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return sum(sizes.values())


@contextmanager
def memory_in_proportion_to(data):
    """For a parser that takes its input whole. The fixed part allows for caches that fill on first use."""
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000 + 200 * len(data)
