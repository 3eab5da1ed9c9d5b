"""`osysd scan`: finds devices, and prints or writes their configuration."""

import argparse
import json
import os
import re
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from tqdm import tqdm
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from osysd.bus import link
from osysd.bus.diagnosis import Survey
from osysd.bus.family import Family
from osysd.bus.scanner import Findings, Scanner, candidates
from osysd.bus.serialport import LinkError, is_pseudo_terminal
from osysd.bus.settings import SerialSettings
from osysd.cli.common import the_reactor
from osysd.cli.newconfig import require_new, timezone_lines, write_new
from osysd.config.cures import port_cure
from osysd.core.clock import MonotonicClock
from osysd.core.errors import StartupError
from osysd.core.text import one_line
from osysd.devices.registry import FAMILIES

_UNFINISHED = "The scan was stopped early, so the line may have more devices."


def configure(parser: argparse.ArgumentParser) -> None:
    protocols = [name for name, family in FAMILIES.items() if family.survey]
    parser.add_argument("port", help="a device path, socket://HOST:PORT or rfc2217://HOST:PORT")
    parser.add_argument("--protocol", type=str.lower, choices=protocols, required=True)
    parser.add_argument("--baud", type=int, help="every usual rate if left out")
    parser.add_argument("--format", type=str.upper, help="such as 7E1; every usual one if left out")
    parser.add_argument("--addresses", metavar="LIST", help="such as 1-10,20; all if left out")
    parser.add_argument("--latency-ms", type=float, help="added to every reply window")
    parser.add_argument("--rs485", action="store_true", help="have the kernel switch the line's direction")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write a new configuration file")
    parser.epilog = "Ctrl-C stops, and keeps what was found so far."


class _Bar:
    def __init__(self) -> None:
        self.bar = tqdm(file=sys.stderr, unit="", leave=False, mininterval=0.2 if sys.stderr.isatty() else 10)
        self._said = ""

    def plan(self, requests: int) -> None:
        self.bar.total = self.bar.n + requests

    def step(self, keys: dict[str, Any], address: int | None) -> None:
        self.bar.set_description(" ".join(map(str, keys.values())), refresh=False)
        self.bar.update()

    def say(self, message: str) -> None:
        if message != self._said:
            self._said = message
            self.bar.write(one_line(message), file=sys.stderr)


def run(options: argparse.Namespace) -> int:
    family, reactor = FAMILIES[options.protocol], the_reactor()
    assert family.survey is not None
    output = getattr(options, "output", None)
    if output:
        require_new(output)
    fixed = _fixed_keys(options, family)
    tries, addresses = (
        _tries(options, family.survey, fixed["port"]),
        _addresses(options.addresses, family.survey),
    )
    progress = _Bar()
    scanner = Scanner(
        MonotonicClock(reactor),
        family,
        fixed,
        lambda settings, ear: link.connect(reactor, settings.port, settings, ear, progress.say),
        progress,
    )
    failures: list[Failure] = []

    def start() -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(scanner, "stopping", True))
        Deferred.fromCoroutine(scanner.run(tries, addresses)).addErrback(failures.append).addBoth(
            lambda _: reactor.stop()
        )

    reactor.callWhenRunning(start)
    reactor.run()
    progress.bar.close()
    findings = scanner.findings
    if findings.keys is not None:
        text = configuration(family, fixed, findings)
        if scanner.stopping or failures:
            print(_UNFINISHED, file=sys.stderr)
            text = f"# {_UNFINISHED}\n{text}"
        _deliver(text, output)
    for failure in failures:
        failure.trap(LinkError)
        raise StartupError(f"{failure.getErrorMessage()}. If osysd is running on this port, stop it first.")
    if findings.keys is None and scanner.stopping:
        raise StartupError(f"Stopped after {findings.requests} requests, before any device had answered.")
    if findings.keys is None:
        raise StartupError(f"No device answered {findings.requests} requests. {diagnosis(findings)}")
    return 0


