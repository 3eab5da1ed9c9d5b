"""Every client behaves the same against a real server."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from decimal import Decimal
from itertools import islice, takewhile

import pytest
import trustme

from osysd.client import BlockingClient, CaughtUp, JournalChanged, Subscribed
from osysd.core import errors
from osysd.core.events import Event
from tests.e2e.clients import Cable, on_asyncio, on_twisted
from tests.e2e.harness import PATIENCE, Site, eventually, free_port
from tests.fakes import Outcome
from tests.rig import open_journal

DOOR = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'
TOKEN = "0123456789abcdef"


@pytest.fixture(params=["twisted", "asyncio", "blocking"])
def kind(request):
    if request.param == "blocking":
        yield BlockingClient
    else:
        yield from {"twisted": on_twisted, "asyncio": on_asyncio}[request.param]()


@pytest.fixture
def connect(kind):
    with ExitStack() as stack:

        def connect(port, host="127.0.0.1", **options):
            client = kind(host, port, **options)
            stack.callback(client.close)
            return client

        yield connect


def running(folder, toml=DOOR, server="", token=None):
    site = Site(folder, toml, server)
    try:
        site.start()
        site.console = site.control(token).wait_online()
        site.port = site.ports["amp"]
        yield site
    finally:
        site.close()


@pytest.fixture(scope="module")
def lyon(tmp_path_factory):
    yield from running(tmp_path_factory.mktemp("lyon"))


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, authority, port = tmp_path_factory.mktemp("secured"), trustme.CA(), free_port()
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other.pem")
    listener = f'amp = "ssl:{port}:interface=127.0.0.1:privateKey=server.pem"'
    for site in running(folder, f'{DOOR}[client.a]\ntoken = "{TOKEN}"', listener, TOKEN):
        site.port = port
        yield site


@pytest.fixture
def cable(lyon):
    cable = Cable(lyon.port)
    yield cable
    cable.close()


@pytest.fixture
def name(request):
    return f"{request.node.originalname[5:25]}-{request.node.callspec.id}"


@pytest.fixture
def background():
    pool = ThreadPoolExecutor()
    yield pool.submit
    pool.shutdown(wait=False)


def scan(site, *texts):
    """Returns once they are stored."""
    site.console.ask("subscribe type=barcode")
    site.console.events.clear()
    for text in texts:
        site.console.ask(f"call door sim-scan {text}")
    return [site.console.event()["id"] for _ in texts]


def consumer(site, name):
    return next(each for each in site.console.ask("status")["consumers"] if each["name"] == name)


def live(client, **options):
    stream = client.events(types=["barcode"], caught_up=True, **options)
    list(takewhile(lambda item: not isinstance(item, CaughtUp), stream))
    return stream


def test_calls_give_results_and_our_errors(connect, lyon):
    client = connect(lyon.port)
    assert client.call("door", "display", text=Decimal("1.50")) == {"shown": "1.50"}
    assert [device["name"] for device in client.devices()] == ["door"]
    assert "buzz" in [command["name"] for command in client.describe("door")]
    with pytest.raises(errors.UnknownDevice, match="did you mean door"):
        client.call("dor", "buzz")
    with pytest.raises(errors.BadRequest, match="longer than 65535 bytes; nothing was sent"):
        client.call("door", "display", text="x" * 70_000)


def test_a_program_calls_and_acknowledges_inside_its_loop(connect, lyon, name):
    ids, client, shown = scan(lyon, "A", "B"), connect(lyon.port), []
    for event in islice(client.events(consumer=name, after=ids[0] - 1, types=["barcode"]), 2):
        shown.append(client.call(event.device, "display", text=event.text)["shown"])
        client.acknowledge(event)
    assert shown == ["A", "B"]
    assert consumer(lyon, name)["acknowledged"] == ids[1]


def test_each_connection_marks_its_backlog_with_no_gap_or_repeat(connect, lyon, cable):
    (first,) = scan(lyon, "A")
    stream = connect(cable.port).events(after=first - 1, types="barcode", caught_up=True)
    opening, event, end = islice(stream, 3)
    assert (opening, event.text, end) == (
        Subscribed(event.journal, first - 1, first, 0),
        "A",
        CaughtUp(first),
    )
    cable.cut_client()
    (second,) = scan(lyon, "B")
    opening, event, end = islice(stream, 3)
    assert (opening, event.text, end) == (Subscribed(event.journal, first, second, 0), "B", CaughtUp(second))


def test_an_acknowledgement_made_while_cut_off_arrives_later(connect, lyon, cable, name):
    client = connect(cable.port)
    stream = live(client, consumer=name)
    scan(lyon, "A")
    event = next(stream)
    cable.cut_client()
    client.acknowledge(event)
    assert consumer(lyon, name)["acknowledged"] < event.id
    assert isinstance(next(stream), Subscribed)
    assert consumer(lyon, name)["acknowledged"] == event.id


def test_a_command_is_never_sent_twice(connect, cable):
    client, cable.cut_after = connect(cable.port), b"buzz"
    with pytest.raises(errors.OutcomeUnknown):
        client.call("door", "buzz")
    assert client.call("door", "display", text="BACK") == {"shown": "BACK"}
    assert cable.to_server.count(b"buzz") == 1


def test_a_second_exclusive_reader_is_busy_until_the_first_has_gone(connect, lyon, name):
    first, second = connect(lyon.port), connect(lyon.port)
    live(first, consumer=name, exclusive=True)
    with pytest.raises(errors.Busy, match="already connected"):
        live(second, consumer=name, exclusive=True)
    first.close()
    assert second.devices()
    assert isinstance(next(second.events(consumer=name, exclusive=True, caught_up=True)), Subscribed)


def test_an_exclusive_reader_outwaits_its_own_dead_connection(connect, lyon, cable, name, background):
    client = connect(cable.port)
    stream = live(client, consumer=name, exclusive=True)
    scan(lyon, "A", "B")
    event = next(stream)
    client.devices()  # By now B has arrived too, and waits to be read.
    cable.cut_client()
    eventually(lambda: cable.to_server.count(b"Describe") == 2)
    resumed = background(next, stream)
    eventually(lambda: b"already connected" in cable.to_client)
    client.acknowledge(event)
    cable.tell_server()
    assert resumed.result(PATIENCE).after == event.id
    assert next(stream).text == "B"
    assert consumer(lyon, name)["acknowledged"] == event.id


def test_a_slow_reader_leaves_its_backlog_on_the_server(connect, site, clock):
    own = site()
    journal = open_journal(clock, own.folder / "journal.sqlite3")
    journal.append("shop", "door", [Event("key")] * 3000)
    stored = Outcome(journal.close())
    clock.run(1)
    stored.check()
    own.start()
    with closing(Cable(own.ports["amp"])) as cable:
        client = connect(cable.port)
        stream = client.events(after=0, types=["key"])
        first = next(stream).id
        for _ in range(50):  # Each answer lets the server send another page, if it means to.
            client.devices()
        assert 512 < cable.to_client.count(b"\x00\x05Event") <= 1024
        assert [event.id for event in islice(stream, 2999)] == list(range(first + 1, first + 3000))


def test_another_journal_is_refused(connect, lyon):
    with pytest.raises(JournalChanged):
        next(connect(lyon.port).events(after=1, journal="other"))


def test_a_warning_is_logged_once(connect, cable, caplog):
    stream = live(connect(cable.port), device="dor")
    cable.cut_client()
    assert isinstance(next(stream), Subscribed)
    assert caplog.messages == ["no configured device matches 'dor'; did you mean door?"]


def test_closing_ends_the_loop_and_refuses_calls(connect, lyon, background):
    client = connect(lyon.port)
    rest = background(list, live(client))
    client.close()
    assert rest.result(PATIENCE) == list(client.events()) == []
    with pytest.raises(errors.Offline, match="closed"):
        client.devices()


def test_with_no_server_nothing_is_sent(connect):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(errors.Offline, match=r"in 0\.3 s; nothing was sent"):
            connect(reserved.getsockname()[1], timeout=0.3).call("door", "buzz")


def test_tls_and_tokens(connect, secured):
    ca = secured.folder / "ca.pem"
    assert connect(secured.port, "localhost", ca=ca, token=TOKEN).devices()[0]["name"] == "door"
    with pytest.raises(errors.Unauthorized, match="send a token"):
        connect(secured.port, "localhost", ca=ca).devices()
    for host, trust in [
        ("localhost", {"ca": secured.folder / "other.pem"}),
        ("localhost", {"tls": True}),
        ("127.0.0.1", {"ca": ca}),
    ]:
        with pytest.raises(errors.Unauthorized, match="did not prove its identity"):
            connect(secured.port, host, token=TOKEN, **trust).devices()
    with pytest.raises(ValueError, match="holds no PEM certificate"):
        connect(secured.port, "localhost", ca=secured.file)
    with pytest.raises(errors.Unauthorized, match="token"):
        connect(secured.port, "localhost", ca=ca, token="wrong").devices()


def test_events_go_on_over_a_unix_socket_after_the_server_is_killed(connect, site, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "amp"
    own = site(DOOR, f'amp = "unix:{path}"')
    own.start()
    stream = connect(own.ports["amp"], str(path)).events(after=0, types=["barcode"])
    own.console = own.control().wait_online()
    scan(own, "BEFORE")
    assert next(stream).text == "BEFORE"
    own.server.kill()
    own.start()
    own.console = own.control().wait_online()
    scan(own, "AFTER")
    assert next(stream).text == "AFTER"


AS_ON_WINDOWS = """
import asyncio, socket, sys
# asyncio itself picks its Unix half here. Nothing after it may ask for one of these.
for name in "fcntl termios tty pty pwd grp resource syslog posix _posixsubprocess twisted serial".split():
    sys.modules[name] = None
for name in "TCP_KEEPIDLE TCP_KEEPINTVL TCP_KEEPCNT TCP_USER_TIMEOUT TCP_INFO".split():
    delattr(socket, name)
from osysd.client import AsyncioClient, BlockingClient

async def main():
    async with AsyncioClient("127.0.0.1", int(sys.argv[1])) as client:
        async for event in client.events(after=0):
            return await client.call("door", "display", text="A")

print(asyncio.run(main()))
with BlockingClient("127.0.0.1", int(sys.argv[1])) as client:
    for event in client.events(after=0):
        print(client.call("door", "display", text="B"))
        break
"""


def test_the_new_clients_need_no_twisted_and_nothing_of_unix(lyon):
    command = [sys.executable, "-X", "dev", "-c", AS_ON_WINDOWS, str(lyon.port)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("{'shown': 'A'}\n{'shown': 'B'}\n", "")
