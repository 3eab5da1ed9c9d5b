"""Every command of the manual: the bytes sent, and what its answer means."""

import json
import re
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osysd.core.arguments import Integer, Number, Text
from osysd.core.errors import BadRequest, Refused, Timeout
from osysd.core.words import parse_call
from osysd.devices.osys.commands import COMMANDS
from tests.fakes import Outcome

MANUAL_CODES = """
    NCA NCB NCC NCD NCE NCF NCG
    NAA NAB NAC NAD NAE NAF NAG NAH NAL NAN NAO NAP NAQ NAS
    NBA NBB NBC NBD NBE NMA NMB NbA NbB
    NSA NSB NSC NSD NSE NSF NSG NSH NSI NSJ
    NEA NEB NEC NED NEE NEF NEG NEH NEX NEW NEI NEJ NEK NET NEL NEM NEN NEO NEP NEQ NER NES
    NPA NPB NPC NPD NPE NPF NPG NPH NPZ
    NNA NNB NNC NND NNE NNF NNG
    NHA NHB NHC NHD NHE NHF
    NRA NRB NRC NRD NRE NRF NRG
    NDA NDB NDC NDD NDE
    A B D d E F G H J j L m n O P p R T V W X Y Z
"""
POLL, ONLY_RAW = "A", {"P", "p", "Y"}

#: The console line, and what follows ESC in each frame.
ORDERS = {
    "keyboard off": b"NCA10",
    "keyboard on function_keys=off": b"NCA01",
    "scroll-keys off": b"NCC1",
    "auto-repeat off": b"NCD1",
    "remap-keys 0 9 F2 save=on": b"NCE09b",
    "remap-keys A B x": b"NCFABx",
    "unmap-keys save=on": b"NCE",
    "unmap-keys": b"NCF",
    "empty-entry on": b"NCG1",
    "backlight off": b"NAA0",
    "message-zone 2 11": b"NAB0211",
    "write Lot 42": b"NACLot 42",
    "write-at 8 40 X": b"NAD0840X",
    "entry-zone 2 3": b"NAE0203",
    "entry-zone 2 3 length=5": b"NAF020305",
    "clear": b"NAG",
    "clock-position 1 36": b"NAH0136",
    "clock-display off": b"NAL0",
    "clock-display seconds": b"NAL2",
    "scroll 3": b"NAN03",
    "message Hi mode=to-entry-zone line=2 column=3 length=10": b"NAOA2B0203C010DHi",
    "message Hi mode=padded": b"NAOA0DHi",
    "message Hi mode=to-line-end": b"NAOA1DHi",
    "notice Hi mode=text-only line=2": b"NAPA3B0201DHi",
    "display Hello": b"NAPA0B0101C080DHello",
    "display Hello line=2": b"NAPA0B0201C040DHello",
    "entry-zone 2 3 length=5 text=12": b"NAQB0203C05D12",
    "entry-zone 2 3 text=12": b"NAQB0203D12",
    "write-later 999 Hi": b"NAS999\x1bNACHi",
    "barcode-reader off": b"NBA1",
    "barcode-once": b"NBB",
    "barcode-decoder symbologies=ean,codabar,code128 i25_length=6-or-14": b"NBC\x1b-y28F33M",
    "barcode-decoder i25_length=any checks=verify-code39,send-check": b"NBC\x1b-y0M9G",
    "barcode-decoder checks=verify-i25,drop-ean-check prefix=on save=on": b"NBD\x1b-y34G1Q",
    "badge-reader off": b"NMA1",
    "badge-once": b"NMB",
    "buzz 0.1": b"NbA001",
    "buzz 99.9": b"NbA999",
    "buzz-long": b"NbA000",
    "buzz-stop": b"NbB",
    "outputs 011": b"NSA011",
    "output 31 on": b"NSB311",
    "output 0 off seconds=5": b"NSB00005",
    "lamps 10000001": b"NSE10000001",
    "lamp 7 on seconds=99": b"NSF07199",
    "outputs-and-lamps 10": b"NSI10",
    "output-and-lamp 2 on": b"NSJ021",
    "inputs off": b"NEA1",
    "input-mask 1101": b"NEC0010",
    "input 31 off": b"NED311",
    "divider 2 25": b"NEF020025",
    "clear-counters": b"NEJ",
    "clear-counter 4": b"NEK04",
    "edges 3 both": b"NET030",
    "edges 3 rising": b"NET031",
    "edges 3 falling": b"NET032",
    "cadence on": b"NEL10",
    "cadence off edge=rising": b"NEL01",
    "cadence-thresholds 999.9 2.3": b"NEN99990023",
    "cadence-filter 2 3": b"NEP02030100",
    r'aux-send B "LOT\r\n"': b"NPABLOT\x1e\x1d",
    "aux-setup A 9600": b"NPBA096007E101",
    "aux-setup B 300 format=8O2 flow=xon-xoff preamble=off": b"NPBB003008O220",
    "aux-setup C 19200 flow=rts-cts": b"NPBC192007E151",
    "aux-setup D 1200 flow=alpha": b"NPBD012007E171",
    "aux-use C barcode": b"NPCCB",
    "aux-use C aux": b"NPCCA",
    "aux-terminator D 0a": b"NPDD0A",
    "aux A off": b"NPEA1",
    "aux-once B": b"NPFB",
    "aux-substitution extended": b"NPH1",
    "analog-thresholds 1 -1.2 0.0029": b"NNB1-12000+00029",
    "analog-period 0 60": b"NND0060",
    "analog-hysteresis 1 0.003": b"NNF100030",
    "set-clock 2027-01-31T08:05:09": (b"NHA08:05:09", b"NHB31:01:27"),
    "set-clock 2026-07-31T23:30:00Z": (b"NHA01:30:00", b"NHB01:08:26"),
    "set-clock": (b"NHA15:22:07", b"NHB02:03:26"),
    "stamps on": b"NHD0",
    "stamp-format full": b"NHF1",
    "inject input 3 on": b"NRA\x1fZ031",
    "inject aux B 12 kg": b"NRA\x12B12 kg",
    "switch-network 1 badge 42": b"NRB1\x1e42",
    'rule 8 "keyboard 12" "clear; inject key F2"': b"NRC8\x1c12@\x1bNAG@\x1bNRA\x18b",
    "clear-rule 8": b"NRC8",
    "confirmed buzz-stop": b"NRE#\x1bNbB",
    r'batch "write \"a;b\"; buzz-stop"': b"NRF@\x1bNACa;b@\x1bNbB",
    "later 0.5 buzz-stop": b"NRG5\x1bNbB",
    "degraded-mode on seconds=5": b"NDA105",
    "feed-watchdog": b"NDB",
    "degraded-greeting NON CONNECTE": b"NDCNON CONNECTE",
    "degraded-question VALID ?": b"NDDVALID ?",
    "degraded-confirmation OK": b"NDEOK",
    "short-inputs on": b"D0",
    "short-set-date 2027-01-31": b"d31:01:27",
    "short-output 7 on": b"E71",
    "short-input 7 off": b"H071",
    "short-keyboard off": b"J1",
    "function-keys-only on": b"j1",
    "renumber 7": b"L07",
    "short-set-time 2027-01-31T08:05:09": b"m08:05:09",
    "short-divider 7 25": b"O070025",
    "short-clear-counter 7": b"R07",
    "reset": b"T",
    "readers off": b"V1",
    "cursor 5": b"W05",
    "short-aux-send LOT 42": b"XLOT 42",
    "ping": b"Z",
    "raw P1": b"P1",
    "raw p1": b"p1",
    "raw Y1": b"Y1",
}

