"""Explains OSYS frames, and finds terminals."""

import json
from itertools import product
from typing import Any

from osysd.bus.diagnosis import FollowUp, Survey, names_of, noise, show
from osysd.core.frames import Noise
from osysd.core.trace import Piece
from osysd.devices.osys.codec import (
    ACK,
    BROADCAST,
    ESC,
    LAST_ADDRESS,
    POLL,
    PRESENCE,
    REPEAT,
    Frame,
    FrameDecoder,
    is_marker,
)
from osysd.devices.osys.commands import COMMANDS
from osysd.devices.osys.settings import DialectSettings, OsysSettings
from osysd.devices.osys.shared.messages import Options, read_message


def explain(settings: DialectSettings, data: bytes, sent: bool | None) -> list[Piece]:
    decoder = FrameDecoder(settings.dialect)
    pieces: list[Piece] = []
    for item in [*decoder.feed(data), *decoder.flush()]:
        if not isinstance(item, Noise):
            pieces.append(_frame(item, settings.delimiters, sent))
        elif pieces and pieces[-1].kind == "noise":
            pieces[-1] = noise(pieces[-1].raw + item.raw)
        else:
            pieces.append(noise(item.raw))
    return pieces


def _frame(frame: Frame, delimiters: str, sent: bool | None) -> Piece:
    who = "all terminals" if frame.address == BROADCAST else f"terminal {frame.address:02d}"
    message = frame.message
    if is_marker(message):
        return Piece(frame.raw, f"{who}: marker, so no message since", "receipt")
    routine: dict[bytes, tuple[str, Any]] = {
        POLL: ("poll", "poll"),
        REPEAT: ("repeat your last frame", "poll"),
        PRESENCE: ("are you there?", "check"),
        b"": ("here, with nothing to say", "present"),
        ACK: ("acknowledgement", "receipt"),
    }
    if message in routine:
        return Piece(frame.raw, f"{who}: {routine[message][0]}", routine[message][1])
    if message.startswith(ESC):
        payload = message[1:].partition(ESC)[2] if message.startswith(ESC + b"NRE") else message[1:]
        name = names_of(COMMANDS, payload[: 3 if payload.startswith(b"N") else 1].decode("latin-1"))
        name = name or names_of(COMMANDS, payload.decode("latin-1"))
        return Piece(
            frame.raw, f"{who}: {name or 'unknown command'} {show(message[1:])}", "frame" if name else "odd"
        )
    if sent:
        return Piece(frame.raw, f"{who}: plain-text {show(message)}")
    reading = read_message(message, delimiters, Options())
    if reading.answer is not None:
        return Piece(frame.raw, f"{who}: answer from its {reading.answer.source} {reading.answer.text!a}")
    if reading.events[0].type == "unknown":
        return Piece(frame.raw, f"{who}: unknown message {show(message)}", "odd")
    words = [f"{event.type} {json.dumps(event.data)}".removesuffix(" {}") for event in reading.events]
    words += [f"stamped {reading.stamp}"] * bool(reading.stamp) + ["in degraded mode"] * reading.degraded
    return Piece(frame.raw, f"{who}: {', '.join(words)}")


def _answered(settings: OsysSettings, address: int, heard: bytes) -> bool:
    items = FrameDecoder(settings.dialect).feed(heard)
    frames = [item for item in items if isinstance(item, Frame) and not item.message.startswith(ESC)]
    # The frame must end what was heard. Otherwise a terminal that sends check bytes would also pass
    # for one that sends none.
    return any(
        frame.address == address and heard.rstrip(b"\0\xff").endswith(frame.raw.rstrip(b"\0\xff"))
        for frame in frames
    )


def _reading_of_repeat(settings: OsysSettings, address: int, heard: bytes) -> str:
    """The terminal has just answered ESC Z with a null message. Does ESC B repeat that?"""
    items = FrameDecoder(settings.dialect).feed(heard)
    messages = [item.message for item in items if isinstance(item, Frame) and item.address == address]
    if messages:
        return "ESC B: only messages count." if messages[-1] else "ESC B: every frame counts."
    if heard.strip(b"\0\xff"):
        return "ESC B: its answer could not be read; the server will learn which frames count."
    return (
        "ESC B: it repeated nothing: it has sent no message since power-up, or does not know ESC B; "
        "the server will learn which."
    )


# A scan sends ESC Z and never a poll, because a poll would take a message out of the terminal.
SURVEY: Survey[OsysSettings, int] = Survey(
    addresses=range(1, LAST_ADDRESS + 1),
    bauds=(4800, 9600, 2400, 1200, 600, 300),
    formats=("7E1", "8N1"),
    request=lambda settings, address: settings.dialect.frame(address, PRESENCE),
    window=lambda settings: settings.reply_window,
    answered=_answered,
    # No checksum first: a terminal that expects none could take check bytes for the start of a text.
    variants=[
        {"checksum": "none"},
        *(
            {"checksum": checksum, "checksum_order": order}
            for checksum, order in product(("arc", "modbus", "buypass"), ("low-first", "high-first"))
        ),
    ],
    readings=({"delimiters": "osys"}, {"delimiters": "pic"}),
    advice='Set each model. If events come as "unknown", add delimiters = "pic" to the bus.',
    follow_up=FollowUp(lambda settings, address: settings.dialect.frame(address, REPEAT), _reading_of_repeat),
)
