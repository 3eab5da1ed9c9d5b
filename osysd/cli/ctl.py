"""`osysd ctl`: one control command, or a console."""

import argparse
import json
import os
import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

from osysd.api.control.helptext import table
from osysd.cli.common import add_config_option
from osysd.cli.remote import Answer, Remote, Unreachable, connect
from osysd.core.errors import BadRequest, StartupError
from osysd.core.files import decode_text, read_text
from osysd.core.text import one_line
from osysd.core.trace import trace_line
from osysd.core.words import join_words

UNREACHABLE = 3
EXIT_CODES = {
    **dict.fromkeys(("bad-request", "unknown-device", "unknown-command"), 2),
    **dict.fromkeys(("unauthorized", "forbidden"), 4),
    **dict.fromkeys(("busy", "offline", "timeout"), 5),
    "refused": 6,
    "outcome-unknown": 7,
}
_STREAMING = ("subscribe", "trace")
_NOTABLE_SECONDS = 2


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser, required=False)
    parser.add_argument("--host", help="a name, an address or the path of a Unix socket (default 127.0.0.1)")
    parser.add_argument("--port", type=_port, help="(default 7070)")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="or set OSYSD_TOKEN")
    parser.add_argument("--tls", action="store_true", help="use TLS, and trust the system's authorities")
    parser.add_argument("--ca", type=Path, metavar="FILE", help="use TLS, and trust this PEM file")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="such as: call door buzz 1.5. NAME=@FILE reads a file"
    )
    parser.epilog = (
        "With -c, the address and a token come from the configuration. With no word, a console opens."
    )


def _port(text: str) -> int:
    # The resolver would wrap a larger number round to another port.
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"must be from 1 to 65535, not {text!r}")
    return int(text)


def run(options: argparse.Namespace) -> int:
    output = Output(options.json)
    try:
        remote = _open(options, output)
        if options.words:
            return _run_lines(remote, [_line(options.words)], output)
        if not sys.stdin.isatty():
            return _run_lines(remote, (decode_text(data).strip() for data in sys.stdin.buffer), output)
        from osysd.cli.console import run_console

        run_console(remote, output.answer)
        return 0
    except Unreachable as error:
        output.answer(Answer("unreachable", str(error), []))
        return UNREACHABLE
    except _Refused as refusal:
        return output.answer(refusal.answer)
    except (BadRequest, ValueError) as error:
        return output.answer(Answer(BadRequest.code, str(error), []))


class _Refused(Exception):
    def __init__(self, answer: Answer) -> None:
        self.answer = answer


def _open(options: argparse.Namespace, output: "Output") -> Remote:
    host, port, tls, token = "127.0.0.1", 7070, options.tls, os.environ.get("OSYSD_TOKEN")
    if options.token_file:
        token = read_text(options.token_file).strip()
    if options.config:
        from osysd.config import load

        config = load(options.config)
        if (listener := config.listeners.get("control")) is None:
            raise StartupError(f"{options.config} turns the control port off")
        host, port = listener.options.get("address", listener.local_host), listener.port
        tls |= listener.kind == "ssl"
        # The token that may do the most. The record of commands will bear that client's name.
        clients = sorted(config.clients, key=lambda c: (c.scope.is_set, c.role != "write"))
        token = token or next((client.token for client in clients), None)
    remote = Remote(connect(options.host or host, options.port or port, tls, options.ca), output.stream)
    if token and (answer := remote.ask(f"auth {json.dumps(token)}")).error:
        raise _Refused(answer)
    return remote


def _line(words: list[str]) -> str:
    if len(words) == 1:
        if not words[0].strip():
            raise BadRequest("the request is empty")
        return words[0].replace("\n", " ").strip()  # A whole line, already quoted.
    for index, word in enumerate(words):
        name, is_file, path = word.partition("=@")
        if is_file and name.isidentifier():
            words[index] = f"{name}={read_text(Path(path))}"
    return join_words(words)


def _run_lines(remote: Remote, lines: Iterable[str], output: "Output") -> int:
    """Stops at the first error."""
    streaming = False
    for line in lines:
        if line and not line.startswith("#"):
            answer = remote.ask(line)
            if line.split()[0].lower() in _STREAMING and not answer.error:
                streaming = True
                for warning in answer.body.get("warnings", []):
                    print(f"warning: {one_line(warning)}", file=sys.stderr, flush=True)
            elif code := output.answer(answer):
                return code
    if streaming:
        remote.wait()
    return 0


class Output:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json

    def answer(self, answer: Answer) -> int:
        """Returns the exit code."""
        if self._as_json:
            body = {"error": answer.error, "message": answer.body} if answer.error else answer.body
            print(json.dumps(body), flush=True)
        elif answer.error:
            print(f"{answer.error}: {one_line(answer.body)}", file=sys.stderr)
        else:
            body = dict(answer.body)
            if not answer.text and isinstance(body.get("warnings"), list):
                for warning in body.pop("warnings"):
                    print(f"warning: {one_line(str(warning))}", file=sys.stderr)
            print("\n".join(map(one_line, answer.text or table(_rows(body)) or ["OK"])), flush=True)
        return EXIT_CODES.get(answer.error, 1) if answer.error else 0

    def stream(self, kind: str, body: dict[str, Any]) -> None:
        if self._as_json:
            line = json.dumps({"caught_up": body["id"]} if kind == "CAUGHT_UP" else body)
        elif kind == "CAUGHT_UP":
            line = f"Caught up with event {body['id']}."
        elif kind == "TRACE":
            line = trace_line(body)
        else:
            details = [
                f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in body["data"].items()
            ]
            flags = [f"[{flag}]" for flag in body["flags"]]
            line = " ".join(
                [f"{body['id']:>6}", body["time"], body["device"], body["type"], *details, *flags]
            )
            if _waited(body):
                line += f" (happened {body['happened']})"
        print(one_line(line), flush=True)


def _waited(event: dict[str, Any]) -> bool:
    """Whether the two times differ by more than a stamp's rounding and a round of polls."""
    happened = datetime.fromisoformat(event.get("happened", event["time"]))
    gap = abs(datetime.fromisoformat(event["time"]) - happened).total_seconds()
    return gap >= _NOTABLE_SECONDS or (gap > 0 and "late" in event["flags"])


def _rows(result: dict[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    rows = []
    for name, value in result.items():
        if isinstance(value, dict) and value:
            rows += _rows(value, f"{prefix}{name}.")
        elif isinstance(value, list) and any(isinstance(item, dict) or len(str(item)) > 15 for item in value):
            rows += _rows({str(index): item for index, item in enumerate(value, start=1)}, f"{prefix}{name}.")
        else:
            rows.append(
                (prefix + name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
            )
    return rows