FULL_TIME = {"time": "2026-03-02T15:22:07+01:00", "text": "15:22:07-02:03:26"}
#: The console line, what follows ESC, the answer and the result. `#` stands for a tag.
READS = [
    ("get-keyboard", b"NRE#\x1bNCB", b"\x18B10", {"typing": False, "function_keys": True}),
    (
        "get-barcode-decoder",
        b"NRE#\x1bNBE",
        b"\x1d\x1b-y3F10M",
        {"symbologies": ["code39", "i25"], "i25_length": "10", "checks": None, "prefix": None},
    ),
    ("get-outputs", b"NSC", b"\x19C011", {"states": [False, True, True]}),
    ("get-output 31", b"NSD31", b"\x19D311", {"number": 31, "on": True}),
    ("get-lamps", b"NSG", b"\x19G100000", {"states": [True] + [False] * 5}),
    ("get-lamp 5", b"NSH05", b"\x19H050", {"number": 5, "on": False}),
    ("get-inputs-enabled", b"NEB", b"\x1fB0", {"enabled": False}),
    ("get-input-mask", b"NEE", b"\x1fE100", {"enabled": [False, True, True]}),
    ("get-divider 2", b"NEG02", b"\x1fG020025", {"input": 2, "divider": 25}),
    ("get-inputs", b"NEH", b"\x1fH100", {"states": [True, False, False]}),
    ("get-input 12", b"NEX12", b"\x1fX121", {"input": 12, "state": True}),
    ("get-counter 1", b"NEW01", b"\x1fW010019", {"input": 1, "count": 19}),
    ("take-counter 1", b"NRE#\x1bNEI01", b"\x1fI019999", {"input": 1, "count": 9999}),
    ("get-cadence-mode", b"NEM", b"\x1fM10", {"on": True, "edge": "falling"}),
    ("get-cadence-thresholds", b"NEO", b"\x1fO0050,0025", {"low": 5, "high": 2.5}),
    ("get-cadence-thresholds", b"NEO", b"\x1fO00500025", {"low": 5, "high": 2.5}),
    ("get-cadence-filter", b"NEQ", b"\x1fQ02030100", {"low_cycles": 2, "high_cycles": 3, "rest": 10}),
    ("get-cadence-filter", b"NEQ", b"\x1fQ102030100", {"low_cycles": 2, "high_cycles": 3, "rest": 10}),
    ("get-cycle-time", b"NER", b"\x1fR0123", {"seconds": 12.3}),
    ("get-cadence", b"NES", b"\x1fS1", {"cadence": "high"}),
    ("get-aux-buffer B", b"NRE#\x1bNPGB", b"\x12GB050", {"port": "B", "percent": 50}),
    (
        "get-aux A",
        b"NRE#\x1bNPZA",
        b"\x12ZA96007E120DB1",
        {
            "port": "A",
            "baud": 9600,
            "format": "7E1",
            "flow": "xon-xoff",
            "terminator": "0D",
            "use": "barcode",
            "preamble": True,
        },
    ),
    ("get-analog 1", b"NNA1", b"\x10A1-05000", {"input": 1, "value": -0.5, "unit": "V", "quality": "good"}),
    ("get-analog-thresholds 0", b"NNC0", b"\x10C0-12000+00029", {"input": 0, "low": -1.2, "high": 0.0029}),
    ("get-analog-period 0", b"NNE0", b"\x10E0060", {"input": 0, "seconds": 60}),
    ("get-analog-hysteresis 1", b"NNG1", b"\x10G100030", {"input": 1, "volts": 0.003}),
    ("get-clock-short", b"NHC", b"`15:22-02", {"time": "2026-03-02T15:22:00+01:00", "text": "15:22-02"}),
    ("get-clock", b"NHE", b"`15:22:07-02:03:26", FULL_TIME),
    ("get-clock", b"NHE", b"`00:00:00-00:00:00", {"time": None, "text": "00:00:00-00:00:00"}),
    (
        "get-rule 1",
        b"NRE#\x1bNRD1",
        b"\x1cD1\x18a@\x1bNbA010@\x1bNACerreur!!!",
        {
            "slot": 1,
            "event": {"type": "key", "key": "F1", "pressed": True},
            "commands": ["NbA010", "NACerreur!!!"],
        },
    ),
    ("get-rule 2", b"NRE#\x1bNRD2", b"\x1cD2", {"slot": 2, "event": None, "commands": []}),
    ("fetch-last", b"B", b"\x06", {"raw": "3031060d"}),
    ("short-get-counter 7", b"F07", b"\x1fW070019", {"input": 7, "count": 19}),
    ("short-get-input 7", b"G07", b"\x1fX070", {"input": 7, "state": False}),
    ("short-get-clock", b"n", b"`15:22:07-02:03:26", FULL_TIME),
    ("raw NEW01", b"NEW01", b"\x1fW010019", {"answer": "W010019"}),
    ("raw NCB", b"NRE#\x1bNCB", b"\x18B10", {"answer": "B10"}),
]

