"""Each rule of polling, one step at a time. `test_interleavings.py` shows that together they lose nothing."""

from osysd.devices.osys.polled import damage, rules
from osysd.devices.osys.polled.state import (
    Do,
    Input,
    Loss,
    Phase,
    Probe,
    Proof,
    Reading,
    Record,
    Request,
    State,
    Twin,
)

NULL, ACK, INIT = b"", b"\x06", b"INIT"
BADGE, OTHER = b"\x1eBADGE-0001", b"\x1dOTHER"
MARKER, OLD_MARKER = b"\x162\x1c\x06", b"\x161\x1c\x06"
TORN_BADGE, TORN_OTHER, KEEP_ALIVE = b"01\x1eBADGE-000\0\r", b"01\x1dOTH", b"86868686"
SILENCES = (Input.SILENCE, Input.LONG_SILENCE)
IDLE_PHASES = (Phase.READY, Phase.RESTING, Phase.ARMED, Phase.MARKING, Phase.NUDGING)


def every_frame(phase, **fields):
    """A terminal that repeats every frame, and has been marked since it sent `BADGE`."""
    return State(b"01", phase, Reading.EVERY_FRAME, Proof.MARKS, last=BADGE, twin=Twin.NEW)._replace(**fields)


def messages(phase, **fields):
    return every_frame(phase, reading=Reading.MESSAGES)._replace(**fields)


def plain(phase, **fields):
    return State(b"01", phase, Reading.OFF, last=BADGE)._replace(**fields)


def step(state, input, data=b""):
    """One step whose commit ends at once."""
    after, actions = rules.step(state._replace(saved=state.record()), input, data)
    return after._replace(saved=None, saving=0), tuple(each for each in actions if each is not Do.SAVE)


def exactly(state, input, data=b"", /, *actions, **changes):
    """The step does these things, and changes these fields and no others."""
    assert step(state, input, data) == (state._replace(**changes), actions)


def gives(state, input, data=b"", /, *actions, **fields):
    """The step does these things, and leaves these fields so."""
    after, done = step(state, input, data)
    assert ({name: getattr(after, name) for name in fields}, done) == (fields, actions)


# Starting, saving and stopping


def test_a_new_server_goes_on_from_every_part_of_the_record():
    doubt = {"twin": Twin.UNSURE, "heard": TORN_OTHER, "loss": Loss.SUSPECTED, "held": 2, "probe": Probe.SENT}
    record = messages(Phase.PROBING, **doubt).record()
    assert rules.start(b"01", record, True) == messages(Phase.UNCONFIRMED, proof=Proof.UNTESTED, **doubt)
    assert rules.start(b"01", record._replace(probed=False), True).probe is Probe.NONE
    assert not messages(Phase.POLLED).record().probed


def test_a_new_server_asks_for_a_repeat_only_if_a_frame_may_be_missing():
    assert rules.start(b"01", Record(probed=True), True) == State(b"01", Phase.CHECKING, Reading.UNKNOWN)
    assert rules.start(b"01", Record(heard=TORN_OTHER), True).phase is Phase.UNCONFIRMED
    assert rules.start(b"01", Record(twin=Twin.NEW), True, is_unsent=True).phase is Phase.UNCONFIRMED
    assert rules.start(b"01", Record(twin=Twin.UNSURE), True, is_unsent=True).phase is Phase.CHECKING


def test_a_new_server_follows_its_own_confirm_key_and_tries_a_refusing_terminal_again():
    for reading in (Reading.NEVER, Reading.OFF):
        assert rules.start(b"01", Record(reading=reading), True).reading is Reading.UNKNOWN
    assert rules.start(b"01", Record(reading=Reading.MESSAGES), False).reading is Reading.OFF


def test_a_crash_leaves_a_plain_poll_in_doubt_but_a_clean_stop_only_an_open_transaction():
    assert plain(Phase.READY).record().twin is Twin.UNSURE
    assert every_frame(Phase.READY).record().twin is Twin.NEW
    assert plain(Phase.READY).record_at_stop().twin is Twin.COPY
    assert messages(Phase.ARMED, twin=Twin.UNSURE).record_at_stop().twin is Twin.COPY
    assert messages(Phase.POLLED).record_at_stop().twin is Twin.NEW


def test_only_a_changed_record_costs_a_commit():
    state, actions = rules.step(every_frame(Phase.READY), Input.TURN)
    assert (actions, state.saved, state.saving) == ((Do.SAVE,), state.record(), 1)
    state, _ = rules.step(state, Input.SAVED)
    assert state.saving == 0
    assert rules.step(state, Input.TURN) == (state, ())


