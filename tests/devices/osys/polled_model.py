"""A small world for the rules of polling: one terminal, two lossy queues, a journal and a judge.

It is written from the protocol alone, and every part is immutable, so that a search can visit each
state once. The judge knows each entry by a serial number that the rules never see.
"""

import re
from collections import deque
from typing import NamedTuple

from osysd.devices.osys.polled import rules
from osysd.devices.osys.polled.state import Do, Input, Phase, Record, Request

NUMBER, ACK, NULL, INIT = b"01", b"\x06", b"", b"INIT"
TEXTS = (b"\x1eBADGE-0001", b"\x1dOTHER")
_STORES = {Do.STORE, Do.STORE_RECOVERED, Do.STORE_UNSURE, Do.STORE_COPY, Do.STORE_HELD, Do.REPORT}


class Violation(AssertionError):
    pass


class Kind(NamedTuple):
    """One reading of the manual."""

    repeats_every_frame: bool
    message_for_ack: bool = False
    confirm: bool = True


class Frame(NamedTuple):
    text: bytes
    serial: int | None = None


class World(NamedTuple):
    kind: Kind
    master: object
    #: The request whose reply window is open.
    window: Request | None = None
    outbound: tuple = ()
    inbound: tuple = ()
    buffer: tuple = ()
    last_frame: Frame | None = None
    disk: Record = Record()
    #: Each is a record, and the events that share its commit.
    commits: tuple = ()
    made: int = 0
    #: The entries on disk are those below this number, but for those that are `excused`.
    stored: int = 0
    #: Entries that a restart wiped, or that had left the terminal when a loss was reported.
    excused: frozenset = frozenset()
    #: Whether there has been a flagged repeat, or a report of loss.
    has_flagged: bool = False
    has_reported: bool = False


def boot(kind):
    """A terminal just powered up, and a server that has never seen it."""
    return World(kind, rules.start(NUMBER, Record(), kind.confirm), buffer=(Frame(INIT),))


def enter(world, text):
    return world._replace(buffer=(*world.buffer, Frame(text, world.made)), made=world.made + 1)


def crash(world, keeps_memory=False):
    """What was sent still reaches the terminal. Its replies find no server."""
    while world.outbound:
        world = deliver_request(world)
    master = rules.start(NUMBER, world.disk, world.kind.confirm, keeps_memory and world.master.is_unsent)
    return world._replace(master=master, window=None, inbound=(), commits=())


def restart_terminal(world):
    """Its memory is gone, and the `init` event that follows says so."""
    wiped = frozenset(range(world.stored, world.made))
    return world._replace(buffer=(Frame(INIT),), last_frame=None, excused=wiped)


def lose_link(world):
    while world.outbound:
        world = deliver_request(world)
    return tell(world._replace(window=None, inbound=()), Input.LINK_LOST)


def send(world, command=False):
    """The master's next request, or None if it must wait for the journal."""
    if rules.awaits_turn(world.master) and world.master.phase is Phase.RESTING:
        world = tell(world, Input.TURN)
    request = Request.POLL if rules.awaits_turn(world.master) else rules.due(world.master)
    if request is None or (command and request is not Request.POLL):
        return None
    request = Request.COMMAND if command else request
    outbound = (*world.outbound, (request, rules.next_tag(world.master)))
    return tell(world._replace(window=request, outbound=outbound), Input(request))


def close_window(world, long=False):
    return tell(world._replace(window=None), Input.LONG_SILENCE if long else Input.SILENCE)


def deliver_request(world):
    (request, tag), buffer, last = world.outbound[0], world.buffer, world.last_frame
    if request is Request.MARKER:
        buffer = (*buffer, Frame(b"\x16%d\x1c\x06" % tag))
    takes = request is Request.POLL or (request is Request.MARKER and len(buffer) == 1)
    if request is Request.REPEAT:
        reply = last
    elif request is not Request.PRESENCE and buffer and (takes or world.kind.message_for_ack):
        reply = last = buffer[0]
        buffer = buffer[1:]
    elif request is Request.POLL:
        reply = None
    else:
        reply = Frame(NULL if request is Request.PRESENCE else ACK)
        last = reply if world.kind.repeats_every_frame else last
    inbound = world.inbound if reply is None else (*world.inbound, reply)
    return world._replace(outbound=world.outbound[1:], inbound=inbound, buffer=buffer, last_frame=last)


def deliver_reply(world):
    frame, window = world.inbound[0], world.window
    _, actions = rules.step(world.master, Input.FRAME, frame.text)
    ends = (
        window is Request.REPEAT or Do.REPLIED in actions or (window is Request.PRESENCE and not frame.text)
    )
    world = world._replace(inbound=world.inbound[1:], window=None if ends else window)
    return tell(world, Input.FRAME, frame.text, frame)


def damage_reply(world):
    noise = NUMBER + world.inbound[0].text[:-1] + b"\0\r"
    input = Input.DAMAGE_NEARBY if world.window is None else Input.DAMAGE
    return tell(world._replace(inbound=world.inbound[1:], window=None), input, noise)


def stray_bytes(world):
    return tell(world._replace(window=None), Input.DAMAGE, b"860000000000017")


def tell(world, input, data=b"", frame=None):
    master, actions = rules.step(world.master, input, data)
    events = tuple((action, frame) for action in actions if action in _STORES)
    if events and Do.SAVE not in actions:
        raise Violation("events are stored with no record")
    commits = (*world.commits, (master.saved, events)) if Do.SAVE in actions else world.commits
    return world._replace(master=master, commits=commits)


def commit(world):
    (record, events), rest = world.commits[0], world.commits[1:]
    for action, frame in events:
        world = _judge(world, action, frame)
    return tell(world._replace(disk=record, commits=rest), Input.SAVED)