WORKED_EXAMPLES = {
    "remap-keys A F F1": b"NCFAFa",
    "remap-keys A H F1 save=on": b"NCEAHa",
    "message OP: length=7": b"NAOC007DOP:",
    "message OP: length=2": b"NAOC002DOP:",
    "message BONJOUR line=3 column=5": b"NAOB0305DBONJOUR",
    "write-later 12 bonjour": b"NAS012\x1bNACbonjour",
    "clock-display minutes": b"NAL1",
    "entry-zone 2 1 length=35": b"NAF020135",
    "barcode-decoder symbologies=code39,i25 i25_length=10 save=on": b"NBD\x1b-y3F10M",
    "inputs on": b"NEA0",
    "divider 1 1000": b"NEF011000",
    "badge-reader on": b"NMA0",
    "aux-terminator A 0D": b"NPDA0D",
    "inject barcode 1234": b"NRA\x1d1234",
    'rule 1 "key F1" "buzz 1; write erreur!!!"': b"NRC1\x18a@\x1bNbA010@\x1bNACerreur!!!",
    'batch "buzz 1; write erreur!!!"': b"NRF@\x1bNbA010@\x1bNACerreur!!!",
    "later 12 buzz 1": b"NRG120\x1bNbA010",
}


def config(bus="", **devices):
    toml = f'[server]\ntimezone = "Europe/Paris"\n[bus.shop]\nprotocol = "osys"\nport = "sim://"\n{bus}\n'
    for address, (name, keys) in enumerate((devices or {"door": ""}).items(), 1):
        toml += f'[device.{name}]\nbus = "shop"\naddress = {address}\nset_clock = false\n{keys}\n'
    return toml