def test_an_event_is_committed_even_if_the_record_stays_the_same():
    for state, frame, store in (
        (plain(Phase.READY), BADGE, Do.STORE),
        (plain(Phase.CHECKING), BADGE, Do.STORE_COPY),
        (plain(Phase.UNCONFIRMED, twin=Twin.UNSURE), BADGE, Do.STORE_UNSURE),
        (plain(Phase.UNCONFIRMED, twin=Twin.NEW), BADGE, Do.STORE_RECOVERED),
    ):
        assert rules.step(state._replace(saved=state.record()), Input.FRAME, frame)[1] == (store, Do.SAVE)
    state = plain(Phase.UNCONFIRMED, garbled=(2, TORN_OTHER, 2))
    assert rules.step(state._replace(saved=state.record()), Input.DAMAGE, TORN_OTHER)[1] == (
        Do.REPORT,
        Do.SAVE,
    )


def test_each_phase_has_its_request_and_only_a_repeat_may_overtake_a_commit():
    wanted = {
        Phase.ARMED: Request.MARKER,
        Phase.MARKING: Request.MARKER,
        Phase.NUDGING: Request.NUDGE,
        Phase.UNCONFIRMED: Request.REPEAT,
        Phase.PROBING: Request.PRESENCE,
        Phase.CHECKING: Request.PRESENCE,
        Phase.TESTING: Request.REPEAT,
    }
    for phase in Phase:
        state, saving = messages(phase), messages(phase, saving=1)
        assert rules.due(state) is wanted.get(phase)
        assert rules.due(saving) is (Request.REPEAT if phase is Phase.UNCONFIRMED else None)
        assert rules.awaits_turn(state) is (phase in (Phase.READY, Phase.RESTING))
        assert not rules.awaits_turn(saving)
    assert rules.due(messages(Phase.ARMED, marker_queued=True)) is Request.POLL


# Requests going out


def test_a_request_that_can_take_a_message_opens_a_transaction_and_is_no_longer_unsent():
    sent = {
        "phase": Phase.COMMANDED,
        "opener": Request.COMMAND,
        "asked": 1,
        "nudge_due": False,
        "is_unsent": False,
    }
    ready, armed, marking, nudging = (
        every_frame(phase, is_unsent=True, nudge_due=True, tag=9)
        for phase in (Phase.READY, Phase.ARMED, Phase.MARKING, Phase.NUDGING)
    )
    for state in (ready, armed):
        exactly(state, Input.SENT_POLL, phase=Phase.POLLED, opener=Request.POLL, is_unsent=False)
        exactly(state, Input.SENT_COMMAND, **sent)
    for state in (armed, marking):
        exactly(state, Input.SENT_MARKER, **sent | {"opener": Request.MARKER, "tag": 1})
    exactly(nudging, Input.SENT_NUDGE, **sent)


def test_a_users_own_repeat_or_presence_check_puts_nothing_in_doubt():
    fetching = {"phase": Phase.UNCONFIRMED, "opener": Request.REPEAT, "asked": 1}
    ready, armed = messages(Phase.READY), messages(Phase.ARMED, twin=Twin.UNSURE)
    exactly(ready, Input.SENT_REPEAT, **fetching)
    exactly(armed, Input.SENT_REPEAT, **fetching, twin=Twin.COPY)
    for state in (ready, armed):
        exactly(state, Input.SENT_PRESENCE, phase=Phase.CHECKING, asked=1)


def test_requests_are_counted_up_to_a_limit_so_that_their_late_answers_are_known():
    for phase, input in (
        (Phase.UNCONFIRMED, Input.SENT_REPEAT),
        (Phase.TESTING, Input.SENT_REPEAT),
        (Phase.CHECKING, Input.SENT_PRESENCE),
    ):
        exactly(messages(phase, asked=1), input, asked=2)
        exactly(messages(phase, asked=40), input)
    exactly(messages(Phase.PROBING), Input.SENT_PRESENCE, asked=1, probe=Probe.SENT)
    exactly(messages(Phase.PROBING, probe=Probe.ANSWERED), Input.SENT_PRESENCE, asked=1)


def test_a_lost_link_or_a_resting_terminals_turn_starts_with_a_presence_check():
    for phase in IDLE_PHASES:
        exactly(messages(phase), Input.LINK_LOST, phase=Phase.CHECKING)
    exactly(messages(Phase.ARMED, twin=Twin.UNSURE), Input.LINK_LOST, phase=Phase.CHECKING, twin=Twin.COPY)
    exactly(messages(Phase.RESTING), Input.TURN, phase=Phase.CHECKING)


# What came of a poll or a command


