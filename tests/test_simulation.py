"""The short form of the deterministic simulation, and proof that it notices a broken server."""

from bench.ledger import FAILURES
from bench.simulation import run_round
from osysd.journal.store import Store


def test_nothing_is_lost_or_doubled_through_faults_and_crashes():
    counts, faults, findings = run_round("short", entries=3000, crashes=12, density=2)
    assert not any(counts[key] for key in (*FAILURES, "stalled", "tracebacks")), "\n".join(findings)
    assert counts["delivered"] > 2900 and counts["identical"] and counts["recovered"]
    assert all(faults[f"crash, {when}"] for when in ("anywhere", "commit pending", "commit written"))


def test_the_same_seed_gives_the_same_result():
    assert run_round("a", 300, 2) == run_round("a", 300, 2)


def test_a_journal_that_drops_events_is_caught(monkeypatch):
    write = Store.write

    def forgetful(store, batch):
        batch.events = [event for event in batch.events if '"line0-1:2"' not in event.json]
        write(store, batch)

    monkeypatch.setattr(Store, "write", forgetful)
    counts, _, findings = run_round("a", 400, 0)
    assert counts["lost"] and any("lost on line0-1: line0-1:2" in finding for finding in findings)