class Bench:
    """Terminals that acknowledge what the manual says they do, and give the answer they are told to."""

    def __init__(self, rig, bus="", **devices):
        self.answer, self.waiting, self.absent = None, [], set()
        self.rig = rig(config(f'checksum = "none"\nconfirm = false\n{bus}', **devices), self._reply)
        self.rig.run(0.3)

    def call(self, line, answer=None):
        self.answer = answer
        self.rig.sent.clear()
        return self.rig.call(line)

    def send(self, line, answer=None):
        self.call(line, answer)
        return self.sent

    @property
    def sent(self):
        """The frames of the last call, without polls and presence checks, and with `#` for a tag."""
        frames = [frame for frame in self.rig.sent if frame[2:] not in (b"\x1bA\r", b"\x1bZ\r")]
        return [re.sub(rb"^(..\x1bNRE)\d+", rb"\1#", frame) for frame in frames]

    def refuses(self, line):
        with pytest.raises(BadRequest):
            self.call(line)
        self.rig.run(0.1)
        return self.sent == []

    def hear(self, message):
        self.waiting.append(message)
        self.rig.run(0.3)
        return self.rig.events()[-1]

    def _reply(self, frame):
        number, message = frame[:2], frame[2:-1]
        if number in (b"00", *self.absent) or not re.match(rb"\x1b[^LTPpY]", message):
            return None
        if message == b"\x1bA":
            return number + self.waiting.pop(0) + b"\r" if self.waiting else None
        if message == b"\x1bZ":
            return number + b"\r"
        if tagged := re.match(rb"\x1bNRE(\d+)", message):
            return number + b"\x16" + tagged[1] + (self.answer or b"\x1c\x06") + b"\r"
        return number + (self.answer or b"\x06") + b"\r"


@pytest.fixture
def bench(rig):
    return Bench(rig)


@pytest.fixture
def shop(rig):
    shop = rig(config())
    shop.run(1)
    return shop


def several(payloads):
    return payloads if isinstance(payloads, tuple) else (payloads,)


def code_of(line, payload):
    if not line.startswith("confirmed"):
        payload = payload.removeprefix(b"NRE#\x1b")
    return payload[: 3 if payload.startswith(b"N") else 1].decode()


def tabled():
    """Each command name in the tables, with each code that it sends."""
    rows = [(line, payload) for line, payloads in ORDERS.items() for payload in several(payloads)]
    return {(line.split()[0], code_of(line, payload)) for line, payload, *_ in rows + READS}


def test_every_code_of_the_manual_is_declared_and_in_the_tables():
    codes = set(MANUAL_CODES.split()) - {POLL}
    assert {code for command in COMMANDS for code in command.code.split()} == codes - ONLY_RAW
    assert {code for _, code in tabled()} == codes


def test_every_declared_command_is_in_the_tables_under_its_own_codes():
    declared = {(command.name, code) for command in COMMANDS for code in command.code.split()}
    assert declared == {(name, code) for name, code in tabled() if name != "raw"}
    assert {command.name for command in COMMANDS if not command.code} == {
        "ask",
        "plain-text",
        "clock-text",
        "raw",
    }


def test_a_is_the_poll(bench):
    assert b"01\x1bA\r" in bench.rig.sent


@pytest.mark.parametrize("line", ORDERS)
def test_an_order_sends_the_manuals_bytes(bench, line):
    sent = bench.send(f"door {line}")
    expected = [b"01\x1b" + payload + b"\r" for payload in several(ORDERS[line])]
    if line == "ping":  # `sent` leaves out presence checks, which are the same frame.
        sent = [frame for frame in bench.rig.sent if frame != b"01\x1bA\r"]
    assert sent == expected


@pytest.mark.parametrize(("line", "payload", "answer", "result"), READS, ids=[row[0] for row in READS])
@pytest.mark.parametrize("delimiters", ["osys", "pic"])
def test_a_read_sends_the_manuals_bytes_and_decodes_the_answer(
    rig, delimiters, line, payload, answer, result
):
    bench = Bench(rig, f'delimiters = "{delimiters}"')
    if delimiters == "pic":
        answer = answer.translate(bytes.maketrans(b"\x18\x19\x1c\x1d\x1e\x1f\x10", b"^_{|}~a"))
    before = len(bench.rig.events())
    assert bench.call(f"door {line}", answer) == result
    assert bench.sent == [b"01\x1b" + payload + b"\r"]
    assert [event["type"] for event in bench.rig.events()[before:]] == ["counter"] * payload.endswith(
        b"NEI01"
    )


@pytest.mark.parametrize(
    ("line", "frame"),
    [
        ("plain-text BONJOUR", b"01BONJOUR\r"),
        ("plain-text 14:22:07", b"0114:22:07 \r"),
        ("clock-text 14:22:07", b"0114:22:07\r"),
    ],
)
def test_bare_text_has_no_esc_and_sets_the_clock_zone_only_on_purpose(bench, line, frame):
    assert bench.send(f"door {line}") == [frame]