def test_a_reply_is_stored_and_the_terminal_is_marked_before_its_next_poll():
    stored = {
        "phase": Phase.CHECKING,
        "last": OTHER,
        "twin": Twin.COPY,
        "marker": None,
        "opener": None,
        "asked": 0,
    }
    for phase in (Phase.POLLED, Phase.COMMANDED):
        state = messages(phase, opener=Request.POLL, asked=1, marker=MARKER)
        exactly(state, Input.FRAME, OTHER, Do.STORE, Do.REPLIED, **stored)
        gives(plain(phase), Input.FRAME, OTHER, Do.STORE, Do.REPLIED, phase=Phase.READY)


def test_a_null_message_acknowledges_no_command_but_ends_a_poll():
    exactly(messages(Phase.COMMANDED, asked=1), Input.FRAME, NULL)
    gives(messages(Phase.COMMANDED, asked=1), Input.FRAME, ACK, Do.REPLIED, phase=Phase.READY)
    gives(messages(Phase.POLLED, opener=Request.POLL), Input.FRAME, NULL, Do.EMPTY, Do.REPLIED)


def test_silence_proves_nothing_except_after_a_plain_poll():
    for silence in SILENCES:
        for phase in (Phase.POLLED, Phase.COMMANDED):
            exactly(messages(phase), silence, phase=Phase.UNCONFIRMED)
        exactly(
            plain(Phase.POLLED, opener=Request.POLL), silence, b"", Do.EMPTY, phase=Phase.READY, opener=None
        )
        state = plain(Phase.COMMANDED, twin=Twin.UNSURE)
        exactly(state, silence, b"", Do.MISSED, phase=Phase.UNCONFIRMED, twin=Twin.COPY)


def test_a_damaged_reply_to_a_poll_that_is_surely_the_last_badge_is_a_second_badge():
    polled, doubt = (
        messages(Phase.POLLED, twin=Twin.UNSURE),
        {"phase": Phase.UNCONFIRMED, "heard": TORN_BADGE},
    )
    exactly(polled, Input.DAMAGE, TORN_BADGE, **doubt, twin=Twin.NEW)
    exactly(polled._replace(phase=Phase.COMMANDED), Input.DAMAGE, TORN_BADGE, **doubt, twin=Twin.NEW)
    torn_ack = doubt | {"heard": b"01\x06"}
    exactly(polled._replace(phase=Phase.COMMANDED), Input.DAMAGE, b"01\x06", **torn_ack, twin=Twin.COPY)
    exactly(polled, Input.DAMAGE, b"01\x06", **torn_ack)
    exactly(polled._replace(last=None), Input.DAMAGE, TORN_BADGE, **doubt)
    exactly(polled, Input.DAMAGE, KEEP_ALIVE, phase=Phase.UNCONFIRMED)


def test_with_plain_polling_only_damage_like_the_last_message_makes_its_repeat_unsure():
    gives(plain(Phase.POLLED), Input.DAMAGE, TORN_BADGE, twin=Twin.UNSURE)
    gives(plain(Phase.POLLED), Input.DAMAGE, TORN_OTHER, twin=Twin.COPY)
    gives(plain(Phase.POLLED, last=None), Input.DAMAGE, TORN_BADGE, twin=Twin.COPY)


def test_damage_nearby_matters_only_to_a_plain_terminal_whose_repeat_can_be_judged():
    exactly(messages(Phase.READY), Input.DAMAGE_NEARBY, TORN_OTHER)
    exactly(plain(Phase.READY, last=None), Input.DAMAGE_NEARBY)
    exactly(plain(Phase.READY), Input.DAMAGE_NEARBY, phase=Phase.UNCONFIRMED)
    gives(plain(Phase.READY, last=None), Input.DAMAGE_NEARBY, TORN_OTHER, phase=Phase.UNCONFIRMED)


def test_a_link_lost_in_a_reply_window_leaves_the_frame_in_doubt_and_keeps_its_start():
    for phase in (Phase.POLLED, Phase.COMMANDED):
        exactly(messages(phase), Input.LINK_LOST, TORN_OTHER, phase=Phase.UNCONFIRMED, heard=TORN_OTHER)
        exactly(plain(phase), Input.LINK_LOST, KEEP_ALIVE, phase=Phase.UNCONFIRMED, twin=Twin.UNSURE)


# While a frame is in doubt


def test_a_repeat_that_differs_or_follows_a_marker_is_a_new_message():
    for phase in (Phase.UNCONFIRMED, Phase.PROBING):
        state = messages(phase, twin=Twin.UNSURE)
        gives(state, Input.FRAME, OTHER, Do.STORE_RECOVERED, last=OTHER, proof=Proof.MARKS)
    # A terminal that was swapped would look the same, so its reading is checked again.
    gives(messages(Phase.UNCONFIRMED), Input.FRAME, BADGE, Do.STORE_RECOVERED, proof=Proof.UNTESTED)


