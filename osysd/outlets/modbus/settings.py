"""The `[modbus]` table, its checks, and the register map that it describes."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from pydantic import Field, IPvAnyNetwork, field_validator, model_validator

from osysd.core.endpoints import Endpoint, Listener
from osysd.core.errors import did_you_mean, quoted
from osysd.core.limits import NAME_LENGTH
from osysd.core.settings import Settings, check_name

CONSUMER_PREFIX = "modbus:"
LAST_ADDRESS = 65535
#: A reading has this many registers, and a mailbox has as many before its text.
HEAD = 4
#: With its head, the longest mailbox fits one read, so a PLC never needs to join parts of two entries.
MOST_TEXT_REGISTERS = 121

_MAILBOX_KEYS = ("types", "text_registers", "max_age")


class Block(Settings):
    """A reading if it has a `channel`, and a mailbox if it has a `mailbox`."""

    device: str | None = Field(default=None, min_length=1, max_length=128)
    channel: str | None = Field(default=None, min_length=1)
    mailbox: str | None = None
    types: tuple[str, ...] = Field(default=("badge", "barcode"), min_length=1)
    text_registers: int = Field(default=32, ge=1, le=MOST_TEXT_REGISTERS)
    #: 0 turns the limit off.
    max_age: float = Field(default=60.0, ge=0, le=31_536_000)

    @field_validator("channel", mode="before")
    @classmethod
    def _number_as_name(cls, given: Any) -> Any:
        return str(given) if type(given) is int else given

    @field_validator("types", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        names = given.split(",") if isinstance(given, str) else given
        if not isinstance(names, list | tuple):
            return given
        return [name.strip().lower() if isinstance(name, str) else name for name in names]

    @field_validator("mailbox")
    @classmethod
    def _fits_a_consumer(cls, name: str | None) -> str | None:
        longest = NAME_LENGTH - len(CONSUMER_PREFIX)
        if name is not None and len(name) > longest:
            raise ValueError(f"a mailbox's name is up to {longest} characters")
        return name if name is None else check_name(name)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.channel is None) == (self.mailbox is None):
            raise ValueError("give either channel, for a reading, or mailbox, for badges and scans")
        if self.mailbox is None:
            if self.device is None:
                raise ValueError("a reading needs a device")
            for key in _MAILBOX_KEYS:
                if getattr(self, key) != Block.model_fields[key].default:
                    raise ValueError(f"{key} is for a mailbox, and this is a reading")
        return self

    @property
    def size(self) -> int:
        return HEAD if self.mailbox is None else HEAD + self.text_registers


class ModbusSettings(Settings):
    listen: Endpoint = "tcp:502:interface=127.0.0.1"
    allow: tuple[IPvAnyNetwork, ...] = ()
    word_order: Literal["high-first", "low-first"] = "high-first"
    #: By first address, as it is written in the file.
    registers: dict[str, Block] = Field(default_factory=dict)

    @field_validator("listen")
    @classmethod
    def _is_tcp(cls, text: str) -> str:
        if Listener.parse(text).kind not in ("tcp", "tcp6"):
            raise ValueError("Modbus TCP needs a tcp or tcp6 endpoint, such as tcp:502")
        return text

    @field_validator("allow", mode="before")
    @classmethod
    def _addresses_as_text(cls, given: Any) -> Any:
        hosts = [given] if isinstance(given, str) else given
        if not isinstance(hosts, list | tuple):
            return given
        if any(isinstance(host, int) for host in hosts):
            raise ValueError('write each address in quotes, such as "192.0.2.10"')
        return [host.strip() if isinstance(host, str) else host for host in hosts]

    @field_validator("registers", mode="before")
    @classmethod
    def _keyed_by_address(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if not re.fullmatch("[0-9]{1,5}", str(key)) or int(key) > LAST_ADDRESS:
                raise ValueError(f"{quoted(key)} is not an address from 0 to {LAST_ADDRESS}")
        return {str(key): block for key, block in given.items()}

    def blocks(self) -> list[tuple[int, Block]]:
        """Each with its first address, lowest first."""
        return [(int(key), self.registers[key]) for key in sorted(self.registers, key=int)]


Problem = tuple[tuple[str, ...], str]
Channels = Mapping[str, Sequence[str] | None]


def problems(settings: ModbusSettings, channels: Channels, event_types: Collection[str]) -> list[Problem]:
    """Each is a key's path under `modbus`, and a reason.

    `channels` has every configured device, with None for one whose channels are not known.
    """
    found: list[Problem] = []
    if not settings.allow and not Listener.parse(settings.listen).is_local:
        reason = 'Modbus has no passwords, so beyond loopback list the PLCs, as in allow = ["192.0.2.10"]'
        found.append((("allow",), reason))
    if not settings.registers:
        found.append((("registers",), "there is nothing to serve; add a reading or a mailbox"))
    taken_from, free_from = 0, 0
    mailboxes: dict[str, str] = {}
    for key in sorted(settings.registers, key=int):
        block, first, path = settings.registers[key], int(key), ("registers", key)
        end = first + block.size
        if first < free_from:
            found.append((path, f"overlaps the entry that takes registers {taken_from} to {free_from - 1}"))
        if end - 1 > LAST_ADDRESS:
            found.append((path, f"its {block.size} registers go past the last address, {LAST_ADDRESS}"))
        if end > free_from:
            taken_from, free_from = first, end
        if block.mailbox is not None and (other := mailboxes.setdefault(block.mailbox, key)) != key:
            found.append(((*path, "mailbox"), f"the mailbox at {other} is also named {block.mailbox}"))
        found += [((*path, name), reason) for name, reason in _unknown_names(block, channels, event_types)]
    return found


def _unknown_names(block: Block, channels: Channels, types: Collection[str]) -> Iterator[tuple[str, str]]:
    device = block.device or ""
    no_device = f"there is no device {quoted(device)}{did_you_mean(device, channels)}"
    if block.channel is None:
        if device and not any(fnmatchcase(name, device) for name in channels):
            yield "device", no_device
        for name in block.types:
            if name not in types:
                hint = did_you_mean(name, types) or f"; the types are {', '.join(types)}"
                yield "types", f"there is no event type {quoted(name)}{hint}"
    elif device not in channels:
        yield "device", no_device
    elif (names := channels[device]) is not None and block.channel not in names:
        if names:
            hint = did_you_mean(block.channel, names) or f"; its channels are {', '.join(names)}"
            yield "channel", f"{device} has no channel {quoted(block.channel)}{hint}"
        else:
            yield "device", f"{device} has no channels to read"


def register_map(settings: ModbusSettings) -> list[str]:
    """A table for the PLC's programmer. Some tools count from 0, and others from 40001."""
    blocks = settings.blocks()
    # Five digits end at 49999, so a map that goes further is numbered with six throughout.
    base = 40001 if all(first + block.size <= 9999 for first, block in blocks) else 400001
    lines = [f"{'address':<13}{'4xxxx':<15}holds"]
    for address, block in blocks:
        for count, meaning in _fields(block, settings.word_order):
            lines.append(f"{_span(address, count):<13}{_span(base + address, count):<15}{meaning}")
            address += count
    return lines


def _span(first: int, count: int) -> str:
    return str(first) if count == 1 else f"{first}-{first + count - 1}"


def _fields(block: Block, word_order: str) -> list[tuple[int, str]]:
    if block.mailbox is None:
        name = f"{block.device} {block.channel}"
        value = f"value, float32, {word_order.removesuffix('-first')} word first"
        fields = [(2, value), (1, "quality, 1 is good"), (1, "age in seconds")]
    else:
        name = f"mailbox {block.mailbox}"
        fields = [(1, "acknowledgement, which the PLC writes"), (1, "sequence"), (1, "flags")]
        source = f"{', '.join(block.types)} from {block.device or 'any device'}"
        fields += [(1, "length in bytes"), (block.text_registers, f"text of {source}")]
    return [(count, f"{name}: {meaning}") for count, meaning in fields]
