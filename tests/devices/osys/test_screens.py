"""`ask`, `display` and a model's limits, against simulated terminals on a polled line and on Ethernet."""

import random
from contextlib import suppress

import pytest
from twisted.internet.address import IPv4Address
from twisted.internet.defer import CancelledError, Deferred, succeed

from osysd.bus.family import Context
from osysd.config import parse
from osysd.core.errors import BadRequest, Busy, Offline, OsysdError, Timeout
from osysd.core.events import Event
from osysd.devices.osys.ethernet.listener import EthernetBus
from osysd.devices.osys.simulator.dialect import Dialect
from osysd.devices.osys.simulator.ethernet import SimulatedEthernetTerminal
from osysd.devices.osys.simulator.terminal import SimulatedTerminal
from tests.rig import Pipe, Rig, open_journal

POLLED = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\nbaud = 9600\n'
ETHERNET = '[bus.shop]\nprotocol = "osys-ethernet"\nlisten = "tcp:7001"\n'
DOOR = '[device.door]\nbus = "shop"\naddress = 1\n'


class EthernetRig(Rig):
    def __init__(self, clock, folder, toml):
        self.clock, self.sent = clock, []
        config = parse(toml, folder / "osysd.toml")
        self.journal = open_journal(clock, config.journal)
        self.bus = EthernetBus(Context(self, clock, self.journal, config.server.zone), config.buses["shop"])
        self.bus.start()
        door = SimulatedTerminal(
            clock, 1, config.buses["shop"].devices["door"].model, Dialect(seven_bit=False)
        )
        self.simulators = {"door": door}
        self.far = SimulatedEthernetTerminal(clock, door, ack=True)
        near = self.bus.buildProtocol(IPv4Address("TCP", "127.0.0.1", 4000))
        near.makeConnection(self)
        self.far.makeConnection(Pipe(lambda data: clock.callLater(0.002, near.dataReceived, data)))

    def listenTCP(self, *arguments, **options):
        return self

    def writeSomeData(self, data):
        self.sent.append(data)
        self.clock.callLater(0.002, self.far.dataReceived, data)
        return len(data)


@pytest.fixture(params=["polled", "ethernet"])
def shop(request, rig, clock, tmp_path):
    def make(keys="", prepare=lambda door: None, settle=3):
        polled = request.param == "polled"
        shop = rig(POLLED + DOOR + keys) if polled else EthernetRig(clock, tmp_path, ETHERNET + DOOR + keys)
        prepare(shop.simulators["door"])
        shop.run(settle)
        return shop, shop.simulators["door"]

    return make


def screen(door):
    return [line.rstrip() for line in door.state()["screen"]]


def restart(shop, door):
    door.set_power(False)
    door.set_power(True)
    shop.until(lambda: not door.buffer)  # Its INIT has been fetched.
    shop.run(4)


def written(shop, line):
    """The display commands that a call sends, without the line's own markers."""
    shop.sent.clear()
    shop.call(line)
    payloads = [frame[3 : frame.index(b"\r")] for frame in shop.sent]
    return [payload for payload in payloads if payload.startswith(b"NA") and payload != b"NAPA3D"]


def zone(door):
    return door.display._entry_start, door.display.entry_length


# ask


def test_entries_made_before_the_prompt_showed_do_not_answer_it(shop):
    shop, door = shop()
    for number in range(20):
        door.scan(f"OLD-{number}")
    asking = shop.start("door ask Quantite?")
    shop.until(lambda: "Quantite?" in door.display._cells)
    door.scan("NEW")
    shop.until(lambda: asking.done)
    assert asking.result["text"] == "NEW"
    assert len(shop.events("barcode")) == 21


def test_an_answer_comes_with_its_flags(shop):
    shop, _ = shop()
    asking = shop.start("door ask Badge?")
    shop.run(1)
    event = Event("badge", {"text": "7"}, flags=("possible_duplicate",))
    shop.bus.devices["door"].prompt.offer(event, succeed(9))
    shop.run(1)
    assert asking.result == {"type": "badge", "text": "7", "event_id": 9, "flags": ["possible_duplicate"]}