def test_ask_places_the_entry_zone_under_the_prompt_and_puts_it_back(bench):
    bench.rig.sent.clear()
    call = bench.rig.start("door ask Lot? length=6")
    bench.rig.run(0.5)
    event = bench.hear(b"\x1c42")
    assert call.result == {"type": "keyboard", "text": "42", "event_id": event["id"]}
    assert bench.sent == [
        b"01\x1bNAQB0201C06D\r",
        b"01\x1bNRE#\x1bNAPA0B0101C080DLot?\r",
        b"01\x1bNAF010180\r",
    ]


def test_an_answer_that_cannot_be_read_is_an_error(bench):
    with pytest.raises(Refused, match="cannot be read"):
        bench.call("door get-counter 1", b"\x1fW0119")


# The manual's worked examples


@pytest.mark.parametrize("line", WORKED_EXAMPLES)
def test_a_worked_example_comes_out_as_printed(bench, line):
    assert bench.send(f"door {line}") == [b"01\x1b" + WORKED_EXAMPLES[line] + b"\r"]


@pytest.mark.parametrize(("length", "line"), [(7, "OP:    xxx"), (2, "OPxxxxxxxx")])
def test_a_message_is_padded_or_cut_to_its_length(shop, length, line):
    shop.call("door display xxxxxxxxxx")
    shop.call(f"door message OP: length={length}")
    assert shop.bus.devices["door"].screen.visible()[0].rstrip() == line
    assert shop.simulators["door"].state()["screen"][0].rstrip() == line


@pytest.mark.parametrize("acknowledgement", [b"\x1c\x06", b"\x1cACK"])
def test_session_10_confirms_an_order(rig, clock, acknowledgement):
    clock.wall_offset = 0.95  # Tags count on from the clock's tenths of a second.
    bench = Bench(rig)
    assert bench.call("door confirmed write bonjour", acknowledgement) == {}
    assert b"01\x1bNRE10\x1bNACbonjour\r" in bench.rig.sent
    assert bench.rig.events("keyboard") == []


def test_session_107_brings_back_a_count(rig, clock):
    clock.wall_offset = 10.65
    bench = Bench(rig)
    bench.rig.start("door get-counter 1")
    bench.rig.run(0.2)  # Still unanswered, so a second read needs a tag.
    assert bench.call("door get-counter 1", b"\x1fW010019") == {"input": 1, "count": 19}
    assert b"01\x1bNRE107\x1bNEW01\r" in bench.rig.sent


def test_f1_on_the_tenth_at_15_22_is_stamped(bench):
    event = bench.hear(b"\x18a`15:22-10")
    assert (event["data"]["key"], event["device_time"]) == ("F1", "2026-02-10T15:22:00+01:00")


def test_extended_substitution_spells_esc_and_doubles_a_backslash(bench):
    assert bench.send(r'door aux-send A "\\é"') == [b"01\x1bNPAA\\e\r"]
    bench.call("door aux-substitution extended")
    assert bench.send(r'door aux-send A "\u001b\\é\r\n"') == [b"01\x1bNPAA\\x1B\\\\\\xE9\x1e\x1d\r"]
    assert bench.hear(b"\x12A\\x1B")["data"] == {"text": "\x1b", "port": "A"}


# Refusals


@pytest.mark.parametrize(
    "line",
    [
        *("buzz 0", "buzz 100", "buzz 0.15", "output 32 on", "output 1 on seconds=0", "lamp 8 on"),
        *("output 1 on seconds=100", "get-lamp 6", "output-and-lamp 8 on", "lamps 010101010", "outputs 012"),
        *("input 32 on", "short-input 8 on", "divider 1 0", "divider 1 10000", "cadence-thresholds 1000 1"),
        *("cadence-filter 0 1", "get-analog 2", "analog-thresholds 0 -1.3 0", "analog-thresholds 0 1 0.5"),
        *("analog-period 0 1000", "analog-hysteresis 0 -0.1", "aux-send E x", "aux-setup A 38400"),
        *("aux-terminator A 100", r'aux-send A "\u001b"', "aux-send A " + "œ" * 86, "barcode-decoder"),
        *("barcode-decoder i25_length=1", "remap-keys H A F1", "remap-keys A H F16", "remap-keys A Z z"),
        *("write-later 0 x", "entry-zone 1 1 length=81", "entry-zone 1 1 length=2 text=123", "renumber 32"),
        *("degraded-mode on seconds=100", "degraded-question 123456789", "degraded-greeting " + "œ" * 9),
        *("set-clock 1999-12-31", "set-clock 2099-12-31T23:30:00Z", "set-clock 0001-01-01T00:00+12:00"),
        *("get-rule 9", "later 1000 buzz-stop", "later 1 get-inputs", "later 1 reset", "later 1 buzz 0"),
        *("batch ;", "batch write " + "x" * 76, "inject key F16", "inject input 32 on", "inject smoke 1"),
        *("batch write a@b", 'rule 1 "barcode a@b" buzz-stop', "batch write ＠"),
    ],
)
def test_what_the_terminal_cannot_take_is_refused_and_nothing_is_sent(bench, line):
    assert bench.refuses(f"door {line}")


