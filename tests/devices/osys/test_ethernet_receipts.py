"""What proves an ACK, what is a resend and what is a loss, against literal bytes."""

import pytest

from tests.devices.osys.test_ethernet import ACK, ASK, HERE, OTHER, SCAN, SPOILT, Floor
from tests.fakes import Outcome

SURE, FLAGGED = ("door", "OF-1", []), ("door", "OF-1", ["possible_duplicate"])
LOSS = ("door", None, ["damaged", "possible_loss"])


@pytest.fixture
def floor(clock, tmp_path):
    return Floor(clock, tmp_path)


@pytest.fixture
def peer(floor):
    """A terminal that has been connected, and idle, for a while."""
    peer = floor.connect()
    peer.say(HERE)
    peer.rest(2)
    return peer


def reconnect(floor, peer):
    peer.abortConnection()
    floor.clock.run(0.01)
    return floor.connect()


def test_the_acknowledgement_of_a_later_command_proves_our_ack(floor, peer):
    peer.say(SCAN)
    floor.call("buzz")
    peer.say(ACK)
    peer.say(SCAN)
    assert floor.scans() == [SURE, SURE] and ASK not in peer.heard()


@pytest.mark.parametrize("reply", [ACK, HERE])
def test_a_reply_to_something_sent_before_our_ack_proves_nothing(floor, peer, reply):
    if reply == ACK:
        floor.call("buzz")
    else:
        while ASK not in peer.heard():
            floor.clock.run(0.25)
    peer.say(SCAN)
    peer.say(reply + SCAN)
    assert floor.scans() == [SURE] and peer.heard().count(ACK) == 1


def test_a_resend_that_crosses_our_ack_gets_no_second_one(floor, peer):
    peer.say(SCAN)
    peer.say(SCAN)
    assert peer.rest(1) == ACK
    peer.say(OTHER)
    assert floor.scans() == [SURE, ("door", "OF-1", ["possible_duplicate"]), ("door", "OF-2", [])]


def test_a_backlog_of_identical_entries_waits_for_one_resend_only(floor, peer):
    peer.say(SCAN)
    peer.say(SCAN)
    assert peer.rest(2) == ACK
    for _ in range(200):
        peer.say(SCAN)
        assert peer.heard().count(ACK) == 1
    assert floor.scans() == [SURE] * 201


def test_a_terminal_that_resends_only_on_a_new_connection_is_given_one(floor, peer):
    peer.say(SCAN)
    peer.say(SCAN)
    peer.rest(6)
    assert peer.closed and floor.scans() == [SURE, ("door", "OF-1", ["possible_duplicate"])]
    floor.connect().say(SCAN)
    assert floor.scans()[2:] == [SURE]


@pytest.mark.parametrize(("rest", "third"), [(0, FLAGGED), (0.5, SURE)])
def test_a_held_repeat_is_stored_with_a_flag_if_the_connection_is_cut(floor, peer, rest, third):
    peer.say(SCAN)
    peer.say(SCAN)
    peer.rest(rest)
    reconnect(floor, peer).say(SCAN)
    assert floor.scans() == [SURE, FLAGGED, third]


@pytest.mark.parametrize(("before", "after", "second"), [(0, 0, FLAGGED), (0.3, 0, SURE), (0, 12, SURE)])
def test_the_same_scan_after_a_reconnection(floor, peer, before, after, second):
    peer.say(SCAN)
    peer.rest(before)
    peer = reconnect(floor, peer)
    peer.rest(after)
    peer.say(SCAN)
    assert floor.scans() == [SURE, second]


@pytest.mark.parametrize(("rest", "scans"), [(0, [SURE]), (6, [SURE, FLAGGED])])
def test_a_message_that_we_never_acknowledged_is_not_stored_again(floor, peer, rest, scans):
    floor.journal.writer.hold()
    peer.say(SCAN)
    peer = reconnect(floor, peer)
    floor.journal.writer.release()
    peer.rest(rest)
    peer.say(SCAN)
    assert floor.scans() == scans and peer.heard() == ACK