@pytest.mark.parametrize("setup", ['"display Badgez"', '"clear", "entry-zone 1 30", "write Badgez"'])
def test_a_restart_during_ask_shows_the_prompt_again(shop, setup):
    shop, door = shop(f"setup = [{setup}]")
    asking = shop.start("door ask Quantite? length=4")
    shop.run(1)
    door.set_power(False)
    door.set_power(True)
    door.swipe("BLIND")
    shop.run(5)
    assert (screen(door), zone(door), asking.done) == (["Quantite?", ""], (40, 4), False)
    door.enter("12")
    shop.run(1)
    assert asking.result["text"] == "12"


@pytest.mark.parametrize("cause", ["timeout", "replaced", "cancelled"])
def test_a_question_cut_short_puts_the_screen_and_the_zone_back(shop, cause):
    shop, door = shop()
    shop.call("door entry-zone 2 21 length=9")
    shop.call(r"door display OF-42\nLot")
    terminal = shop.bus.devices["door"]
    asking = Deferred.fromCoroutine(
        terminal.commands.find("ask").run(terminal, {"prompt": "Q?", "timeout": 3})
    )
    shop.run(1)
    door.press("4")
    if cause == "cancelled":
        asking.cancel()
    second = shop.start("door ask Again? timeout=1") if cause == "replaced" else None
    shop.run(5)
    failures = []
    asking.addErrback(lambda failure: failures.append(failure.type))
    assert failures == [{"timeout": Timeout, "replaced": Busy, "cancelled": CancelledError}[cause]]
    if second:
        with pytest.raises(Timeout):
            second.check()
    assert (screen(door), zone(door)) == (["OF-42", "Lot"], (60, 9))


@pytest.mark.parametrize("cause", ["cable", "stop", "kill"])
def test_a_question_left_behind_is_taken_away_when_the_terminal_is_back(rig, cause):
    shop = rig(POLLED + DOOR)
    door = shop.simulators["door"]
    shop.run(3)
    asking = shop.start("door ask Quantite?")
    shop.run(1)
    if cause == "cable":
        door.set_cable(False)
        shop.run(30)
        door.set_cable(True)
    else:
        shop = shop.restart(clean=cause == "stop")
    shop.run(10)
    with pytest.raises(Offline):
        asking.check()
    assert (screen(door), zone(door)) == (["", ""], (0, 80))


def test_a_text_written_during_a_question_outlives_it(shop):
    shop, door = shop()
    shop.call("door display OLD")
    asking = shop.start("door ask Q? timeout=2")
    shop.run(1)
    shop.call("door display NEW")
    shop.run(3)
    with pytest.raises(Timeout):
        asking.check()
    assert screen(door) == ["NEW", ""]


@pytest.mark.parametrize("pause", [0, 0.002, 0.01, 0.03, 0.06, 0.1])
def test_a_question_asked_as_the_last_ends_keeps_its_zone(shop, pause):
    shop, door = shop('setup = ["entry-zone 1 30 length=5"]')
    first = shop.start("door ask First?")
    shop.run(1)
    door.enter("1")
    shop.until(lambda: shop.events("keyboard"))
    shop.run(pause)
    second = shop.start("door ask Second? length=7")
    shop.run(1)
    assert (first.result["text"], zone(door)) == ("1", (40, 7))
    door.enter("2")
    shop.run(1)
    assert (second.result["text"], zone(door)) == ("2", (29, 5))


# display


@pytest.mark.parametrize("setup", ['"display Bienvenue"', '"clear", "write Bienvenue", "scroll 3"'])
@pytest.mark.parametrize(
    ("line", "expected"), [("display OF 42", "OF 42"), ("clear", ""), ('batch "display OF 42"', "OF 42")]
)
def test_a_restart_brings_back_the_newest_text_rather_than_the_setups(shop, setup, line, expected):
    shop, door = shop(f"setup = [{setup}]")
    shop.call(f"door {line}")
    restart(shop, door)
    assert screen(door) == [expected, ""]