def test_a_list_may_take_all_80_characters(bench):
    assert bench.send("door batch write " + "x" * 75) == [b"01\x1bNRF@\x1bNAC" + b"x" * 75 + b"\r"]


def test_every_number_is_refused_just_past_its_range():
    for command in COMMANDS:
        for argument in command.arguments:
            if isinstance(argument, Integer | Number):
                step = Decimal(str(getattr(argument, "step", None) or 1))
                for value in (Decimal(str(argument.low)) - step, Decimal(str(argument.high)) + step):
                    with pytest.raises(BadRequest, match=f"^{argument.name} must be"):
                        command.check(example_arguments(command) | {argument.name: str(value)})


# Text


def example_arguments(command):
    return parse_call(COMMANDS, f"{command.name} {command.example}")[1]


TEXT_ARGUMENTS = [
    (command.name, argument.name)
    for command in COMMANDS
    for argument in command.arguments
    if isinstance(argument, Text) and command.name != "raw"
]
awkward_text = st.lists(
    st.sampled_from(["\r", "\n", "\x1b", "\x1bT", "@", "＠", "\0", "\x85", "␍", ";", '"', "\\"])
    | st.characters(),
    min_size=1,
    max_size=6,
).map("".join)


@pytest.mark.parametrize(("name", "argument"), TEXT_ARGUMENTS)
@pytest.mark.parametrize("substitution", ["standard", "extended"])
def test_text_never_ends_a_frame_or_starts_a_command(rig, name, argument, substitution):
    bench = Bench(rig, door=f'aux_substitution = "{substitution}"')
    command, door = COMMANDS.find(name), bench.rig.bus.devices["door"]

    def shapes(text):
        """The bytes that give each frame its structure."""
        nested = f"write {json.dumps(text)}"
        value = {"event": f"barcode {text}", "command": nested, "commands": nested}.get(argument, text)
        bench.rig.sent.clear()
        door.mirror.forget()
        given = example_arguments(command) | {argument: value} | ({"timeout": 0.1} if name == "ask" else {})
        call = Outcome(command.run(door, given))
        bench.rig.until(lambda: call.done)
        with suppress(Timeout):  # Nobody answers `ask`.
            call.check()
        structure = rb"[\0\r\n\x1b\x7f-\xff@]" if name in ("rule", "batch") else rb"[\0\r\n\x1b\x7f-\xff]"
        return [re.findall(structure, frame) for frame in bench.sent]

    harmless = shapes("x")
    assert harmless

    @settings(max_examples=25)
    @given(awkward_text)
    def check(text):
        try:
            assert shapes(text) == harmless
        except BadRequest:
            assert bench.sent == []

    check()


def test_accents_are_dropped(bench):
    assert bench.call("door display Opération") == {"shown": "Operation"}
    assert bench.sent == [b"01\x1bNAPA0B0101C080DOperation\r"]


def test_events_inside_commands_use_the_pic_delimiters(rig):
    bench = Bench(rig, 'delimiters = "pic"')
    events = {
        "key F1": b"^a",
        "keyboard 1": b"{1",
        "barcode 1": b"|1",
        "badge 1": b"}1",
        "input 1 on": b"~Z011",
    }
    for event, message in events.items():
        assert bench.send(f"door inject {event}") == [b"01\x1bNRA" + message + b"\r"]


def test_port_letters_are_read_again_once_every_port_sends_its_own(bench):
    for port, preamble, data in [
        ("A", "off", {"text": "B1", "port": None}),
        ("C", "on", {"text": "B1", "port": None}),
        ("A", "on", {"text": "1", "port": "B"}),
    ]:
        bench.call(f"door aux-setup {port} 9600 preamble={preamble}")
        assert bench.hear(b"\x12B1")["data"] == data


def test_a_rule_for_a_port_with_no_preamble_has_no_port_letter(rig):
    bench = Bench(rig, door="aux_preamble = false")
    assert bench.send('door rule 1 "aux A OK" buzz-stop') == [b"01\x1bNRC1\x12OK@\x1bNbB\r"]


# Models and broadcasts


