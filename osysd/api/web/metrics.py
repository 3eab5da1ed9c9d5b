"""Prometheus metrics, made from the same state that `status` and `devices` give."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric, SummaryMetricFamily
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

#: The kind, the name after `osysd_` and the subject, the key of the state, and the help.
_Table = tuple[tuple[Any, str, str, str], ...]
_BUS: _Table = (
    (Gauge, "open", "open", "Whether the port or listener is open."),
    (Gauge, "cycle_seconds", "cycle_seconds", "The last full round of polls."),
    (Gauge, "queue_depth", "queued", "Commands waiting for their turn."),
    (
        Counter,
        "wire_seconds",
        "wire_seconds",
        "Time that bytes spent on the wire. Its rate is the wire's use.",
    ),
    (Counter, "requests", "requests", "Frames sent."),
    (
        Counter,
        "timeouts",
        "timeouts",
        "Requests left unanswered by a device that was not known to be offline.",
    ),
    (Counter, "checksum_errors", "damaged", "Runs of bytes that were no valid frame."),
    (Counter, "collisions", "collisions", "Echoes that differed from what was sent."),
    (Counter, "overruns", "overruns", "Samples merged because the line was too slow."),
)
_DEVICE: _Table = (
    (Gauge, "online", "online", "Whether the device answers."),
    (Gauge, "degraded", "degraded", "Whether the terminal is in degraded mode, as far as osysd knows."),
    (Counter, "timeouts", "timeouts", "Requests that it left unanswered."),
    (Counter, "checksum_errors", "damaged", "Its replies that were damaged."),
)
_SERVER: _Table = (
    (Gauge, "uptime_seconds", "uptime", "The time since the server started."),
    (Gauge, "clock_trusted", "clock_is_trusted", "Whether the server's clock can be trusted."),
)
_JOURNAL: _Table = (
    (Gauge, "healthy", "healthy", "Whether events can be stored."),
    (Gauge, "size_bytes", "bytes", "The journal with its write-ahead log."),
    (Gauge, "last_id", "last_id", "The id of the last event stored."),
    (Gauge, "free_bytes", "free_bytes", "The room left on the journal's disk."),
    (Counter, "dropped_events", "dropped", "Events lost for want of room on disk and in memory."),
)
_CONSUMER: _Table = (
    (Gauge, "lag_events", "lag", "Events that the consumer has yet to acknowledge."),
    (Gauge, "connected", "connected", "Whether the consumer is subscribed."),
)
_SINK: _Table = (
    (Gauge, "connected", "connected", "Whether the sink is connected to its database."),
    (Gauge, "failing", "failing", "Whether a problem keeps the sink from writing."),
    (Gauge, "lag_events", "lag", "Events that the sink has yet to write."),
    (Counter, "written_events", "written", "Rows written."),
    (Gauge, "set_aside_events", "set_aside", "Refused events that are in the set-aside table."),
)
_MODBUS: _Table = ((Gauge, "connections", "connections", "Open Modbus connections."),)
_MAILBOX: _Table = (
    (Gauge, "waiting", "waiting", "Whether an entry is waiting for the PLC's acknowledgement."),
    (Gauge, "lag_events", "lag", "Entries that the PLC has yet to acknowledge."),
    (Counter, "delivered_entries", "delivered", "Entries that the PLC acknowledged."),
    (Counter, "skipped_entries", "skipped", "Entries skipped because they were older than max_age."),
)
#: The counter of each flag: its name after `osysd_device_`, and its help.
_FLAGS = {
    "possible_loss": ("possible_losses", "Times that the terminal may have sent a message that was lost."),
    "possible_duplicate": ("possible_duplicates", "Entries stored that may repeat the one before."),
    "recovered": ("recovered_entries", "Entries fetched again after damage or a crash."),
}


def _families(
    subject: str, table: _Table, labels: dict[str, str], states: list[dict[str, Any]]
) -> Iterator[Metric]:
    for kind, name, key, help in table:
        family = kind(f"osysd_{subject}_{name}", help, labels=list(labels))
        for state in states:
            if state.get(key) is not None:
                family.add_metric([state[source] for source in labels.values()], float(state[key]))
        yield family


def _confirmations(devices: list[dict[str, Any]]) -> Metric:
    family = Gauge(
        "osysd_device_confirmation",
        "Always 1. The label says how the terminal's polls are confirmed.",
        labels=["bus", "device", "confirmation"],
    )
    for device in devices:
        if confirmation := device.get("confirmation"):
            family.add_metric([device["bus"], device["name"], confirmation], 1)
    return family


def _unconfirmed(devices: list[dict[str, Any]]) -> Metric:
    family = Gauge(
        "osysd_device_unconfirmed",
        "Whether the terminal was found unable to confirm its polls.",
        labels=["bus", "device"],
    )
    for device in devices:
        if confirmation := device.get("confirmation"):
            family.add_metric([device["bus"], device["name"]], int(confirmation == "never"))
    return family


def _flags(flagged: list[dict[str, Any]], devices: list[dict[str, Any]]) -> Iterator[Metric]:
    # Every terminal starts at 0, because Prometheus sees no increase in a series that begins at 1.
    zeros = {(device["bus"], device["name"]): 0 for device in devices if "confirmation" in device}
    for flag, (name, help) in _FLAGS.items():
        counts = {(row["bus"], row["device"]): row["events"] for row in flagged if row["flag"] == flag}
        family = Counter(f"osysd_device_{name}", help, labels=["bus", "device"])
        for labels, events in (zeros | counts).items():
            family.add_metric(labels, events)
        yield family


def _alarms(devices: list[dict[str, Any]]) -> Iterator[Metric]:
    counts = Gauge("osysd_device_active_alarms", "How many alarms are active.", labels=["bus", "device"])
    names = Gauge("osysd_alarm_active", "1 for each active alarm.", labels=["bus", "device", "alarm"])
    for device in devices:
        active = device.get("alarms", (device.get("reading") or {}).get("alarms"))
        if active is not None:
            labels = [device["bus"], device["name"]]
            counts.add_metric(labels, len(active))
            for alarm in active:
                names.add_metric([*labels, alarm], 1)
    yield from (counts, names)


def _readings(devices: list[dict[str, Any]]) -> Iterator[Metric]:
    values = Gauge(
        "osysd_reading", "The last good value, unless stale.", labels=["bus", "device", "channel", "unit"]
    )
    times = Gauge(
        "osysd_reading_timestamp_seconds", "When the device was last read.", labels=["bus", "device"]
    )
    for device in devices:
        if reading := device.get("reading"):
            labels = [device["bus"], device["name"]]
            times.add_metric(labels, datetime.fromisoformat(reading["acquired"]).timestamp())
            for channel, value in reading["values"].items():
                is_in_range = reading.get("qualities", {}).get(channel) not in ("overrange", "underrange")
                if value is not None and is_in_range and not reading["stale"]:
                    values.add_metric([*labels, channel, reading["units"].get(channel) or ""], value)
    yield from (values, times)


def _outlets(status: dict[str, Any]) -> Iterator[Metric]:
    sinks = [sink | {"failing": bool(sink["problem"])} for sink in status.get("sinks", ())]
    modbus = status.get("modbus") or {}
    yield from _families("sink", _SINK, {"sink": "name"}, sinks)
    yield from _families("modbus", _MODBUS, {}, [modbus])
    yield from _families("mailbox", _MAILBOX, {"mailbox": "name"}, modbus.get("mailboxes", []))


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any], devices: list[dict[str, Any]]) -> None:
        self._status, self._devices = status, devices

    def collect(self) -> Iterable[Metric]:
        journal = self._status["journal"]
        yield from _families("bus", _BUS, {"bus": "name"}, self._status["buses"])
        yield from _families("device", _DEVICE, {"bus": "bus", "device": "name"}, self._devices)
        yield _confirmations(self._devices)
        yield _unconfirmed(self._devices)
        yield from _flags(journal.get("flagged", []), self._devices)
        yield from _alarms(self._devices)
        yield from _readings(self._devices)
        yield from _families("server", _SERVER, {}, [self._status | journal])
        yield from _families("journal", _JOURNAL, {}, [journal])
        yield SummaryMetricFamily(
            "osysd_journal_commit_seconds", "Commits.", journal["commits"], journal["commit_seconds"]
        )
        yield from _families("consumer", _CONSUMER, {"consumer": "name"}, self._status["consumers"])
        yield from _outlets(self._status)


def render_metrics(status: dict[str, Any], devices: list[dict[str, Any]]) -> bytes:
    snapshot: Any = _Snapshot(status, devices)
    return generate_latest(snapshot)