def test_the_setups_text_stays_where_nothing_newer_was_written(shop):
    shop, door = shop('setup = ["display Bienvenue"]')
    shop.call("door display OF 42 line=2")
    restart(shop, door)
    assert screen(door) == ["Bienvenue", "OF 42"]


@pytest.mark.parametrize("scroll", ["door scroll 3", "door raw NAN03", "shop:all scroll 3"])
@pytest.mark.parametrize(
    "line", ["door display ALERTE", "shop:all display ALERTE", "door confirmed display ALERTE"]
)
def test_display_scrolls_back_to_its_text(shop, scroll, line):
    shop, door = shop()
    shop.call(scroll)
    shop.call(line)
    shop.run(0.5)
    assert screen(door) == ["ALERTE", ""]


def test_display_sends_one_frame_with_what_changed(shop):
    shop, _ = shop()
    assert written(shop, r'door display "Pieces 41\nOF 7"') == [
        b"NAPA0B0101C080DPieces 41" + b" " * 31 + b"OF 7"
    ]
    assert written(shop, r'door display "Pieces 42\nOF 7"') == [b"NAPA0B0109C001D2"]
    assert written(shop, r'door display "Pieces 42\nOF 7"') == [b"NAPA0B0101C001DP"]
    assert written(shop, 'door display "Pieces 42"') == [b"NAPA0B0201C004D"]
    shop.call('door rule 1 "key F1" "buzz 1"')
    assert written(shop, 'door display "Pieces 43"') == [b"NAPA0B0109C001D3"]
    shop.run(61)
    assert written(shop, 'door display "Pieces 43"') == [b"NAPA0B0101C080DPieces 43"]


def test_an_unchanged_text_still_fails_on_a_terminal_that_is_gone(rig):
    shop = rig(POLLED + DOOR)
    shop.run(3)
    shop.call("door display A")
    shop.simulators["door"].set_cable(False)
    with pytest.raises((Offline, Timeout)):
        shop.call("door display A")


@pytest.mark.parametrize("clean", [True, False])
def test_a_rule_that_writes_is_remembered_across_a_restart(rig, clean):
    shop = rig(POLLED + DOOR)
    shop.run(3)
    shop.call('door rule 1 "key F1" "write ERREUR"')
    shop.run(0.1)
    shop = shop.restart(clean)
    shop.run(3)
    shop.call("door display Pieces 1")
    shop.simulators["door"].press("F1")
    shop.call("door display Pieces 2")
    assert screen(shop.simulators["door"]) == ["Pieces 2", ""]


@pytest.mark.parametrize("line", ["write-later 2 ERREUR", "later 2 write ERREUR"])
def test_a_delayed_text_is_overwritten_whole(shop, line):
    shop, door = shop()
    shop.call(f"door {line}")
    shop.call("door display Pieces 1")
    shop.run(3)
    shop.call("door display Pieces 2")
    assert screen(door) == ["Pieces 2", ""]