@pytest.mark.parametrize(
    ("model", "length", "columns", "last_line"),
    [
        ("TR22", b"032", 16, 20),
        ("TR60", b"020", 20, 16),
        *((m, b"080", 40, 8) for m in ("TR80", "TR100", "TR110")),
    ],
)
def test_each_model_knows_its_screen(rig, model, length, columns, last_line):
    bench = Bench(rig, door=f'model = "{model}"')
    assert bench.send("door display A") == [b"01\x1bNAPA0B0101C" + length + b"DA\r"]
    assert bench.call("door display " + "x" * (columns + 1)) == {"shown": "x" * columns + "\nx"}
    assert bench.call(f"door write-at {last_line} {columns} AB") == {"shown": "A"}
    assert bench.refuses(f"door write-at {last_line + 1} 1 A")
    assert bench.refuses(f"door write-at 1 {columns + 1} A")
    assert bench.refuses(rf"door display A\nB line={last_line}")
    assert bench.refuses(f"door cursor {int(length) + 1}")


def test_a_broadcast_is_one_frame_to_00(rig):
    bench = Bench(rig, door="", press="")
    assert bench.send("shop:all display Pause") == [b"00\x1bNAPA0B0101C080DPause\r"]
    assert [device.screen.text.rstrip() for device in bench.rig.bus.devices.values()] == ["Pause"] * 2


def test_no_read_is_declared_as_a_broadcast():
    reads = {line.split()[0] for line, *_ in READS} - {"raw"}
    assert [name for name in (*reads, "reset", "renumber", "ask") if COMMANDS.find(name).broadcast] == []


def test_a_broadcast_text_is_laid_out_for_each_model(rig):
    shop = rig(config(door='model = "TR22"', press='model = "TR80"'))
    shop.run(1)
    shop.call(r"shop:all display A\nB")
    shop.run(0.5)
    for simulator in shop.simulators.values():
        assert [line.rstrip() for line in simulator.state()["screen"]] == ["A", "B"]


def test_a_broadcast_to_mixed_models_passes_over_an_absent_terminal(rig):
    bench = Bench(rig, door='model = "TR22"', press="")
    bench.absent.add(b"01")
    assert b"02\x1bNAPA0B0101C080DA\r" in bench.send("shop:all display A")


def test_a_broadcast_that_misses_one_screen_goes_to_none(rig):
    assert Bench(rig, door="", press='model = "TR22"').refuses("shop:all write-at 1 17 A")


def test_a_broadcast_to_ports_follows_the_terminals_substitution(rig):
    bench = Bench(rig, door='aux_substitution = "extended"')
    assert bench.send(r'shop:all aux-send A "\\"') == [b"00\x1bNPAA\\\\\r"]


# raw


@pytest.mark.parametrize(
    "payload",
    [
        *("", "\x1b", "NACa\rb", "NACa\nb", "NAC\0", "NACé", "A", "NRE1\x1bNCB", "TEST", "BONJOUR", "ZUT"),
        *("L02", "L00", "L32", "L7", "NRG1\x1bL02", "NRG1\x1bT", "NRF@\x1bT@text", "NAS001\x1bB"),
        *("NRF@\x1bNbB@\x1bNCB", "NRF@\x1bNRD1", "NRC1\x18a@\x1bNPZA", "NRF@\x1bNRE1\x1bNbB"),
    ],
)
def test_raw_refuses_what_could_break_a_frame_or_lose_an_event(rig, payload):
    assert Bench(rig, door="", press="").refuses(f"door raw {json.dumps(payload)}")


@pytest.mark.parametrize("payload", ["T", "B", "Z", "L05", "NEW01", "NHE", "NRB1x", "NRF@\x1bNEI01"])
def test_raw_does_not_broadcast_what_is_for_one_terminal(bench, payload):
    assert bench.refuses(f"shop:all raw {json.dumps(payload)}")


@pytest.mark.parametrize(
    ("line", "frame"),
    [
        (r'door raw "\u001bNAA1"', b"01\x1bNAA1\r"),
        (r'door raw "NBD\u001b-y3F"', b"01\x1bNBD\x1b-y3F\r"),
        ("door raw L07", b"01\x1bL07\r"),
        ("shop:all raw NAA1", b"00\x1bNAA1\r"),
    ],
)
def test_raw_sends_the_rest_as_typed(bench, line, frame):
    assert bench.send(line) == [frame]


def test_a_raw_reset_first_fetches_the_waiting_messages(bench):
    bench.waiting += [b"\x1d1", b"\x1d2", b"\x1d3"]
    bench.rig.until(lambda: len(bench.waiting) == 2)
    assert bench.send("door raw T") == [b"01\x1bT\r"]
    assert len(bench.rig.events("barcode")) == 3


def test_a_raw_counter_read_is_stored(bench):
    bench.call("door raw NEI01", b"\x1fI010019")
    assert [event["data"] for event in bench.rig.events("counter")] == [{"input": 1, "count": 19}]


