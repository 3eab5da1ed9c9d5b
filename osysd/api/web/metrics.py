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
_JOURNAL: _Table = (
    (Gauge, "healthy", "healthy", "Whether events can be stored."),
    (Gauge, "size_bytes", "bytes", "The journal with its write-ahead log."),
    (Gauge, "last_id", "last_id", "The id of the last event stored."),
    (Counter, "dropped_events", "dropped", "Events lost for want of room on disk and in memory."),
)
_CONSUMER: _Table = (
    (Gauge, "lag_events", "lag", "Events that the consumer has yet to acknowledge."),
    (Gauge, "connected", "connected", "Whether the consumer is subscribed."),
)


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
                if value is not None and not reading["stale"]:
                    values.add_metric([*labels, channel, reading["units"].get(channel) or ""], value)
    yield from (values, times)


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any], devices: list[dict[str, Any]]) -> None:
        self._status, self._devices = status, devices

    def collect(self) -> Iterable[Metric]:
        journal = self._status["journal"]
        yield from _families("bus", _BUS, {"bus": "name"}, self._status["buses"])
        yield from _families("device", _DEVICE, {"bus": "bus", "device": "name"}, self._devices)
        yield _confirmations(self._devices)
        yield from _readings(self._devices)
        yield from _families("journal", _JOURNAL, {}, [journal])
        yield SummaryMetricFamily(
            "osysd_journal_commit_seconds", "Commits.", journal["commits"], journal["commit_seconds"]
        )
        yield from _families("consumer", _CONSUMER, {"consumer": "name"}, self._status["consumers"])


def render_metrics(status: dict[str, Any], devices: list[dict[str, Any]]) -> bytes:
    snapshot: Any = _Snapshot(status, devices)
    return generate_latest(snapshot)