def test_after_a_plain_recovery_late_copies_are_flushed_before_the_next_poll():
    gives(plain(Phase.UNCONFIRMED), Input.FRAME, OTHER, Do.STORE_RECOVERED, phase=Phase.CHECKING)
    state = messages(Phase.UNCONFIRMED, marker_queued=True)
    gives(state, Input.FRAME, OTHER, Do.STORE_RECOVERED, phase=Phase.RESTING)


def test_an_unsure_repeat_is_flagged_and_a_sure_copy_is_dropped():
    state = messages(Phase.UNCONFIRMED, twin=Twin.UNSURE, asked=1, marker_queued=True)
    after = {"phase": Phase.CHECKING, "twin": Twin.COPY, "asked": 0, "marker_queued": False}
    exactly(state, Input.FRAME, BADGE, Do.STORE_UNSURE, **after)
    exactly(state._replace(twin=Twin.COPY), Input.FRAME, BADGE, phase=Phase.RESTING, asked=0)


def test_unsure_repeats_are_held_until_the_terminal_shows_that_it_is_no_mere_echo():
    state = messages(Phase.UNCONFIRMED, proof=Proof.REPEATS, twin=Twin.UNSURE)
    gives(state, Input.FRAME, BADGE, held=1, refusals=1, phase=Phase.CHECKING)
    gives(state._replace(twin=Twin.COPY), Input.FRAME, BADGE, held=0, refusals=1)
    state = state._replace(held=1, refusals=1)
    gives(state, Input.FRAME, OTHER, Do.STORE_HELD, Do.STORE_RECOVERED, held=0, refusals=0)
    state = state._replace(phase=Phase.TESTING, asked=1)
    gives(state, Input.FRAME, MARKER, Do.STORE_HELD, held=0, refusals=0)


def test_held_repeats_outlast_the_change_to_plain_polling_until_a_marker_or_an_empty_poll_decides():
    state = messages(Phase.UNCONFIRMED, proof=Proof.REPEATS, twin=Twin.UNSURE, held=3, refusals=3)
    gives(state, Input.FRAME, BADGE, reading=Reading.NEVER, held=4)
    state = plain(Phase.POLLED, reading=Reading.NEVER, proof=Proof.REPEATS, held=1)
    gives(state, Input.FRAME, MARKER, Do.STORE_HELD, Do.REPLIED, held=0, proof=Proof.UNTESTED)
    gives(state, Input.SILENCE, b"", Do.EMPTY, held=0)


def test_a_frame_that_nobody_asked_for_confirms_nothing():
    for phase in (Phase.UNCONFIRMED, Phase.CHECKING, Phase.TESTING):
        exactly(every_frame(phase), Input.FRAME, NULL)


def test_an_answer_that_is_still_owed_confirms_nothing():
    state = every_frame(Phase.UNCONFIRMED, asked=1, owed=2, overdue=frozenset({ACK}))
    exactly(state, Input.FRAME, ACK, owed=1)
    exactly(state, Input.FLUSHED, asked=0, owed=0)
    gives(state._replace(owed=0), Input.FRAME, ACK, phase=Phase.READY)
    gives(state, Input.FRAME, NULL, phase=Phase.READY, owed=0)
    exactly(state._replace(overdue=frozenset({NULL})), Input.SILENCE, silences=1)


def test_the_answers_still_owed_are_those_that_its_requests_could_bring():
    state = messages(Phase.UNCONFIRMED, asked=3)
    gives(state, Input.FRAME, NULL, owed=2, overdue={NULL}, phase=Phase.READY)
    gives(state, Input.FRAME, ACK, owed=2, overdue={ACK}, phase=Phase.CHECKING)
    gives(state._replace(marker=OLD_MARKER), Input.FRAME, MARKER, owed=2, overdue={MARKER, OLD_MARKER, ACK})
    gives(state._replace(probe=Probe.SENT), Input.FRAME, ACK, owed=2, overdue={ACK, NULL})
    gives(state._replace(asked=1), Input.FRAME, ACK, owed=0, overdue=set())
    gives(state, Input.FRAME, OTHER, Do.STORE_RECOVERED, owed=0, overdue=set())
    gives(plain(Phase.UNCONFIRMED, asked=3), Input.FRAME, NULL, owed=0, phase=Phase.READY)
    gives(plain(Phase.UNCONFIRMED, asked=3), Input.FRAME, ACK, owed=2, phase=Phase.CHECKING)


def test_unanswered_requests_add_to_what_is_owed():
    state = messages(Phase.UNCONFIRMED, twin=Twin.COPY, asked=2, owed=1, overdue=frozenset({MARKER}))
    gives(state, Input.SILENCE, phase=Phase.CHECKING, owed=3, overdue={NULL, ACK, MARKER})
    gives(state._replace(owed=40), Input.SILENCE, owed=40)
    gives(messages(Phase.TESTING, asked=2, silences=1), Input.SILENCE, owed=2, overdue={NULL, ACK})


