"""The campaign's judge must be able to fail."""

import pytest

from bench.ledger import Entry, Ledger
from bench.witness import WatchedLine, Witness
from osysd.devices.osys.simulator import Dialect, SimulatedTerminal
from tests.rig import Pipe

FLAGS = {"dup": "possible_duplicate", "loss": "possible_loss"}
FATES = {
    "": {"arrived": True},
    "unheard": {},
    "vanished": {"vanished": True},
    "wiped": {"wiped": True},
    "last": {"arrived": True, "wiped": True},
}


def verdict_of(ledger):
    totals = ("scanned", "identical", "delivered", "reports")
    return {key: count for key, count in ledger.verdict().items() if count and key not in totals}


def judge(entered, received, confirmed=True, polled=True, cause="a pulled cable"):
    ledger = Ledger(confirmed)
    account = ledger.open("door", polled)
    account.cause_since = lambda seconds: cause
    for text, _, fate in (word.partition(":") for word in entered.split()):
        account.enter(text, Entry(**FATES[fate]))
    for text, *flags in (word.split(":") for word in received.split()):
        ledger.receive("door", "barcode" if text else "unknown", text, [FLAGS[flag] for flag in flags])
    return verdict_of(ledger)


@pytest.mark.parametrize(
    ("entered", "received", "expected"),
    [
        ("a b c", "a b c", {}),
        ("a b c", "a b b:dup c", {"flagged_repeats_polled": 1}),
        ("a b c", "a b:dup c", {"real_but_flagged": 1}),
        ("a b c", "a c", {"lost": 1}),
        ("a b c", "a b", {"lost": 1}),
        ("a b:vanished c", "a c", {"lost": 1}),
        ("a b:wiped c", "a c", {"wiped_by_power_cut": 1}),
        ("a b:wiped c", "a :loss c", {"wiped_by_power_cut": 1}),
        ("a b c", "a :loss c", {"lost_and_reported": 1}),
        ("a b c d", "a :loss d", {"lost_and_reported": 1, "lost": 1}),
        ("a b c", "a c :loss", {"lost": 1, "false_alarms": 1}),
        ("a b c", ":loss a c", {"lost": 1, "false_alarms": 1}),
        ("a b c", "a :loss b c", {"false_alarms": 1}),
        ("a b c", "a c b", {"reordered": 1}),
        ("a b c", "a b b c", {"unflagged_duplicates": 1}),
        ("a b c", "a b a c", {"unflagged_duplicates": 1}),
        ("a b c", "a b:dup b c", {"unflagged_duplicates": 1, "real_but_flagged": 1}),
        ("a b c", "a b x c", {"invented": 1}),
        ("a a b", "a a b", {}),
        ("a a b", "a b", {"lost": 1}),
        ("a a b", "a :loss b", {"lost_and_reported": 1}),
        ("a a b", "a b a", {"reordered": 1}),
        ("a a b", "a a a b", {"unflagged_duplicates": 1}),
        ("a a b", "a a:dup b", {"real_but_flagged": 1}),
        ("a a b", "a a:dup a b", {"flagged_repeats_polled": 1}),
        ("a a:unheard b", "a a:dup b", {"lost": 1, "flagged_repeats_polled": 1}),
        ("a a:wiped b", "a a b", {"unflagged_duplicates": 1, "wiped_by_power_cut": 1}),
        ("a:unheard a:last b", "a b", {"lost": 1}),
        ("a a:last b", "a b", {"wiped_by_power_cut": 1}),
    ],
)
def test_each_verdict_is_reached(entered, received, expected):
    assert judge(entered, received) == expected


def test_repeats_on_ethernet_are_counted_apart():
    assert judge("a", "a a:dup", polled=False) == {"flagged_repeats_ethernet": 1}


def test_plain_polling_is_forgiven_only_a_reply_that_vanished_whole():
    assert judge("a b:vanished c:unheard d", "a d", confirmed=False) == {"vanished_whole": 1, "lost": 1}


def test_a_report_with_no_cause_fails():
    assert judge("a b", "a :loss b", cause="") == {"false_alarms": 1, "untraced_reports": 1}


def test_a_loss_is_still_counted_long_after():
    texts = [f"t{number}" for number in range(1000)]
    assert judge(" ".join(texts), " ".join(texts[:5] + texts[6:])) == {"lost": 1}


class TestWitness:
    @pytest.fixture(autouse=True)
    def line(self, clock):
        self.dialect = Dialect()
        self.terminal = SimulatedTerminal(clock, 1, repeat_counts_acks=True)
        self.ledger = Ledger()
        self.witness = Witness(self.terminal, self.ledger.open("door"))
        self.wire = WatchedLine(clock, {"door": self.terminal}, 0, self.dialect)
        self.wire.witnesses = {1: self.witness}
        self.wire.makeConnection(Pipe(lambda data: None))
        self.send("A")

    def send(self, letters):
        for letter in letters:
            self.wire.dataReceived(self.dialect.frame(1, b"\x1b" + letter.encode()))

    def report(self):
        self.ledger.receive("door", "unknown", "", ["possible_loss"])

    def test_a_presence_check_over_an_unheard_frame_is_named_with_its_fault(self):
        self.witness.scan("a")
        self.witness.fault("cannot-send", 4)
        self.terminal.can_send = False
        self.send("ABZ")
        self.report()
        assert verdict_of(self.ledger) == {"lost_and_reported": 1}
        assert "it heard ESC Z while its last frame was unheard (cannot-send)" in self.ledger.findings[0]

    def test_a_fault_that_put_no_frame_in_doubt_explains_no_report(self):
        self.witness.fault("stall", 4)
        self.send("ZZ")
        self.report()
        assert verdict_of(self.ledger) == {"false_alarms": 1, "untraced_reports": 1}

    def test_a_cause_from_before_the_last_delivered_entry_explains_no_report(self, clock):
        self.witness.losing_power()
        clock.run(1)
        self.witness.scan("a")
        self.send("A")
        self.ledger.receive("door", "barcode", "a", [])
        self.report()
        assert verdict_of(self.ledger) == {"false_alarms": 1, "untraced_reports": 1}

    def test_a_power_cut_excuses_only_the_buffer_and_the_last_frame(self):
        for text in "abc":
            self.witness.scan(text)
        self.terminal.can_send = False
        self.send("AA")
        self.witness.losing_power()
        assert verdict_of(self.ledger) == {"lost": 1, "wiped_by_power_cut": 2}
        assert self.ledger.findings[0].startswith("lost on door: a\n")