@pytest.mark.parametrize(
    ("payload", "message", "text"),
    [("NCG1", b"\x1cv", ""), ("NPH1", b"\x12A\\x1B", "\x1b"), ("NPBA096007E100", b"\x12ABC", "ABC")],
)
def test_a_raw_setting_changes_how_later_messages_read(bench, payload, message, text):
    bench.call(f"door raw {payload}")
    assert bench.hear(message)["data"]["text"] == text


# Against the simulators


@pytest.mark.parametrize("command", list(COMMANDS), ids=lambda command: command.name)
def test_every_example_runs_on_a_simulated_terminal(shop, command):
    call = shop.start(f"door {command.name} {command.example}")
    if command.name == "ask":
        shop.run(1)
        shop.simulators["door"].enter("12")
    shop.until(lambda: call.done)
    call.check()


@pytest.mark.parametrize(
    ("order", "read", "result"),
    [
        ("keyboard off", "get-keyboard", {"typing": False, "function_keys": True}),
        ("short-keyboard off", "get-keyboard", {"typing": False, "function_keys": False}),
        ("function-keys-only on", "get-keyboard", {"typing": False, "function_keys": True}),
        (
            "barcode-decoder checks=send-check prefix=on save=on",
            "get-barcode-decoder",
            {"checks": ["send-check"], "prefix": True},
        ),
        ("outputs 01000000", "get-outputs", {"states": [False, True] + [False] * 6}),
        ("output 3 on", "get-output 3", {"on": True}),
        ("lamps 010000", "get-lamps", {"states": [False, True] + [False] * 4}),
        ("output-and-lamp 3 on", "get-lamp 3", {"on": True}),
        ("short-output 3 on", "get-output 3", {"on": True}),
        ("inputs on", "get-inputs-enabled", {"enabled": True}),
        ("short-inputs off", "get-inputs-enabled", {"enabled": False}),
        ("input-mask 10000000", "get-input-mask", {"enabled": [True] + [False] * 7}),
        ("input 0 off", "get-input-mask", {"enabled": [False] + [True] * 7}),
        ("divider 2 25", "get-divider 2", {"divider": 25}),
        ("short-divider 2 25", "get-divider 2", {"divider": 25}),
        ("cadence on edge=rising", "get-cadence-mode", {"on": True, "edge": "rising"}),
        ("cadence-thresholds 5 2.5", "get-cadence-thresholds", {"low": 5, "high": 2.5}),
        (
            "cadence-filter 2 3 rest=4.5",
            "get-cadence-filter",
            {"low_cycles": 2, "high_cycles": 3, "rest": 4.5},
        ),
        (
            "aux-setup B 19200 format=8N2 flow=rts-cts",
            "get-aux B",
            {"baud": 19200, "format": "8N2", "flow": "rts-cts"},
        ),
        ("aux-setup B 300 preamble=off", "get-aux B", {"baud": 300, "preamble": False}),
        ("aux-use B barcode", "get-aux B", {"use": "barcode"}),
        ("aux-terminator B 03", "get-aux B", {"terminator": "03"}),
        ("analog-thresholds 1 -0.5 1.1", "get-analog-thresholds 1", {"low": -0.5, "high": 1.1}),
        ("analog-period 1 60", "get-analog-period 1", {"seconds": 60}),
        ("analog-hysteresis 1 0.0125", "get-analog-hysteresis 1", {"volts": 0.0125}),
        ("set-clock 2027-01-31T08:05:09", "get-clock", {"time": "2027-01-31T08:05:09+01:00"}),
        (
            'rule 2 "badge 42" "buzz 1"',
            "get-rule 2",
            {"event": {"type": "badge", "text": "42"}, "commands": ["NbA010"]},
        ),
        ('batch "lamp 1 on; divider 1 7"', "get-divider 1", {"divider": 7}),
        ("confirmed divider 1 7", "get-divider 1", {"divider": 7}),
    ],
)
def test_a_read_gives_back_what_an_order_set(shop, order, read, result):
    shop.call(f"door {order}")
    answer = shop.call(f"door {read}")
    assert {key: answer[key] for key in result} == result


def test_taking_a_counter_clears_it(shop):
    for line in ("inputs on", "divider 1 100", "edges 1 rising"):
        shop.call(f"door {line}")
    shop.simulators["door"].pulse(1, 19)
    reads = ("get-counter", "short-get-counter", "take-counter", "get-counter")
    assert [shop.call(f"door {read} 1")["count"] for read in reads] == [19, 19, 19, 0]


def test_text_stops_at_an_entry_zone_placed_with_the_cursor(shop):
    shop.call("door cursor 5")
    assert shop.call("door message ABCDEFGH mode=to-entry-zone") == {"shown": "ABCD"}
    assert shop.simulators["door"].state()["screen"][0].rstrip() == "ABCD"