def test_a_new_marker_may_be_the_polls_own_late_reply_so_the_repeat_is_still_owed():
    state = messages(Phase.UNCONFIRMED, opener=Request.POLL, asked=1)
    gives(state, Input.FRAME, MARKER, owed=1)
    gives(state._replace(opener=Request.MARKER), Input.FRAME, MARKER, owed=0)
    gives(state._replace(marker=MARKER), Input.FRAME, MARKER, Do.EMPTY, owed=0, phase=Phase.READY)


def test_a_closed_transaction_leaves_nothing_to_mislead_the_next():
    spent = {
        "opener": Request.COMMAND,
        "asked": 1,
        "silences": 2,
        "heard": TORN_OTHER,
        "garbled": (1, TORN_OTHER, 1),
    }
    state = messages(Phase.UNCONFIRMED, probe=Probe.SENT, **spent)
    assert step(state, Input.FRAME, ACK) == (messages(Phase.READY), ())


def test_a_presence_check_that_would_replace_the_frame_in_doubt_waits_for_long_silence():
    state = every_frame(Phase.UNCONFIRMED)
    exactly(state, Input.SILENCE, silences=1)
    exactly(state._replace(silences=2), Input.SILENCE, b"", Do.MISSED, silences=0, proof=Proof.UNTESTED)
    exactly(state, Input.LONG_SILENCE, silences=1, probe=Probe.ANNOUNCED)
    exactly(messages(Phase.UNCONFIRMED), Input.SILENCE, silences=1, probe=Probe.ANNOUNCED)
    exactly(state._replace(silences=2, probe=Probe.ANNOUNCED), Input.SILENCE, phase=Phase.PROBING, silences=0)


def test_a_probe_is_announced_a_whole_round_of_repeats_ahead_and_is_never_forgotten():
    exactly(every_frame(Phase.UNCONFIRMED, silences=1), Input.LONG_SILENCE, silences=2)
    exactly(every_frame(Phase.UNCONFIRMED, probe=Probe.SENT), Input.LONG_SILENCE, silences=1)


def test_a_reply_that_was_partly_heard_is_asked_for_again_even_with_plain_polling():
    gives(plain(Phase.UNCONFIRMED, heard=TORN_OTHER), Input.SILENCE, phase=Phase.UNCONFIRMED)


def test_an_unanswered_presence_check_is_a_miss_after_which_the_reading_is_checked_again():
    for input in (*SILENCES, Input.DAMAGE, Input.LINK_LOST):
        exactly(messages(Phase.PROBING), input, b"", Do.MISSED, phase=Phase.UNCONFIRMED, proof=Proof.UNTESTED)
    for input in (*SILENCES, Input.DAMAGE):
        exactly(messages(Phase.CHECKING), input, b"", Do.MISSED, proof=Proof.UNTESTED)


def test_a_null_message_after_a_probe_does_not_confirm_the_poll():
    state = every_frame(Phase.UNCONFIRMED, asked=1, probe=Probe.SENT, silences=1)
    probing = state._replace(phase=Phase.PROBING)
    exactly(probing, Input.FRAME, NULL, phase=Phase.UNCONFIRMED, probe=Probe.ANSWERED, silences=0)
    exactly(state, Input.FRAME, NULL, probe=Probe.OVERHEARD, silences=0)
    exactly(state._replace(probe=Probe.ANSWERED), Input.FRAME, NULL, probe=Probe.REPLACED, silences=2)
    exactly(state._replace(probe=Probe.OVERHEARD), Input.FRAME, NULL, silences=2)


def test_a_frame_that_our_probe_surely_replaced_is_reported_at_once():
    state = every_frame(Phase.UNCONFIRMED, asked=1, probe=Probe.OVERHEARD, silences=2)
    after = {
        "phase": Phase.CHECKING,
        "twin": Twin.COPY,
        "proof": Proof.UNTESTED,
        "probe": Probe.NONE,
        "loss": Loss.NONE,
    }
    gives(state, Input.FRAME, NULL, Do.REPORT, **after)
    gives(state._replace(last=None), Input.FRAME, NULL, Do.REPORT)
    gives(state._replace(reading=Reading.UNKNOWN), Input.FRAME, NULL, Do.REPORT)
    gives(state._replace(reading=Reading.UNKNOWN, last=None), Input.FRAME, NULL, **after)