def first_missing(world):
    serial = world.stored
    while serial in world.excused:
        serial += 1
    return serial


def _judge(world, action, frame):
    if action in (Do.REPORT, Do.STORE_HELD):
        # One report, or one held repeat, covers one entry, and only one that has left the terminal.
        serial = first_missing(world)
        has_left = serial < world.made and all(each.serial != serial for each in world.buffer)
        is_this_one = frame is not None and frame.serial == serial
        excused = world.excused | {serial} if has_left and not is_this_one else world.excused
        outcome = "has_reported" if action is Do.REPORT else "has_flagged"
        return world._replace(excused=excused, **{outcome: True})
    is_flagged = action in (Do.STORE_UNSURE, Do.STORE_COPY)
    if frame.serial is None:
        return world
    if frame.serial < world.stored and not is_flagged:
        raise Violation(f"entry {frame.serial} is doubled or out of order, with no flag")
    if frame.serial > first_missing(world):
        raise Violation(f"entry {first_missing(world)} is lost, with no report")
    return world._replace(
        stored=max(world.stored, frame.serial + 1), has_flagged=world.has_flagged or is_flagged
    )


def tick(world):
    """What happens next if nothing goes wrong."""
    if world.outbound:
        return deliver_request(world)
    if world.inbound:
        return deliver_reply(world)
    if world.window is not None:
        return close_window(world, long=True)
    return commit(world) if world.commits else send(world)


def all_faults(world):
    yield "crash of the machine", crash(world)
    yield "crash of the server", crash(world, keeps_memory=True)
    yield "terminal restarts", restart_terminal(world)
    yield "link lost", lose_link(world)
    if world.outbound:
        yield "request lost", world._replace(outbound=world.outbound[1:])
    if world.inbound:
        yield "reply lost", world._replace(inbound=world.inbound[1:])
        yield "reply damaged", damage_reply(world)
    if world.window is not None and not world.inbound:
        yield "stray bytes", stray_bytes(world)
    if world.outbound or world.inbound:
        # Frames are late by as many of the master's requests as go out before they are delivered.
        for count in (1, 2):
            yield f"frames late by {count}", stall(world, count)
    if world.window is None and not world.outbound:
        for requests, hears in ((2, True), (5, True), (5, False)):
            name = f"{'transmit pair' if hears else 'cable'} broken for {requests} requests"
            yield name, outage(world, requests, hears)


def stall(world, requests):
    for _ in range(requests):
        world = _next_request(world)
    return world


def outage(world, requests, hears):
    for _ in range(requests):
        world = _next_request(world)
        while hears and world.outbound:
            world = deliver_request(world)
        world = world._replace(outbound=(), inbound=())
    return world


def _next_request(world):
    if world.window is not None:
        world = close_window(world, long=True)
    while world.commits:
        world = commit(world)
    return send(world)


def explore(start, entries, commands, faults, kinds_of_fault=""):
    """Every world that follows from so many entries, commands and faults, at any instant and in any order.

    `kinds_of_fault` is a pattern for their names. Raises `Violation`, with the way that leads to it.
    """
    first = (start, entries, commands, faults)
    came_from, queue, wanted = {first: None}, deque([first]), re.compile(kinds_of_fault).search
    recovering = set()
    while queue:
        node = queue.popleft()
        try:
            _check_progress(node[0], recovering)
            for name, following in _moves(*node, wanted):
                if following not in came_from:
                    came_from[following] = (node, name)
                    queue.append(following)
        except Violation as violation:
            raise Violation(f"{violation}, after:\n{_way_to(node, came_from)}") from None
    return recovering


def _moves(world, entries, commands, faults, wanted):
    if entries or commands or faults:
        yield "", (tick(world), entries, commands, faults)
    # The buffer matters only at the instant when a request that can take from it arrives.
    if entries and world.outbound and world.outbound[0][0] < Request.REPEAT:
        for text in TEXTS[: 1 + world.made]:
            yield f"entry {text}", (enter(world, text), entries - 1, commands, faults)
    if commands and world.window is None and (commanded := send(world, command=True)):
        yield "command", (commanded, entries, commands - 1, faults)
    if world.master.owed and not (world.window or world.outbound or world.inbound):
        yield "link seen empty", (tell(world, Input.FLUSHED), entries, commands, faults)
    if faults:
        for name, faulty in all_faults(world):
            if wanted(name):
                yield name, (faulty, entries, commands, faults - 1)


def _check_progress(world, recovering):
    """With no more faults, it comes to confirmed polls of an empty terminal, with nothing missing."""
    way = {}
    while world not in recovering and world not in way:
        if len(way) > 1000:
            raise Violation("it never comes to rest")
        way[world] = len(way)
        world = tick(world)
    if world in way:
        cycle = list(way)[way[world] :]
        if any(each.buffer or first_missing(each) < each.made for each in cycle):
            raise Violation("an entry never arrives, and is not reported")
        if world.master.is_plain or {each.window for each in cycle} != {None, Request.POLL, Request.REPEAT}:
            raise Violation(f"it comes to rest in {[each.master.phase.name for each in cycle]}")
    recovering.update(way)


def _way_to(node, came_from):
    steps = []
    while came_from[node]:
        world = node[0]
        node, name = came_from[node]
        if name or world.window not in (None, node[0].window):
            steps.append(name or world.window.name)
    return ", ".join(reversed(steps))


def at_rest(kind):
    world = boot(kind)
    while not (world.master.phase is Phase.READY and world.master.last == INIT and not world.buffer):
        world = tick(world)
    for _ in range(30):
        world = tick(world)
    return world
