"""Compares what operators entered with what a consumer got, one terminal at a time.

Identical entries in a row form a run. A consumer cannot tell them apart, so a run is judged by
counting. Only an entry whose frame reached the server can be among those delivered, which keeps a
repeat of one entry from standing in for its lost twin.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence

import attrs

#: Each must be 0.
FAILURES = ("lost", "reordered", "unflagged_duplicates", "invented", "untraced_reports")
COUNTS = (
    *("scanned", "identical", "delivered", "recovered"),
    *FAILURES,
    *("lost_and_reported", "wiped_by_power_cut", "vanished_whole"),
    *("reports", "false_alarms", "flagged_repeats_polled", "flagged_repeats_ethernet", "real_but_flagged"),
)
#: A run is judged and forgotten once this many later ones have arrived. A copy after that is `invented`.
_OPEN_RUNS = 200

#: The frames and faults around an instant, as (seconds, what, bytes).
Trace = Sequence[tuple[float, str, bytes]]


@attrs.define(eq=False)
class Entry:
    """What the simulator's side knows of one entry."""

    #: When the terminal first sent it.
    sent_at: float | None = None
    #: A readable copy reached the server's end of the link.
    arrived: bool = False
    #: No byte of it reached the server before the terminal moved on.
    vanished: bool = False
    #: A power cut took it from the terminal's buffer, or while it was the last frame.
    wiped: bool = False
    trace: Trace = ()


@attrs.define(eq=False)
class _Run:
    number: int
    text: str
    entries: list[Entry] = attrs.Factory(list)
    #: For each copy received, whether it was flagged `possible_duplicate`.
    copies: list[bool] = attrs.Factory(list)
    trace: Trace = ()


@attrs.define(eq=False)
class _Missing:
    text: str
    entry: Entry
    #: A report is about it if the last run received by then has one of these numbers.
    gap: range


@attrs.define(eq=False)
class _Report:
    after: int
    cause: str
    trace: Trace


