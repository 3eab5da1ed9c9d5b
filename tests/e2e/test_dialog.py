"""The sample application as a real process, against a real server and simulated terminals."""

import os
import random
import sqlite3
import sys
import time
from collections import Counter
from contextlib import closing, suppress

import pytest

from tests.e2e.harness import eventually, free_port

#: Ten jobs are done for each kill.
KILLS = int(os.environ.get("DIALOG_KILLS", "200"))


def workshop(site, terminals):
    """Half of the terminals are on a polled line, and half on Ethernet."""
    toml = f"""
[bus.line]
protocol = "osys"
port = "shop.tty"
baud = 9600
[bus.floor]
protocol = "osys-ethernet"
listen = "tcp:{free_port()}:interface=127.0.0.1"
"""
    names = [f"t{number}" for number in range(terminals)]
    for number, name in enumerate(names):
        toml += f'[device.{name}]\nbus = "{("line", "floor")[number % 2]}"\naddress = {number + 1}\n'
    lyon = site(toml)
    operator = lyon.simulate("--unpaced")
    lyon.start()
    lyon.control().wait_online()
    return lyon, operator, names


def start(lyon, *options, name="application"):
    command = [sys.executable, "-m", "osysd.demo.application", "--port", lyon.ports["amp"]]
    return lyon.spawn([*command, "--database", "bookings.db", *options], name)


def rows(lyon, query="SELECT device, badge, work_order, quantity FROM bookings"):
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect(lyon.folder / "bookings.db")) as database,
    ):
        return database.execute(query).fetchall()
    return []


def sees(operator, terminal, text):
    eventually(lambda: text in str(operator.ask(f"{terminal} state")))


def test_a_job_goes_on_through_restarts_a_second_copy_and_a_replaced_journal(site):
    lyon, operator, _ = workshop(site, 1)
    first = start(lyon)
    sees(operator, "t0", "Badge in")
    second = start(lyon, name="copy")
    eventually(lambda: "standing by" in second.log)
    operator.ask("t0 swipe 1002")
    operator.ask("t0 scan OF-7")
    sees(operator, "t0", "Quantity?")

    lyon.control().ask("call t0 display Other")
    first.kill()
    sees(operator, "t0", "Quantity?")
    lyon.server.kill()
    operator.ask("t0 power off")
    operator.ask("t0 power on")
    lyon.start()
    sees(operator, "t0", "Quantity?")
    operator.ask("t0 type 12")
    eventually(lambda: rows(lyon) == [("t0", "1002", "OF-7", 12)])

    lyon.server.stop()
    for file in lyon.folder.glob("journal.sqlite3*"):
        file.unlink()
    lyon.start()
    assert second.popen.wait(30) == 1
    assert "--resume-after" in second.log
    for entry in ("swipe 1001", "scan OF-8", "type 3"):
        operator.ask(f"t0 {entry}")
    start(lyon, "--resume-after", 0)
    eventually(lambda: rows(lyon) == [("t0", "1002", "OF-7", 12), ("t0", "1001", "OF-8", 3)])
    assert "Traceback" not in first.log + second.log


@pytest.mark.timeout(1800)
def test_each_job_is_booked_once_while_the_application_and_the_server_are_killed(site):
    lyon, operator, terminals = workshop(site, 10)
    chance, done = random.Random(15), []
    application = start(lyon)

    def entries_of(terminal):
        while True:
            job = (
                chance.choice(["1001", "1002", "1003"]),
                f"OF-{chance.randrange(4)}",
                chance.randrange(1, 4),
            )
            for _ in range(chance.choice([1, 1, 3])):
                yield f"{terminal} swipe {job[0]}"
                yield f"{terminal} scan {job[1]}"
                done.append((terminal, *job))
                yield f"{terminal} type {job[2]}"

    def handled():
        return rows(lyon, "SELECT event FROM dialog_places")

    hands = {terminal: entries_of(terminal) for terminal in terminals}
    for kill in range(KILLS):
        # Each kill strikes among the entries, once the application is at work on them.
        turns = chance.sample(terminals * 3, 30)
        cut, before = chance.randrange(10, 30), handled()
        for terminal in turns[:cut]:
            operator.ask(next(hands[terminal]))
        eventually(lambda before=before: handled() != before, 120)
        time.sleep(chance.random() * 0.02)
        victim = lyon.server if kill % 8 == 3 else application
        assert victim.popen.poll() is None, victim.log
        victim.kill()
        for terminal in turns[cut:]:
            operator.ask(next(hands[terminal]))
        if victim is application:
            application = start(lyon)
        else:
            lyon.start()

    assert len(done) == KILLS * 10
    # A last job at each terminal shows that nothing more is on its way.
    for terminal in terminals:
        for entry in ("swipe 1001", "scan LAST", "type 1"):
            operator.ask(f"{terminal} {entry}")
        done.append((terminal, "1001", "LAST", 1))
    eventually(lambda: sum(row[2] == "LAST" for row in rows(lyon)) >= len(terminals), 300)
    assert Counter(rows(lyon)) == Counter(done)
    assert set(rows(lyon, "SELECT reason FROM dialog_set_aside")) <= {("possible_duplicate",)}
    assert "Traceback" not in application.log