@pytest.mark.parametrize(("rest", "second"), [(0, FLAGGED), (2, SURE)])
def test_a_crash_at_rest_leaves_no_doubt(floor, peer, clock, tmp_path, rest, second):
    peer.say(SCAN)
    peer.rest(rest)
    floor.journal.writer.hold()
    floor.journal.store.close()
    floor = Floor(clock, tmp_path)
    floor.connect().say(SCAN)
    assert floor.scans() == [SURE, second]


def test_a_busy_terminal_costs_one_commit_for_each_event(floor, peer):
    peer.rest(4)  # The other terminals are found offline.
    before = floor.journal.commits
    for number in range(50):
        peer.say(b"01\x1d%d\r" % number)
        peer.rest(0.4)
    assert floor.journal.commits - before == 50


@pytest.mark.parametrize("spoilt", [SPOILT, b"0\x00\x1dOF-1\r", b"01\x00OF-1\r"])
@pytest.mark.parametrize(("then", "scans"), [(SCAN, [SURE]), (b"", [LOSS]), (b"01INIT\r", [LOSS])])
def test_a_damaged_frame_is_a_loss_only_if_it_is_not_sent_again(floor, peer, spoilt, then, scans):
    peer.say(spoilt)
    peer.rest(2)
    assert floor.scans() == []
    peer.say(then)
    peer.rest(12)
    assert floor.scans() == scans


def test_a_damaged_repeat_is_made_up_for_by_its_resend(floor, peer):
    peer.say(SCAN)
    peer.say(SPOILT)
    peer.say(SCAN)
    peer.rest(2)
    peer.say(SCAN)
    peer.rest(12)
    assert floor.scans() == [SURE, SURE]


def test_a_damaged_resend_during_a_slow_commit_is_no_loss(floor, peer):
    floor.journal.writer.hold()
    peer.say(SCAN, then=2)
    peer.say(SPOILT)
    floor.journal.writer.release()
    peer.rest(12)
    assert floor.scans() == [SURE]


@pytest.mark.parametrize("between", [SCAN, OTHER])
def test_the_same_damage_to_a_later_entry_is_reported_again(floor, peer, between):
    for frame in (SCAN, SPOILT, between, SPOILT):
        peer.say(frame)
        peer.rest(12)
    assert floor.scans().count(LOSS) == 2


@pytest.mark.parametrize("ack", ["true", "false"])
@pytest.mark.parametrize("stray", [b"860000000000017", b"860000000000017\r\n", b"\xff\xfe\x00\r", b"ping"])
def test_a_keep_alive_is_only_noise(clock, tmp_path, ack, stray):
    floor = Floor(clock, tmp_path, f"ack = {ack}")
    peer = floor.connect()
    for _ in range(2):
        peer.say(SCAN)
        peer.rest(1)
        peer.say(stray, then=0.3)
    peer.rest(12)
    assert floor.scans() == [SURE, SURE]


def test_a_frame_that_stalls_half_way_is_read(floor, peer):
    peer.say(b"01\x1d12345", then=1)
    peer.say(b"678\r")
    assert floor.scans() == [("door", "12345678", [])]


def test_without_ack_a_damaged_frame_is_reported_at_once(clock, tmp_path):
    floor = Floor(clock, tmp_path, "ack = false")
    floor.connect().say(HERE + SPOILT)
    assert floor.scans() == [LOSS]


def test_a_terminal_that_waits_to_resend_is_not_found_empty(floor, peer):
    found = []
    floor.bus.devices["door"].found_empty = lambda: found.append(True)
    peer.say(SPOILT)
    peer.rest(6)
    peer.say(SCAN)
    peer.rest(0.4)
    assert not found
    peer.rest(0.6)
    assert found


def test_the_copy_that_esc_b_brings_is_neither_stored_nor_acknowledged(floor, peer):
    peer.say(SCAN)
    peer.rest(1)
    copy = Outcome(floor.bus.devices["door"].send(b"B"))
    peer.say(SCAN)
    assert copy.result.raw == SCAN and peer.rest(1) == b"01\x1bB\r"
    peer.say(OTHER)
    assert floor.scans() == [SURE, ("door", "OF-2", [])]