class Account:
    """One terminal's entries and events."""

    def __init__(self, ledger: "Ledger", name: str, polled: bool) -> None:
        self.name, self.polled = name, polled
        #: What can have put a frame in doubt since the given time; empty if nothing can.
        self.cause_since: Callable[[float], str] = lambda seconds: ""
        self.trace: Callable[[], Trace] = tuple
        self._ledger = ledger
        self._counts = ledger.counts
        self._repeats = "flagged_repeats_polled" if polled else "flagged_repeats_ethernet"
        self._runs: deque[_Run] = deque()
        self._by_text: dict[str, _Run] = {}
        self._furthest = _Run(-1, "", [Entry()])
        self._last_delivered = -1
        self._missing: list[_Missing] = []
        self._reports: list[_Report] = []

    @property
    def has_latest(self) -> bool:
        return not self._runs or bool(self._runs[-1].copies)

    def enter(self, text: str, entry: Entry) -> None:
        """A text may come again only straight after itself."""
        self._counts["scanned"] += 1
        if self._runs and self._runs[-1].text == text:
            self._counts["identical"] += 1
        else:
            assert text not in self._by_text
            self._by_text[text] = run = _Run(self._runs[-1].number + 1 if self._runs else 0, text)
            self._runs.append(run)
        self._runs[-1].entries.append(entry)

    def receive(self, type: str, text: str, flags: Sequence[str]) -> None:
        if "possible_loss" in flags:
            cause = self.cause_since(self._furthest.entries[0].sent_at or 0.0)
            self._reports.append(_Report(self._furthest.number, cause, self.trace()))
        if type != "barcode":
            return
        run = self._by_text.get(text)
        if run is None:
            self._find("invented", repr(text), self.trace())
            return
        flagged = "possible_duplicate" in flags
        if run.number < self._furthest.number and not (flagged and run.copies):
            if len(run.copies) < len(run.entries):
                self._find("reordered", text, self.trace())
        elif run.number > self._furthest.number:
            self._furthest = run
        if run.copies and not flagged:
            run.trace = self.trace()
        run.copies.append(flagged)
        self._counts["recovered"] += "recovered" in flags
        while self._runs[0].number < self._furthest.number - _OPEN_RUNS:
            self._judge(self._runs.popleft())

    def close(self) -> None:
        while self._runs:
            self._judge(self._runs.popleft())
        self._counts["reports"] += len(self._reports)
        # A report answers for one entry, and first for one that has no other excuse.
        for missing in sorted(self._missing, key=lambda missing: self._excuse(missing.entry) or ""):
            report = next((report for report in self._reports if report.after in missing.gap), None)
            excuse = self._excuse(missing.entry)
            if report is not None:
                self._reports.remove(report)
                self._explain(report, f"{missing.text} {excuse or 'lost'}")
            if excuse:
                self._counts[excuse] += 1
            elif report is not None:
                self._counts["lost_and_reported"] += 1
            else:
                self._find("lost", missing.text, missing.entry.trace)
        for report in self._reports:
            self._counts["false_alarms"] += 1
            self._explain(report, "false alarm")
        self._missing, self._reports = [], []

    def _judge(self, run: _Run) -> None:
        del self._by_text[run.text]
        possible = [entry for entry in run.entries if entry.arrived] or run.entries[:1]
        # A first copy repeats nothing, whatever its flag says.
        said_new = run.copies.count(False) + (run.copies[:1] == [True])
        delivered = min(len(possible), len(run.copies))
        doubled = max(0, said_new - delivered)
        for _ in range(doubled):
            self._find("unflagged_duplicates", run.text, run.trace)
        real_but_flagged = delivered - (run.copies.count(False) - doubled)
        self._counts["delivered"] += delivered
        self._counts["real_but_flagged"] += real_but_flagged
        self._counts[self._repeats] += run.copies.count(True) - real_but_flagged
        if delivered < len(run.entries):
            got = sorted(possible, key=lambda entry: bool(self._excuse(entry)))[:delivered]
            gap = range(self._last_delivered, run.number + 1)
            self._missing += [_Missing(run.text, entry, gap) for entry in run.entries if entry not in got]
        if delivered:
            self._last_delivered = run.number

    def _excuse(self, entry: Entry) -> str | None:
        if entry.wiped:
            return "wiped_by_power_cut"
        return "vanished_whole" if entry.vanished and not self._ledger.confirmed else None

    def _explain(self, report: _Report, outcome: str) -> None:
        if report.cause:
            self._ledger.findings.append(f"possible_loss on {self.name} ({outcome}): {report.cause}")
        else:
            self._find("untraced_reports", outcome, report.trace)

    def _find(self, failure: str, what: str, trace: Trace) -> None:
        self._counts[failure] += 1
        lines = [
            f"    {at:10.4f} {step} {repr(data)[1:] if data else ''}".rstrip() for at, step, data in trace
        ]
        self._ledger.findings.append("\n".join([f"{failure} on {self.name}: {what}", *lines]))


class Ledger:
    def __init__(self, confirmed: bool = True) -> None:
        #: Without confirmed polling, a reply that vanished whole is counted but is no failure.
        self.confirmed = confirmed
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        self.accounts: dict[str, Account] = {}
        #: Each failure with its frames, and each `possible_loss` with its cause.
        self.findings: list[str] = []

    def open(self, name: str, polled: bool = True) -> Account:
        self.accounts[name] = Account(self, name, polled)
        return self.accounts[name]

    def receive(self, device: str, type: str, text: str, flags: Sequence[str]) -> None:
        # Whatever is stored under a name that no terminal has is invented, or untraced.
        (self.accounts.get(device) or self.open(device)).receive(type, text, flags)

    def verdict(self) -> dict[str, int]:
        for account in self.accounts.values():
            account.close()
        return dict(self.counts)
