"""The interactive side of `osysd ctl`: history and completion."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.patch_stdout import patch_stdout

from osysd.cli.remote import Answer, Remote
from osysd.core.events import TYPES


class _HistoryWithoutTokens(FileHistory):
    def store_string(self, string: str) -> None:
        if not string.lstrip().lower().startswith("auth"):
            super().store_string(string)


def _history() -> History:
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "osysd"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "history").touch(0o600)
    except OSError:
        return InMemoryHistory()
    return _HistoryWithoutTokens(folder / "history")


class ServerCompleter(Completer):
    """Learns its words from the server, so it knows no device family."""

    def __init__(self, ask: Callable[[str], Answer]) -> None:
        self._ask = ask
        self._known: dict[str, Any] = {}

    def forget(self) -> None:
        self._known.clear()

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        *done, partial = document.text_before_cursor.lstrip().split(" ")
        for word in self.candidates([word for word in done if word], partial):
            if word.lower().startswith(partial.lower()):
                yield Completion(word, -len(partial))

    def candidates(self, done: list[str], partial: str) -> list[str]:
        match done:
            case []:
                return list(self._get("help", "commands"))
            case ["call" | "help"]:
                return self._names("devices", "devices")
            case ["call" | "help", device]:
                return list(self._get(f"help {device}", "commands"))
            case ["call", device, command, *given]:
                return self._arguments(f"help {device} {command}", given, partial)
            case ["trace"]:
                return self._names("status", "buses")
            case ["forget"]:
                return self._names("status", "consumers")
            case ["subscribe", *_] if partial.startswith("type="):
                # A 1.0 server does not list its types.
                types = self._get("status", "event_types") or TYPES
                return [partial[: max(5, partial.rfind(",") + 1)] + name for name in types]
            case ["subscribe", *_] if partial.startswith("device="):
                return [f"device={name}" for name in self._names("devices", "devices")]
        return self._arguments(f"help {done[0]}", done[1:], partial)

    def _arguments(self, request: str, given: list[str], partial: str) -> list[str]:
        schema = self._get(request, "arguments") or {"properties": {}, "required": []}
        choices = {
            name: kind.get("enum", ["on", "off"] if kind["type"] == "boolean" else [])
            for name, kind in schema["properties"].items()
            if not any(word.startswith(f"{name}=") for word in given)
        }
        name, is_named, _ = partial.partition("=")
        if is_named:
            return [f"{name}={choice}" for choice in choices.get(name, [])]
        remaining = list(choices)[sum("=" not in word for word in given) :]
        optional = [f"{name}=" for name in remaining if name not in schema["required"]]
        return choices[remaining[0]] if remaining and remaining[0] in schema["required"] else optional

    def _names(self, request: str, key: str) -> list[str]:
        return [item["name"] for item in self._get(request, key)]

    def _get(self, request: str, key: str) -> Any:
        if request not in self._known:
            answer = self._ask(request)
            self._known[request] = {} if answer.error else answer.body
        return self._known[request].get(key, [])


def run_console(remote: Remote, show: Callable[[Answer], object]) -> None:
    completer = ServerCompleter(remote.ask)
    session: PromptSession[str] = PromptSession(
        "osysd> ", history=_history(), completer=completer, complete_while_typing=False
    )
    print("Type help to begin. Tab completes; Ctrl-D leaves.")
    with patch_stdout(), suppress(EOFError):
        while True:
            with suppress(KeyboardInterrupt):
                line = session.prompt().strip()
                if line in ("quit", "exit"):
                    return
                for request in filter(str.strip, line.split("\n")):
                    show(remote.ask(request))
                completer.forget()