def test_a_terminal_that_may_have_restarted_is_only_suspected_of_a_loss():
    state = messages(Phase.UNCONFIRMED, asked=1, probe=Probe.ANSWERED, silences=2)
    gives(state, Input.SILENCE, phase=Phase.CHECKING, loss=Loss.SUSPECTED)
    unknown = state._replace(reading=Reading.UNKNOWN)
    gives(unknown, Input.SILENCE, loss=Loss.NONE)
    gives(unknown, Input.FRAME, NULL, loss=Loss.SUSPECTED)
    gives(unknown._replace(last=None), Input.FRAME, NULL, loss=Loss.NONE)


def test_a_suspected_loss_is_reported_unless_the_terminal_says_that_it_restarted():
    state = messages(Phase.POLLED, opener=Request.POLL, loss=Loss.SUSPECTED, given_up=TORN_OTHER)
    gives(state, Input.FRAME, OTHER, Do.REPORT, Do.STORE, Do.REPLIED, loss=Loss.NONE, given_up=b"")
    gives(state, Input.FRAME, NULL, Do.REPORT, Do.EMPTY, Do.REPLIED, loss=Loss.NONE, given_up=b"")
    gives(state, Input.FRAME, INIT, Do.STORE, Do.REPLIED, loss=Loss.UNLESS_RESTARTED, proof=Proof.UNTESTED)


def test_init_excuses_no_loss_if_it_only_ended_degraded_mode():
    state = messages(Phase.POLLED, opener=Request.POLL, loss=Loss.UNLESS_RESTARTED)
    gives(state, Input.FRAME, b"#" + OTHER, Do.REPORT, Do.STORE, Do.REPLIED, loss=Loss.NONE)
    gives(state, Input.FRAME, OTHER, Do.STORE, Do.REPLIED, loss=Loss.NONE)
    gives(state, Input.FRAME, NULL, Do.EMPTY, Do.REPLIED, loss=Loss.NONE)
    gives(messages(Phase.POLLED), Input.FRAME, b"#" + OTHER, Do.STORE, Do.REPLIED)


def test_the_same_bad_frame_three_times_is_kept_and_other_damage_only_yields_the_line():
    state = messages(Phase.UNCONFIRMED, silences=1)
    exactly(state, Input.DAMAGE, TORN_OTHER, garbled=(1, TORN_OTHER, 1), silences=0)
    state = state._replace(garbled=(2, TORN_OTHER, 2))
    gives(state, Input.DAMAGE, TORN_OTHER, Do.REPORT, given_up=TORN_OTHER, phase=Phase.CHECKING)
    gives(state, Input.DAMAGE, TORN_BADGE, Do.MISSED, garbled=(0, TORN_BADGE, 1))
    state = state._replace(garbled=(0, KEEP_ALIVE, 3))
    exactly(state, Input.DAMAGE, KEEP_ALIVE, garbled=(1, KEEP_ALIVE, 3), silences=0)


# Marking


def test_a_marker_behind_messages_is_awaited_turn_by_turn_and_the_next_is_asked_for_at_once():
    asked = messages(Phase.COMMANDED, opener=Request.MARKER, asked=1, twin=Twin.UNSURE)
    waiting = {"phase": Phase.RESTING, "marker_queued": True, "twin": Twin.COPY}
    gives(asked, Input.FRAME, ACK, Do.REPLIED, **waiting, is_unsent=True)
    gives(asked, Input.FRAME, OTHER, Do.STORE, Do.REPLIED, **waiting, has_backlog=True)
    marked = {"marker": MARKER, "marker_queued": False, "has_backlog": False, "twin": Twin.NEW}
    gives(asked, Input.FRAME, MARKER, Do.REPLIED, **marked, phase=Phase.READY)
    polled = messages(Phase.POLLED, opener=Request.POLL, marker_queued=True, has_backlog=True)
    marked["has_backlog"] = True
    gives(polled, Input.FRAME, MARKER, Do.REPLIED, **marked, phase=Phase.MARKING, is_unsent=False)
    marking = messages(Phase.MARKING, twin=Twin.NEW, has_backlog=True)
    gives(marking, Input.SENT_MARKER, b"", has_backlog=False)
    gives(marking._replace(phase=Phase.CHECKING, asked=1), Input.FRAME, b"", Do.REPLIED, phase=Phase.MARKING)
    gives(polled._replace(proof=Proof.UNTESTED), Input.FRAME, MARKER, Do.REPLIED, phase=Phase.CHECKING)


def test_a_marker_is_no_longer_awaited_once_it_is_plain_that_none_is_queued():
    state = messages(Phase.UNCONFIRMED, opener=Request.MARKER, asked=1, marker=OLD_MARKER)
    gives(state, Input.FRAME, OLD_MARKER, marker_queued=False)
    state = state._replace(opener=Request.POLL, marker_queued=True)
    gives(state, Input.FRAME, OLD_MARKER, Do.EMPTY, marker_queued=False)
    gives(state._replace(opener=Request.COMMAND), Input.FRAME, OLD_MARKER, marker_queued=True)