DISTURBANCES = [
    *("door raw NACraw", "door plain-text bare", "door write-later 1 late", "door later 0.7 write late"),
    *("shop:all display all", "shop:all write all", "door clear", "door scroll 2", "door reset"),
    *('door rule 1 "key F1" "write rule"', "door clear-rule 1", 'door batch "write batch"', "door buzz 1"),
    *("door message zone mode=text-only line=2 length=3", "door ask Q? timeout=0.1"),
]


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_is_always_what_was_asked(shop, seed):
    model, lines, columns = [("TR80", 2, 40), ("TR22", 2, 16), ("TR60", 1, 20), ("TR80", 2, 40)][seed]
    shop, door = shop(f'model = "{model}"')
    chance, rows, partial, checked = random.Random(seed), [" " * columns] * lines, 0, 0
    for _ in range(200):
        roll = chance.random()
        if roll < 0.12:
            line = chance.choice(DISTURBANCES)
            with suppress(OsysdError):
                shop.call(line)
            shop.run(3 if "reset" in line else 0.1)
            if "later" in line:
                shop.call("door display before")
                shop.run(1.5)
        elif roll < 0.14:
            restart(shop, door)
        elif roll < 0.18:
            door.faults.append(chance.choice(["damage", "cut"]))
        door.press("F1")
        if chance.random() < 0.2:
            shop.call("door clear-rule 1")
        for _ in range(chance.randrange(3)):
            row, column = chance.randrange(lines), chance.randrange(columns)
            rows[row] = (
                rows[row][:column] + chance.choice(["A", "7", "  ", "xyz"]) + rows[row][column + 1 :]
            )[:columns]
        text = "\\n".join(rows)
        try:
            sent = written(shop, f'door display "{text}"')
        except OsysdError:
            shop.run(5)
            continue
        assert door.state()["screen"] == rows
        checked += 1
        partial += b"C%03d" % (lines * columns) not in sent[0]
    assert checked > 190 and partial > 60


# Models and options


@pytest.mark.parametrize(
    ("model", "line", "lack"),
    [
        ("TR22", "door output 3 on", "no output 3, only 0 to 2"),
        ("TR22", "door outputs 0001", "no output 3"),
        ("TR22", "door short-output 3 on", "no output 3"),
        ("TR22", "door take-counter 3", "no input 3"),
        ("TR22", "door input-mask 1111", "no input 3"),
        ("TR22", "door scroll-keys on", "no up and down keys"),
        ("TR22", "door aux-send B x", "no port B"),
        ("TR22", "door get-analog 0", "no analog inputs"),
        ("TR22", "shop:all output 3 on", "no output 3"),
        ("TR22", 'shop:all rule 1 "key F1" "output 3 on"', "no output 3"),
        ("TR22", "door confirmed divider 3 5", "no input 3"),
        ("TR60", "door later 1 output 8 on", "no output 8"),
        ("TR80", "door analog-period 0 5", "no analog inputs"),
        ("TR100", "door get-input 8", "no input 8"),
        ("TR110", "door get-aux C", "no port C, only A and D"),
    ],
)
def test_what_a_model_lacks_is_refused(rig, model, line, lack):
    shop = rig(f'{POLLED}{DOOR}model = "{model}"')
    with pytest.raises(BadRequest, match=f"^door is a {model}, which has {lack}"):
        shop.call(line)


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ("", "door get-analog 0"),
        ("", "shop:all aux-send B x"),
        ('model = "TR22"', "door outputs 00100000"),
        ('model = "TR22"', "door lamp 3 on"),
        ('model = "TR110"', "door output 31 on"),
        ('model = "TR60"', "door get-aux C"),
    ],
)
def test_what_a_terminal_may_have_is_sent(shop, keys, line):
    shop, _ = shop(keys)
    outcome = shop.start(line)
    shop.run(1)
    assert isinstance(outcome.result, dict)


def test_a_terminal_without_its_options_is_set_up_once_and_stays_online(shop):
    heard = []

    def remove_options(door):
        respond = door.respond

        def without(request, **how):
            heard.append(request)
            return None if request.startswith((b"\x1bNH", b"\x1bND", b"\x1bNP")) else respond(request, **how)

        door.respond = without

    setup = 'setup = ["stamps on", "aux-setup A 9600", "aux-send A x", "inputs enable", "display Badgez"]'
    shop, door = shop(f'watchdog = 30\naux_substitution = "extended"\n{setup}', remove_options, settle=150)
    assert screen(door) == ["Badgez", ""]
    assert heard.count(b"\x1bNEA0") in (1, 2)  # Coming online and INIT each start it.
    assert shop.events("offline") == []