def _deliver(text: str, output: Path | None) -> None:
    if output is None:
        print(text)
        return
    try:
        write_new(output, f"[server]\n{timezone_lines()}\n\n{text}\n")
    except StartupError:
        print(text)  # The scan may have taken minutes.
        raise
    print(f"Wrote {output}. Name the devices in it, then run: osysd check -c {shlex.quote(str(output))}")


def _fixed_keys(options: argparse.Namespace, family: Family[SerialSettings]) -> dict[str, Any]:
    if cure := port_cure(options.port, Path.cwd()):
        raise StartupError(cure.replace("port = ", ""))
    fixed = {
        "protocol": family.protocol,
        "port": options.port if "://" in options.port else os.path.abspath(options.port),
    }
    fixed |= {"rs485": True} if options.rs485 else {}
    fixed |= {} if options.latency_ms is None else {"latency_ms": options.latency_ms}
    given = {key: value for key in ("baud", "format") if (value := getattr(options, key)) is not None}
    try:
        settings = family.bus_settings.model_validate(fixed | given)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise StartupError(f"{error['loc'][0]}: {error['msg'].removeprefix('Value error, ')}") from None
    if settings.simulated:
        raise StartupError("sim:// exists only inside a server: scan a path that osysd simulate plays on")
    return fixed | {"port": settings.where}


def _tries(options: argparse.Namespace, survey: Survey, port: str) -> list[dict[str, Any]]:
    """Leaves out what this kind of port cannot set, unless it changes the frames."""
    is_raw_socket = port.startswith("socket://")
    formats_differ = len(survey.variants) > 1 or not (is_raw_socket or is_pseudo_terminal(port))
    bauds = [options.baud] if options.baud else survey.bauds[:1] if is_raw_socket else survey.bauds
    formats = [options.format] if options.format else survey.formats if formats_differ else survey.formats[:1]
    return candidates(survey, bauds, formats)


def _addresses(text: str | None, survey: Survey) -> Sequence[int | None]:
    if text is None:
        return survey.addresses
    if not re.fullmatch(r"\d{1,3}(-\d{1,3})?(,\d{1,3}(-\d{1,3})?)*", text):
        raise StartupError("--addresses must look like 1-10,20")
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    chosen = [a for a in survey.addresses if a is None or any(span[0] <= a <= span[-1] for span in spans)]
    if not chosen:
        raise StartupError(f"--addresses {text} holds no address of this protocol")
    return chosen


def configuration(family: Family[SerialSettings], fixed: dict[str, Any], findings: Findings) -> str:
    assert findings.keys is not None and family.survey is not None
    keys = fixed | findings.keys | ({"echo": True} if findings.echoes else {})
    bus = "-".join(re.findall(r"[A-Za-z0-9]+", os.path.basename(fixed["port"])[-40:])) or "line"
    notes = [family.survey.advice]
    if fixed["port"].startswith("socket://"):
        notes.append("A raw socket can't show the baud rate: write the serial server's own here.")
    lines = [*(f"# {note}" for note in notes if note), f"[bus.{bus}]"]
    lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    for address in sorted(findings.addresses, key=lambda address: address or 0):
        lines += [
            "",
            f"[device.{bus}-{family.kind if address is None else f'{address:02d}'}]",
            f'bus = "{bus}"',
        ]
        lines += [f"address = {address}"] * (address is not None)
        if address in findings.remarks:
            lines.append(f"# {findings.remarks[address]}")
    return "\n".join(lines)


def diagnosis(findings: Findings) -> str:
    if findings.garbled:
        return (
            f"Garbage came back {findings.garbled} times, first {findings.garbage.hex(' ')}. "
            "Something is there: suspect another protocol, baud rate or format, swapped + and - wires, "
            "two devices with one address, a second master, or a slow link (try --latency-ms 200). "
            "osysd decode may know these bytes."
        )
    if findings.echoes:
        return (
            "Only our own echo came back. The adapter works, and no device answers it: check their "
            "power, the wiring and the protocol. On a four-wire line, transmit may be wired to receive."
        )
    return (
        "The line was silent. Check the devices' power, that this is the right port and protocol, "
        "and the wiring: try swapping + and -, or transmit and receive."
    )