def test_a_marker_counts_only_once_the_terminal_has_repeated_one():
    state = messages(Phase.COMMANDED, opener=Request.MARKER, asked=1, twin=Twin.UNSURE)
    gives(state._replace(proof=Proof.REPEATS), Input.FRAME, MARKER, Do.REPLIED, twin=Twin.COPY)
    gives(state._replace(proof=Proof.SILENT), Input.FRAME, MARKER, Do.REPLIED, proof=Proof.UNTESTED)


def test_where_a_presence_check_is_the_marker_no_queued_marker_is_waited_for():
    state = every_frame(Phase.POLLED, marker_queued=True)
    gives(state, Input.FRAME, OTHER, Do.STORE, Do.REPLIED, phase=Phase.CHECKING)
    gives(state._replace(proof=Proof.REPEATS), Input.FRAME, OTHER, Do.STORE, Do.REPLIED, phase=Phase.RESTING)


def test_an_idle_terminal_is_left_with_an_acknowledgement_so_that_a_pulled_cable_raises_no_alarm():
    state = every_frame(Phase.UNCONFIRMED, opener=Request.POLL, asked=1)
    due = state._replace(nudge_due=True)
    gives(due, Input.FRAME, NULL, Do.EMPTY, phase=Phase.NUDGING)
    gives(state._replace(asked=2), Input.FRAME, NULL, Do.EMPTY, phase=Phase.NUDGING)
    gives(state, Input.FRAME, ACK, Do.EMPTY, phase=Phase.READY)
    gives(due._replace(reading=Reading.MESSAGES), Input.FRAME, NULL, Do.EMPTY, phase=Phase.READY)
    gives(due._replace(proof=Proof.UNTESTED), Input.FRAME, NULL, Do.EMPTY, phase=Phase.CHECKING)


# While nothing is in doubt


def test_a_message_that_nobody_asked_for_is_stored_unless_it_is_a_late_copy():
    for phase in (*IDLE_PHASES, Phase.CHECKING, Phase.TESTING):
        following = Phase.TESTING if phase is Phase.TESTING else Phase.CHECKING
        exactly(messages(phase), Input.FRAME, OTHER, Do.STORE, phase=following, last=OTHER, twin=Twin.COPY)
        exactly(messages(phase), Input.FRAME, BADGE)
    exactly(plain(Phase.READY), Input.FRAME, BADGE, Do.STORE)
    exactly(plain(Phase.CHECKING, asked=1), Input.FRAME, BADGE, Do.STORE_COPY)


def test_the_answer_to_a_presence_check_marks_only_a_terminal_that_is_known_to_repeat_it():
    state = every_frame(Phase.CHECKING, asked=1, twin=Twin.COPY)
    exactly(state, Input.FRAME, NULL, Do.REPLIED, phase=Phase.READY, twin=Twin.NEW, nudge_due=True, asked=0)
    armed = {"phase": Phase.ARMED, "twin": Twin.UNSURE, "is_unsent": True, "asked": 0}
    exactly(state, Input.FRAME, ACK, Do.REPLIED, **armed)
    exactly(state._replace(proof=Proof.SILENT), Input.FRAME, NULL, Do.REPLIED, **armed)
    exactly(state._replace(reading=Reading.MESSAGES), Input.FRAME, NULL, Do.REPLIED, **armed)
    exactly(messages(Phase.CHECKING, asked=1), Input.FRAME, NULL, Do.REPLIED, phase=Phase.READY, asked=0)


def test_a_terminal_is_tested_only_when_its_repeat_can_teach_something():
    for state, phase in (
        (messages(Phase.CHECKING, proof=Proof.UNTESTED), Phase.TESTING),
        (messages(Phase.CHECKING, proof=Proof.REPEATS, marker=MARKER), Phase.TESTING),
        (messages(Phase.CHECKING, proof=Proof.REPEATS), Phase.READY),
        (messages(Phase.CHECKING, marker=MARKER), Phase.READY),
        (plain(Phase.CHECKING), Phase.READY),
        (plain(Phase.CHECKING, reading=Reading.NEVER), Phase.TESTING),
        (plain(Phase.CHECKING, reading=Reading.NEVER, proof=Proof.SILENT), Phase.READY),
    ):
        gives(state._replace(asked=1), Input.FRAME, NULL, Do.REPLIED, phase=phase)


