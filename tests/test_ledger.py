"""The campaign's judge must be able to fail."""

from types import SimpleNamespace

import pytest

from bench.ledger import FAILURES, Ledger


@pytest.mark.parametrize(
    ("received", "expected"),
    [
        ("a b c", {}),
        ("a b b:possible_duplicate c", {}),
        ("a c", {"lost": 1}),
        ("a ?:possible_loss c", {"lost_and_reported": 1}),
        ("a c ?:possible_loss", {"lost": 1}),
        ("a c b", {"reordered": 1}),
        ("a b b c", {"unflagged_duplicates": 1}),
        ("a b x c", {"invented": 1}),
    ],
)
def test_each_kind_of_failure_is_counted(received, expected):
    words = [word.split(":") for word in received.split()]
    events = [SimpleNamespace(device="d", type="barcode", text=text, flags=flags) for text, *flags in words]
    verdict = Ledger({"d": ["a", "b", "c"]}, {}, events).verdict()
    assert {key: verdict[key] for key in (*FAILURES, "lost_and_reported") if verdict[key]} == expected
