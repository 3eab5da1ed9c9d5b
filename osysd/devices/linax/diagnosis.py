"""Explains the recorder's telegrams, and finds recorders."""

from osysd.bus.diagnosis import Survey, noise
from osysd.core.frames import Noise
from osysd.core.trace import Piece
from osysd.devices.linax import codec
from osysd.devices.linax.codec import Telegram, TelegramDecoder
from osysd.devices.linax.parameters import PARAMETERS
from osysd.devices.linax.settings import LinaxSettings

_SHORT = {codec.SELF_TEST: "self-test", codec.IDENTIFY: "identify", codec.ACK: "yes", codec.NAK: "no"}
_PRINTER = 0xF1


def _decode(data: bytes) -> list[Telegram | Noise]:
    decoder = TelegramDecoder()
    return [*decoder.feed(data), *decoder.flush()]


def explain(settings: LinaxSettings, data: bytes, sent: bool | None) -> list[Piece]:
    return [
        noise(item.raw)
        if isinstance(item, Noise)
        else Piece(item.encode(), f"{item.source} to {item.destination}: {_meaning(item, sent)}")
        for item in _decode(data)
    ]


def _meaning(telegram: Telegram, sent: bool | None) -> str:
    data = telegram.data
    if telegram.start == codec.SD1:
        return _SHORT.get(telegram.function, f"function {telegram.function:02X}H")
    if len(data) == 1:
        return f"{data[0]} lines in the print queue"
    if telegram.start == codec.SD2 and (len(data) < 4 or len(data) != 4 + data[3]):
        strings = codec.identification(telegram)
        return (
            f"identification {[text.decode('latin-1') for text in strings]!a}"
            if strings
            else "data with no header"
        )
    field, offset, count = data[0], int.from_bytes(data[1:3]), data[3]
    if field == _PRINTER:
        return "print-queue" if telegram.start == codec.SD3 else f"print {data[4:].decode('latin-1')!a}"
    is_write = telegram.function == codec.WRITE and sent is not False
    action = "read" if telegram.start == codec.SD3 else "write" if is_write else "value of"
    names = [p.name for p in PARAMETERS.values() if p.field == field and offset <= p.offset < offset + count]
    what = " to ".join(dict.fromkeys(names[:1] + names[-1:]))
    return f"{action} {what or 'no known parameter'} (field {field:02X}H, offset {offset}, {count} bytes)"


def _answered(settings: LinaxSettings, address: int, heard: bytes) -> bool:
    telegrams = [item for item in _decode(heard) if isinstance(item, Telegram)]
    return any(telegram.source == address and codec.verdict(telegram) is not None for telegram in telegrams)


SURVEY: Survey[LinaxSettings, int] = Survey(
    addresses=(*range(1, 3), 0, *range(3, codec.LAST_ADDRESS + 1)),
    bauds=(9600, 19200, 4800, 2400, 1200, 600),
    formats=("8E1", "8N1", "8O1"),
    request=lambda settings, address: codec.request(
        address, settings.master_address, codec.SELF_TEST
    ).encode(),
    window=lambda settings: settings.reply_window,
    answered=_answered,
)