def test_what_a_terminal_repeats_after_a_presence_check_shows_its_reading():
    state = State(b"01", Phase.TESTING, Reading.UNKNOWN, asked=1, last=BADGE)
    marks = {"phase": Phase.READY, "proof": Proof.MARKS, "twin": Twin.NEW, "asked": 0}
    exactly(state, Input.FRAME, NULL, **marks, reading=Reading.EVERY_FRAME, nudge_due=True)
    exactly(state, Input.FRAME, MARKER, **marks, reading=Reading.MESSAGES)
    repeats = {
        "phase": Phase.CHECKING,
        "proof": Proof.REPEATS,
        "reading": Reading.MESSAGES,
        "twin": Twin.COPY,
        "asked": 0,
    }
    exactly(state._replace(twin=Twin.NEW, refusals=2), Input.FRAME, BADGE, **repeats, refusals=0)
    state = state._replace(marker=MARKER)
    exactly(state, Input.FRAME, OTHER, Do.STORE_RECOVERED, **repeats, last=OTHER, marker=None)


def test_what_went_to_an_earlier_poller_is_stored_only_if_a_frame_of_ours_is_missing():
    state = State(b"01", Phase.TESTING, Reading.UNKNOWN, asked=1)
    gives(state, Input.FRAME, BADGE, last=BADGE)
    gives(state._replace(loss=Loss.SUSPECTED), Input.FRAME, BADGE, Do.REPORT, Do.STORE_RECOVERED)


def test_a_terminal_that_skips_its_marker_in_a_repeat_is_polled_the_plain_way():
    state = messages(Phase.TESTING, proof=Proof.REPEATS, asked=1, marker=MARKER, is_unsent=True)
    after = {"reading": Reading.NEVER, "phase": Phase.CHECKING, "proof": Proof.REPEATS, "marker": None}
    gives(state, Input.FRAME, BADGE, **after, is_unsent=False)


def test_a_terminal_that_repeats_nothing_is_asked_twice_and_at_last_polled_the_plain_way():
    state = messages(Phase.TESTING, proof=Proof.UNTESTED, marker=MARKER, marker_queued=True)
    for input in (*SILENCES, Input.DAMAGE):
        exactly(state, input, silences=1)
    state = state._replace(silences=1, asked=2)
    silent = {"phase": Phase.CHECKING, "twin": Twin.COPY, "marker": None, "marker_queued": False}
    gives(state, Input.SILENCE, **silent, proof=Proof.SILENT, refusals=1)
    state = state._replace(refusals=3)
    gives(state, Input.SILENCE, reading=Reading.NEVER, proof=Proof.UNTESTED, overdue={ACK, MARKER})


def test_a_refusing_terminal_is_tried_once_after_each_message_and_never_with_confirm_off():
    state = plain(Phase.POLLED, reading=Reading.NEVER, refusals=4)
    gives(state, Input.FRAME, OTHER, Do.STORE, Do.REPLIED, phase=Phase.CHECKING, refusals=4)
    gives(state._replace(proof=Proof.SILENT), Input.FRAME, OTHER, Do.STORE, Do.REPLIED, proof=Proof.UNTESTED)
    gives(state._replace(proof=Proof.REPEATS), Input.FRAME, ACK, Do.REPLIED, phase=Phase.READY)
    exactly(state._replace(phase=Phase.TESTING), Input.SILENCE, phase=Phase.CHECKING)
    flushing = state._replace(phase=Phase.CHECKING, asked=1, owed=1, overdue=frozenset({ACK}))
    gives(flushing, Input.FRAME, NULL, Do.REPLIED, phase=Phase.READY, owed=0)


# Telling damage from stray bytes


def test_a_glitch_is_short_and_holds_nothing_of_a_frame():
    assert damage.is_glitch(b"\xff\0")
    assert not any(damage.is_glitch(noise) for noise in (b"\xff\xff\xff\xff", b"0", b"\r"))


def test_a_frame_is_known_by_its_number_or_by_a_delimiter_and_its_end():
    assert all(damage.looks_like_frame(noise, b"01") for noise in (b"0", b"01AB", b"7\x1eAB\r"))
    assert not any(damage.looks_like_frame(noise, b"01") for noise in (b"", b"alive\r\n", b"7\x1eAB"))


def test_a_message_could_be_its_own_start_or_something_much_like_it():
    assert all(damage.could_be(noise, b"01", BADGE) for noise in (b"01", b"71\x1eBADGE-0001\r"))
    assert not any(damage.could_be(noise, b"01", BADGE) for noise in (b"", TORN_OTHER))


def test_a_message_is_sure_only_with_its_number_and_nearly_every_byte_check_bytes_aside():
    assert damage.surely_is(b"01\x1eBAD\0E\r\x12\x34", b"01", b"\x1eBADGE")
    for noise in (b"02\x1eBADGE-0001\r", TORN_OTHER, TORN_BADGE + KEEP_ALIVE):
        assert not damage.surely_is(noise, b"01", BADGE)
