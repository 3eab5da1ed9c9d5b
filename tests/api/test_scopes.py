"""A client's scopes, on every front end."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import attrs
import pytest

from osysd.api.access import Client
from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.api.scope import Scope
from osysd.api.web.site import Site
from osysd.config.loader import ConfigError, parse
from osysd.core.events import Event
from osysd.devices.registry import FAMILIES
from tests.api.conftest import TOML, WRITER
from tests.api.test_control import Console
from tests.api.test_web import Exchange

TWO = TOML + '[device.hall1]\nbus = "shop"\naddress = 2\n'
TOKEN = "wall-0123456789abcdef"
PAYROLL = Client("payroll", "read", "p-0123456789abcdef", Scope(consumers=("pay",)))
WALL = {"devices": ("hall*",), "commands": ("display",), "events": ("barcode",)}


@pytest.fixture
def shop(rig):
    shop = rig(TWO)
    for name, simulator in shop.simulators.items():
        shop.bus.devices[name].attach_simulator(simulator)
    shop.run(3)
    return shop


@pytest.fixture
def grant(gateway):
    def grant(**scopes):
        gateway.access.clients = (WRITER, PAYROLL, Client("wall", "write", TOKEN, Scope(**scopes)))
        gateway.drop_revoked()

    return grant


@pytest.fixture
def sign_in(gateway):
    def sign_in(token=TOKEN):
        console = Console(FrontEnd(gateway, "control", ControlProtocol))
        assert console.ask(f"auth {token}")[0].startswith("OK")
        return console

    return sign_in


@pytest.fixture
def http(gateway, clock):
    site = Site(gateway, clock)
    return lambda *words, **more: Exchange(site, clock, *words, Authorization=f"Bearer {TOKEN}", **more)


def enter(shop, times=1):
    for _ in range(times):
        for device in ("door", "hall1"):
            events = [Event(type, {"text": f"{device}-{type}"}) for type in ("badge", "barcode")]
            shop.journal.append("shop", device, events)
    shop.run(1)


def texts(lines):
    return [json.loads(line[6:])["data"].get("text") for line in lines if line.startswith("EVENT")]


@pytest.mark.parametrize(
    ("scopes", "line"),
    [
        *(
            ({"devices": ("hall*",)}, line)
            for line in (
                *("call door buzz", "call door ping", "call nowhere ping", "help door"),
                *("call shop:all buzz", "call hall1 raw NbA", "call hall1 renumber 1"),
                *("subscribe device=door", "trace shop", "audit", "reload", "accept-clock", "forget old"),
            )
        ),
        ({"devices": ("hall*", "shop:all")}, "call shop:all buzz"),
        ({"devices": ("hall*", "door")}, "call shop:all buzz"),
        *(
            ({"commands": ("display", "raw", "rule", "batch", "later", "confirmed", "write")}, line)
            for line in (
                *("call door output 1 on", "call door get-inputs", "call door raw NSB11"),
                *(
                    'call door rule 1 "key F1" "write a; output 1 on"',
                    'call door batch "write a;OUTPUT 1 on"',
                ),
                *("call door later 1 output 1 on", "call door confirmed output 1 on"),
                *("call door later 1 inject badge 1", "call door sim-scan 1", "call shop:all output 1 on"),
            )
        ),
        *(
            ({"events": ("barcode",)}, line)
            for line in (
                *("call door ask Who?", "call door fetch-last", "call door inject badge 1"),
                *("call door later 1 inject badge 1", 'call door rule 1 "badge 1" buzz'),
                *("call door get-rule 1", "call door sim-state", "subscribe type=badge,barcode"),
            )
        ),
        ({"events": ()}, "subscribe"),
        ({"consumers": ("wall",)}, "subscribe consumer=other"),
        ({"consumers": ("wall",)}, "forget other"),
        ({}, "subscribe consumer=pay"),
        ({}, "forget pay"),
    ],
)
def test_what_a_scope_forbids(grant, sign_in, scopes, line):
    grant(**scopes)
    assert sign_in().ask(line)[0].startswith("ERR forbidden")


@pytest.mark.parametrize(
    ("scopes", "line"),
    [
        (WALL, "call hall1 display Hello"),
        ({"commands": ("get-*",)}, "call door get-inputs"),
        ({"commands": ("batch", "write", "buzz")}, r'call door batch "buzz 1; write \"a; output 1 on\""'),
        ({"commands": ("later", "buzz")}, "call door later 1 buzz"),
        ({"commands": ("buzz",)}, "call shop:all buzz"),
        ({"devices": ("door", "hall1", "shop:all")}, "call shop:all buzz"),
        ({"consumers": ("pay",)}, "subscribe consumer=pay"),
        ({"consumers": ("wall",)}, "trace shop"),
    ],
)
def test_what_a_scope_allows(grant, sign_in, scopes, line):
    grant(**scopes)
    assert sign_in().ask(line)[0].startswith("OK")


@pytest.mark.parametrize(
    ("scope", "refused"),
    [
        (Scope(commands=("*",)), {"raw"}),
        (Scope(devices=("*",)), {"raw", "renumber"}),
        (
            Scope(events=("key",)),
            {"raw", "ask", "fetch-last", "get-rule", "inject", "rule", "switch-network"},
        ),
    ],
)
def test_the_declarations_tell_which_commands_get_round_a_scope(scope, refused):
    commands = [command for family in FAMILIES.values() for command in family.commands]
    assert {command.name for command in commands if scope.objection(command)} == refused


def test_a_recorder_cannot_be_moved_to_another_address():
    commands, scope = FAMILIES["linax"].commands, Scope(devices=("oven",))
    assert scope.objection_to_call(commands, commands.find("set"), {"name": "system.address", "value": 3})
    assert scope.objection_to_call(commands, commands.find("restore"), {"document": {}, "link": "on"})
    assert not scope.objection_to_call(commands, commands.find("get"), {"name": "system.address"})


def test_a_refused_command_is_recorded_and_not_sent(grant, sign_in, shop):
    grant(**WALL)
    sign_in().ask("call hall1 buzz")
    [record] = json.loads(sign_in(WRITER.token).ask("audit")[0][3:])["commands"]
    assert record["outcome"] == "forbidden: wall may not run buzz: it is not among its commands"
    assert not any(b"NbA" in frame for frame in shop.sent)


@pytest.mark.parametrize(
    "path",
    [
        *("/api/events", "/api/events?device=*", "/api/events?latest=true", "/api/events/export"),
        *("/api/events/stream?after=0", "/api/events?text=door-barcode", "/api/events?text=hall1-badge"),
        *("/api/devices", "/api/devices/hall1", "/api/devices/hall1/commands", "/api/status", "/metrics"),
    ],
)
def test_http_tells_nothing_beyond_the_scope(grant, http, sign_in, shop, path):
    grant(**WALL)
    sign_in(WRITER.token).ask("call hall1 display Badge 1001")
    shop.journal.append("shop", "door", [Event("badge", {"text": "1"}, flags=("recovered",))])
    enter(shop)
    reply = http("GET", path)
    assert reply.status == 200
    assert not any(word in reply.text for word in ("door", "hall1-badge", "Badge 1001", "buzz"))
    assert ("hall1-barcode" in reply.text) == (path.startswith("/api/events") and "text=" not in path)


def test_http_refuses_what_is_beyond_the_scope(grant, http):
    grant(**WALL)
    for path in ("devices/door", "devices/door/history", "devices/hall1/history", "buses/shop/trace"):
        assert http("GET", f"/api/{path}").status == 403
    for path, body in (("consumers/pay/ack", {"id": 1}), ("accept-clock", {}), ("devices/door/display", {})):
        assert http("POST", f"/api/{path}", body).status == 403
    paths = http("GET", "/api/openapi.json").json["paths"]
    assert "/api/devices/{device}/display" in paths and "/api/devices/{device}/buzz" not in paths
    grant(events=("analog", "measurement"))
    assert http("GET", "/api/devices/door/history").status == 200


@pytest.mark.parametrize("query", ["", "&device=*", "&latest=true", "&device=*&latest=true"])
def test_a_page_is_full_although_events_are_hidden(grant, http, shop, query):
    grant(devices=("hall*", "h*"), events=("barcode",))
    enter(shop, 5)
    every = [event["id"] for event in http("GET", "/api/events").json["events"]]
    page = [event["id"] for event in http("GET", f"/api/events?limit=3{query}").json["events"]]
    assert len(every) == 5 and page == (every[-3:] if "latest" in query else every[:3])


def test_a_partial_view_cannot_take_over_another_consumer(grant, sign_in):
    grant(**WALL)
    sign_in(WRITER.token).ask("subscribe consumer=sfao")
    assert sign_in().ask("subscribe consumer=sfao")[0].startswith("ERR forbidden")
    wall = sign_in()
    assert [line[:2] for line in wall.ask("subscribe consumer=own\nsubscribe consumer=own\nack 1")] == [
        "OK"
    ] * 3
    sign_in(WRITER.token).ask("subscribe consumer=own")
    assert wall.ask("ack 2")[0].startswith("ERR forbidden")


def test_a_narrower_scope_applies_to_a_live_session(grant, sign_in, shop):
    grant()
    reader, tracer, asker, named = sign_in(), sign_in(), sign_in(), sign_in()
    reader.ask("subscribe")
    tracer.ask("trace shop idle=on")
    asker.ask("call door ask Who?")
    named.ask("subscribe consumer=old")
    grant(**WALL, consumers=("wall",))
    tracer.clear()
    enter(shop)
    shop.simulators["door"].scan("SECRET")
    assert texts(reader.ask("")) == ["hall1-barcode"]
    assert reader.ask("call door buzz")[0].startswith("ERR forbidden")
    assert asker.ask("")[0].startswith("ERR forbidden ask ran")
    assert not tracer.value() and named.disconnected


def test_a_wider_scope_makes_a_subscriber_connect_again(grant, sign_in):
    grant(**WALL)
    reader, caller = sign_in(), sign_in()
    reader.ask("subscribe")
    grant(**WALL | {"events": ("barcode", "badge")})
    assert reader.disconnected and not caller.disconnected


def test_a_new_reservation_ends_another_clients_subscription(grant, sign_in):
    grant()
    other = sign_in(WRITER.token)
    other.ask("subscribe consumer=wall")
    grant(consumers=("wall",))
    assert other.disconnected


def configured(lines):
    return parse(f'{TWO}[client.wall]\ntoken = "{TOKEN}"\nrole = "write"\n{lines}', Path("osysd.toml"))


def test_scopes_are_read_as_people_type_them():
    config = configured('devices = [" hall* "]\ncommands = ["Display"]\nevents = ["BARCODE"]')
    assert attrs.asdict(config.clients[0].scope) == WALL | {"consumers": None}
    assert not [warning for warning in config.warnings if "client" in warning]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ('devices = ["dor"]', "devices: 'dor' matches no device; did you mean door?"),
        ('commands = ["dispaly"]', "matches no command of its devices; did you mean display?"),
        ('events = ["bagde"]', "no event type 'bagde'; did you mean badge?"),
        ('commands = ["raw"]', "raw is refused all the same"),
    ],
)
def test_a_scope_that_names_nothing_is_warned_of(line, warning):
    assert warning in "\n".join(configured(line).warnings).replace('"', "'")


@pytest.mark.parametrize("line", ['devices = "door"', 'events = ["a, b"]', 'consumers = ["p*"]'])
def test_a_malformed_scope_is_refused(line):
    with pytest.raises(ConfigError, match=f"client.wall.{line.split()[0]}"):
        configured(line)


def test_who_made_a_consumer_is_on_disk(grant, sign_in, shop):
    grant(**WALL)
    sign_in().ask("subscribe consumer=own")
    with closing(sqlite3.connect(shop.journal.store.path)) as database:
        assert ('{"own": "wall"}',) in database.execute("SELECT notes FROM sources").fetchall()
