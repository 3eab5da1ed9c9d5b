"""The grammar of a control line: words, JSON strings and name=value."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from osysd.core.arguments import Text
from osysd.core.commands import Catalogue, Command
from osysd.core.errors import BadRequest, did_you_mean, quoted
from osysd.core.text import read_json

_NAME = re.compile(r"([a-z_][a-z0-9_]*)=")
_BARE = re.compile(r"[^ \t]*")
_SPACE = re.compile(r"[ \t]*")
_DECODER = json.JSONDecoder()


class Word(NamedTuple):
    text: str
    name: str | None = None
    is_quoted: bool = False


def split_words(line: str) -> list[Word]:
    words = []
    position = _end(_SPACE, line, 0)
    while position < len(line):
        name = None
        if named := _NAME.match(line, position):
            name, position = named[1], named.end()
        if line.startswith('"', position):
            word, end = _json_string(line, position, name)
        elif (end := _json_object_end(line, position)) > position:
            word = Word(line[position:end], name, is_quoted=True)
        else:
            end = _end(_BARE, line, position)
            word = Word(line[position:end], name)
        words.append(word)
        position = _end(_SPACE, line, end)
    return words


def join_words(words: Sequence[str]) -> str:
    """The line that means these words, as a shell has already split them."""
    spelled = []
    for word in words:
        name = named[0] if (named := _NAME.match(word)) else ""
        value = word[len(name) :]
        if not (re.fullmatch(r'[^\s"{]+', value) and value.isprintable()):
            is_document = value.lstrip().startswith("{")
            value = json.dumps(value if is_document else value.replace("\\n", "\n"))
        spelled.append(name + value)
    return " ".join(spelled)


def bind(command: Command, words: Sequence[Word], join: bool = True) -> dict[str, Any]:
    """Gives each word to its argument. With `join`, text needs no quotes around its spaces."""
    declared = {argument.name: argument for argument in command.arguments}
    chosen: dict[str, list[Word]] = {}
    for word in words:
        if word.name is None:
            continue
        if word.name not in declared:
            hint = did_you_mean(word.name, declared) or f"; usage: {command.usage()}"
            quoting = ""
            if command.takes_sentence:
                last = [argument for argument in command.arguments if argument.required][-1]
                quoting = f'. Text with "=" goes in double quotes, as in {last.name}="a=b"'
            raise BadRequest(f"{command.name} has no argument {quoted(word.name)}{hint}{quoting}")
        if word.name in chosen:
            raise BadRequest(f"{word.name} is given twice")
        chosen[word.name] = [word]

    loose = [word for word in words if word.name is None]
    unfilled = [argument for name, argument in declared.items() if name not in chosen]
    required = [argument for argument in unfilled if argument.required]
    if join and command.takes_sentence and required and isinstance(required[-1], Text):
        sentence = loose[len(required) - 1 :]
        if len(sentence) > 1 and not any(word.is_quoted for word in sentence):
            chosen[required[-1].name] = sentence
            loose, unfilled = loose[: len(required) - 1], required[:-1]
    if len(loose) > len(unfilled):
        raise BadRequest(f"too many arguments; usage: {command.usage()}")
    chosen.update((argument.name, [word]) for argument, word in zip(unfilled, loose, strict=False))

    values = {}
    for name, parts in chosen.items():
        values[name] = " ".join(part.text for part in parts)
        if getattr(declared[name], "multiline", False) and not parts[0].is_quoted:
            values[name] = values[name].replace("\\n", "\n")
    return values


def parse_call(commands: Catalogue, line: str) -> tuple[Command, dict[str, Any]]:
    """A command and its checked arguments, from text such as `buzz 1.5`."""
    words = split_words(line)
    if not words:
        raise BadRequest("the command is empty")
    command = commands.find(words[0].text)
    arguments = bind(command, words[1:])
    command.check(arguments)
    return command, arguments


def _end(pattern: re.Pattern[str], line: str, position: int) -> int:
    match = pattern.match(line, position)
    assert match is not None
    return match.end()


def _json_string(line: str, position: int, name: str | None) -> tuple[Word, int]:
    try:
        text, end = _DECODER.raw_decode(line, position)
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting").lower()
        raise BadRequest(f"bad quoted text at column {error.pos + 1}: {reason}") from None
    if line[end : end + 1].strip():
        raise BadRequest(f"a space must follow the closing quote at column {end}")
    return Word(text, name, is_quoted=True), end


def _json_object_end(line: str, position: int) -> int:
    """Where the JSON object that starts here ends, so that a document can be pasted as it is."""
    if not re.match(r'\{\s*"', line[position : position + 16]):
        return position
    try:
        end: int = _DECODER.raw_decode(line, position)[1]
    except (ValueError, RecursionError):
        end = len(line)
    read_json(line[position:end])
    return end