def test_commands_go_on_after_an_event_crossed_one(floor, peer):
    first, second = floor.call("buzz"), floor.call("buzz-stop")
    peer.say(SCAN)
    peer.say(ACK)
    peer.say(ACK)
    assert first.result == second.result == {}


def test_a_crossed_command_that_is_never_answered_holds_the_next_back(floor, peer):
    floor.call("barcode-once")
    second = floor.call("badge-once")
    peer.say(SCAN, then=2.5)
    peer.say(ACK)
    assert not second.done
    peer.say(HERE)
    peer.say(ACK)
    assert second.result == {}


def test_a_new_connection_starts_in_step(floor, peer):
    Outcome(floor.bus.devices["door"].send(b"B"))
    reconnect(floor, peer).say(SCAN)
    assert floor.scans() == [SURE]


@pytest.mark.parametrize("closed_by_us", [False, True])
@pytest.mark.parametrize("resent_first", [False, True])
def test_a_connection_that_ends_during_a_commit_gets_no_ack_and_the_next_one_does(
    floor, peer, closed_by_us, resent_first
):
    floor.journal.writer.hold()
    peer.say(SCAN)
    peer.protocol.close() if closed_by_us else peer.abortConnection()
    floor.clock.run(0.01)
    new = floor.connect()
    new.say(SCAN if resent_first else HERE)
    floor.journal.writer.release()
    assert new.heard() == ACK * resent_first and peer.heard() == b""


def test_a_held_repeat_is_sure_after_both_ends_closed_in_order(floor, peer):
    peer.say(SCAN)
    peer.say(SCAN)
    peer.protocol.close()
    floor.clock.run(0.01)
    floor.connect().say(SCAN)
    assert floor.scans() == [SURE, SURE]


def test_a_slow_commit_of_a_resend_does_not_make_its_damage_a_loss(floor, peer):
    peer.say(SPOILT)
    floor.journal.writer.hold()
    peer.say(SCAN, then=12)
    floor.journal.writer.release()
    assert floor.scans() == [SURE]


def test_other_damage_after_a_report_is_reported_too(floor, peer):
    for earlier, frame in enumerate((SPOILT, b"01\x1dXY\x00\r")):
        peer.say(frame)
        peer.rest(2)
        assert len(floor.scans()) == earlier
        peer.rest(10)
    assert floor.scans() == [LOSS, LOSS]


@pytest.mark.parametrize(("rest", "flagged"), [(0, True), (0.3, False)])
def test_init_proves_nothing_for_an_entry_that_survives_a_power_cut(floor, peer, rest, flagged):
    stored = b"01#\x1dOF-1\r"
    peer.say(stored)
    peer.rest(rest)
    peer = reconnect(floor, peer)
    peer.say(b"01INIT\r")
    peer.say(stored)
    assert ["possible_duplicate" in flags for _, _, flags in floor.scans()] == [False, flagged]


def test_a_commit_that_ends_while_we_close_counts_as_unacknowledged(floor, peer):
    floor.journal.writer.hold()
    peer.say(SCAN)
    peer.protocol.close()
    floor.journal.writer.release()
    floor.clock.run(0.01)
    floor.connect().say(SCAN)
    assert floor.scans() == [SURE]


def test_an_early_resend_on_a_new_connection_is_still_flagged(floor, peer):
    peer.say(OTHER)
    peer.say(SCAN)
    reconnect(floor, peer).say(SCAN)
    assert floor.scans()[-1] == FLAGGED


def test_an_acknowledgement_proves_nothing_while_an_earlier_esc_z_is_unanswered(floor, peer):
    while ASK not in peer.heard():
        floor.clock.run(0.25)
    peer.say(SCAN)
    floor.call("buzz")
    peer.say(ACK + SCAN)
    assert floor.scans() == [SURE]
