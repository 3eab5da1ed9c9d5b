from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.errors import Refused
from osysd.devices.osys.simulator import Dialect, SimulatedOsysLine, SimulatedTerminal
from tests.fakes import FakeClock, Outcome

ACK = b"\x06"


def drain(terminal):
    return list(iter(lambda: terminal.respond(b"\x1bA"), None))


def started(clock, **options):
    terminal = SimulatedTerminal(clock, 1, **options)
    assert drain(terminal) == [b"INIT"]
    return terminal


def ask(terminal, command):
    return terminal.respond(b"\x1b" + command)


def tell(terminal, *commands):
    for command in commands:
        assert ask(terminal, command) == ACK, command


def screen(terminal):
    return [line.rstrip() for line in terminal.state()["screen"]]


def cycle_power(terminal):
    terminal.set_power(False)
    terminal.set_power(True)


@pytest.fixture
def terminal(clock):
    return started(clock)


@pytest.fixture
def degraded(terminal, clock):
    tell(terminal, b"NDA110")
    clock.run(10)
    return terminal


class TestReplies:
    @pytest.mark.parametrize(
        ("writes", "read", "answer"),
        [
            ([b"NCA10"], b"NCB", b"\x18B10"),
            ([b"J1"], b"NCB", b"\x18B11"),
            ([b"j1"], b"NCB", b"\x18B10"),
            ([b"NBD\x1b-y3F10M", b"NBC\x1b-y1F"], b"NBE", b"\x1d\x1b-y3F10M"),
            ([b"NSA101", b"NSB071"], b"NSC", b"\x19C10100001"),
            ([b"E21"], b"NSD02", b"\x19D021"),
            ([b"NSE01000001", b"NSF051"], b"NSG", b"\x19G010001"),
            ([b"NSI01", b"NSJ031"], b"NSG", b"\x19G010100"),
            ([b"NSJ03100"], b"NSH03", b"\x19H031"),
            ([], b"NEB", b"\x1fB0"),
            ([b"D0"], b"NEB", b"\x1fB1"),
            ([b"NEC11", b"NED010", b"H071"], b"NEE", b"\x1fE10000001"),
            ([b"O0325"], b"NEG03", b"\x1fG030025"),
            ([], b"NEH", b"\x1fH00000000"),
            ([], b"G03", b"\x1fX030"),
            ([b"NEL11"], b"NEM", b"\x1fM11"),
            ([b"NEN00500020"], b"NEO", b"\x1fO0050,0020"),
            ([b"NEP02030200"], b"NEQ", b"\x1fQ002030200"),
            ([], b"NPZA", b"\x12ZA96007E100DA1"),
            ([b"NPBB012008N220", b"NPCBB", b"NPDB0A"], b"NPZB", b"\x12ZB12008N220AB0"),
            ([b"NPBA096007E171"], b"NPZA", b"\x12ZA96007E1703A1"),
            ([b"NPAA" + b"x" * 85], b"NPGA", b"\x12GA050"),
            ([b"NNB1-00100+05000"], b"NNC1", b"\x10C1-00100+05000"),
            ([b"NND0060"], b"NNE0", b"\x10E0060"),
            ([], b"NNG0", b"\x10G000030"),
            ([b"NHA15:22:00", b"NHB10:09:02"], b"NHC", b"`15:22-10"),
            ([b"m01:02:03", b"d29:02:28"], b"n", b"`01:02:03-29:02:28"),
            ([b"NRC2\x18a@\x1bNbA010"], b"NRD2", b"\x1cD2\x18a@\x1bNbA010"),
            ([], b"NRE10\x1bNACbonjour", b"\x1610\x1c\x06"),
            ([], b"NRE107\x1bNEW01", b"\x16107\x1fW010000"),
            ([], b"Z", b""),
        ],
    )
    def test_reads_give_back_the_state(self, terminal, writes, read, answer):
        tell(terminal, *writes)
        assert ask(terminal, read) == answer

    @pytest.mark.parametrize(
        "command",
        [b"", b"NZZ", b"NCA1", b"NSB321", b"NEF010000", b"NHB31:02:26", b"NNB0+00002+00001", b"NRE0\x1bNEB"],
    )
    def test_malformed_commands_are_ignored(self, terminal, command):
        assert ask(terminal, command) is None

    @pytest.mark.parametrize("message", [b"\x1bL02", b"\x1bT", b"\x1bP1", b"\x1bp", b"\x1bY0", b"text"])
    def test_some_commands_are_never_acknowledged(self, terminal, message):
        assert terminal.respond(message) is None

    def test_an_answer_queues_behind_waiting_events(self, terminal):
        terminal.scan("A")
        tell(terminal, b"NEB")
        assert drain(terminal) == [b"\x1dA", b"\x1fB0"]

    def test_an_event_can_replace_the_acknowledgement(self, terminal):
        terminal.event_for_ack = True
        terminal.scan("A")
        assert [ask(terminal, b"NbB"), ask(terminal, b"NbB")] == [b"\x1dA", ACK]

    def test_answers_can_be_kept_for_a_poll(self, terminal):
        terminal.defer_answers = True
        tell(terminal, b"NEB")
        assert drain(terminal) == [b"\x1fB0"]

    @pytest.mark.parametrize(("counts", "repeated"), [(False, b"INIT"), (True, ACK)])
    def test_repeat_may_or_may_not_count_acknowledgements(self, clock, counts, repeated):
        terminal = SimulatedTerminal(clock, 1, repeat_counts_acks=counts)
        sent = []
        terminal.on_sent = sent.append
        assert ask(terminal, b"B") is None
        drain(terminal)
        tell(terminal, b"NbB")
        assert ask(terminal, b"B") == repeated
        assert sent == [b"INIT"]

    def test_pic_delimiters_are_printable(self, clock):
        terminal = started(clock, dialect=Dialect(delimiters="pic"))
        terminal.press("F2")
        terminal.enter("1")
        terminal.scan("2")
        terminal.swipe("3")
        tell(terminal, b"NEB", b"NSD00", b"NNA0")
        assert drain(terminal) == [b"^b", b"{1", b"|2", b"}3", b"~B0", b"_D000", b"aA0+00000"]

    def test_events_are_stamped_on_request_and_answers_never(self, clock):
        terminal = started(clock, zone=ZoneInfo("Europe/Paris"))
        tell(terminal, b"NHD0")
        terminal.press("F1")
        tell(terminal, b"NHF1", b"NEB", b"NRA\x1d1234")
        assert drain(terminal) == [b"\x18a`15:22-02", b"\x1fB0", b"\x1d1234`15:22:07-02:03:26"]

    def test_bound_commands_replace_their_event(self, terminal):
        tell(terminal, b"NRC1\x18a@\x1bNbA010@\x1bNACerreur")
        terminal.press("F1")
        assert (drain(terminal), screen(terminal)[0], terminal.state()["buzzing"]) == ([], "erreur", True)
        tell(terminal, b"NRC1\x18a")
        terminal.press("F1")
        assert drain(terminal) == [b"\x18a"]

    def test_lists_and_delayed_commands_give_their_answers(self, terminal, clock):
        assert ask(terminal, b"NRF@\x1bNEB@\x1bNEA0@\x1bNEB") == b"\x1fB0"
        tell(terminal, b"NRG120\x1bNCB")
        clock.run(11.9)
        assert drain(terminal) == [b"\x1fB1"]
        clock.run(0.2)
        assert drain(terminal) == [b"\x18B00"]

    @given(
        st.lists(
            st.from_regex(
                rb"\x1b(N[ABbCDEHMNPRS][A-Z]|[A-Z])[0-2A-D]{0,6}(@?\x1bN[AER][A-G])?", fullmatch=True
            )
        )
    )
    def test_no_command_breaks_the_screen_or_outlives_the_power(self, messages):
        clock = FakeClock()
        terminal = started(clock)
        for message in messages:
            terminal.respond(message)
            clock.run(1)
            assert [len(line) for line in terminal.state()["screen"]] == [40, 40]
        terminal.set_power(False)
        assert not clock.getDelayedCalls()


class TestDisplay:
    def test_shows_its_number_until_spoken_to(self, clock):
        assert SimulatedTerminal(clock, 7, "TR60").state()["screen"] == ["TERMINAL 07         "]

    @pytest.mark.parametrize(
        ("commands", "lines"),
        [
            ([b"NAOC007DOP:"], ["OP:    #########", "################"]),
            ([b"NAOC002DOP:"], ["OP##############", "################"]),
            ([b"NAOA1B0114DABCDE"], ["#############ABC", "################"]),
            ([b"NAF020302", b"NAOA2B0115DABCDEF"], ["##############AB", "CD  ############"]),
            ([b"NAOA3B0203DAB"], ["################", "##AB############"]),
            ([b"NAPA3B0203DAB", b"NAPA3DC"], ["C###############", "##AB############"]),
            ([b"NAD0203AB"], ["################", "##AB"]),
            ([b"NAB0301", b"NACAB", b"NAN02"], ["################", "AB"]),
            ([b"NAL1"], ["################", "###########14:22"]),
            ([b"NAL2", b"NAH0101", b"NAQB0107C04D9"], ["14:22:9   ######", "################"]),
            ([b"NAG"], ["", ""]),
        ],
    )
    def test_zones_and_modes_shape_the_screen(self, clock, commands, lines):
        terminal = started(clock, model="TR22")
        terminal.respond(b"#" * 32)
        tell(terminal, *commands)
        assert screen(terminal) == lines

    def test_a_bare_time_sets_only_the_clock_zone(self, terminal):
        tell(terminal, b"NAL1")
        terminal.respond(b"08:30:00")
        assert screen(terminal) == ["", " " * 35 + "08:30"]
        assert ask(terminal, b"NHC") == b"`14:22-02"

    def test_bare_text_cancels_a_delayed_message(self, terminal, clock):
        tell(terminal, b"NAS012\x1bNACone")
        clock.run(12)
        assert screen(terminal)[0] == "one"
        tell(terminal, b"NAS012\x1bNACtwo")
        terminal.respond(b"three")
        clock.run(12)
        assert screen(terminal)[0] == "three"

    def test_typing_brings_the_entry_zone_into_view(self, terminal):
        tell(terminal, b"NAF050110")
        terminal.press("7")
        assert screen(terminal) == ["7", ""]
        terminal.press("UP")
        assert screen(terminal) == ["", "7"]


class TestOperator:
    def test_entries_can_be_corrected(self, terminal):
        for key in ["9", "EFF", "1", "2", "COR", "3", "VAL", "VAL"]:
            terminal.press(key)
        tell(terminal, b"NCG1")
        terminal.press("VAL")
        assert drain(terminal) == [b"\x1c13", b"\x1cv"]

    @pytest.mark.parametrize(
        ("command", "method", "text", "cause"),
        [
            (b"NBA1", "scan", "1", "barcode reader is blocked"),
            (b"V1", "swipe", "1", "badge reader is blocked"),
            (b"NCA10", "enter", "1", "keyboard is blocked"),
            (b"NCA01", "press", "F1", "function keys are blocked"),
            (b"NAF010102", "enter", "123", "holds 2 characters"),
            (b"NBC\x1b-y4F", "scan", "ABC", "no enabled barcode type"),
            (b"NAG", "scan", "a\rb", "cannot read"),
            (b"NAG", "press", "F9", "TR22 has no key"),
            (b"NAG", "press", "UP", "TR22 has no key"),
        ],
    )
    def test_refusals_give_their_cause(self, clock, command, method, text, cause):
        terminal = started(clock, model="TR22")
        tell(terminal, command)
        with pytest.raises(Refused, match=cause):
            getattr(terminal, method)(text)
        assert drain(terminal) == []

    def test_a_single_read_blocks_the_reader(self, terminal):
        tell(terminal, b"NBB", b"NBC\x1b-y1Q")
        terminal.scan("AB")
        with pytest.raises(Refused):
            terminal.scan("CD")
        assert drain(terminal) == [b"\x1daAB"]

    def test_a_full_buffer_refuses_entries_but_still_answers(self, terminal):
        for _ in range(1024):
            terminal.swipe("1" * 62)
        with pytest.raises(Refused, match="full"):
            terminal.swipe("1")
        tell(terminal, b"NEB")
        assert drain(terminal)[-1] == b"\x1fB0"

    def test_every_action_runs_its_example(self, clock):
        for action in SimulatedTerminal.actions:
            words = [word.split("=")[-1] for word in action.example.split()]
            values = dict(zip([argument.name for argument in action.arguments], words, strict=False))
            terminal = started(clock)
            SimulatedOsysLine(clock, {"door": terminal}, 0, terminal.dialect)
            assert isinstance(Outcome(action.run(terminal, values)).result, dict)


class TestWiring:
    def test_timed_signals_end(self, terminal, clock):
        tell(terminal, b"NSB00105", b"NSB01100", b"NbA000")
        clock.run(599)
        assert (terminal.state()["outputs"][:2], terminal.state()["buzzing"]) == ([False, True], True)
        clock.run(1)
        assert not terminal.state()["buzzing"]

    def test_inputs_are_silent_until_unblocked(self, terminal):
        terminal.set_input(0, True)
        tell(terminal, b"NEA0", b"NED021")
        terminal.set_inputs({0: False, 1: True, 2: True})
        assert drain(terminal) == [b"\x1fZ000011"]

    def test_a_divider_counts_the_chosen_edges(self, terminal):
        tell(terminal, b"NEA0", b"NEF010010", b"NET011")
        terminal.pulse(1, 13)
        assert drain(terminal) == [b"\x1fZ011"]
        assert [ask(terminal, b"NEI01"), ask(terminal, b"F01")] == [b"\x1fI010003", b"\x1fW010000"]

    def test_cadence_reports_speeding_up_and_standing_still(self, terminal, clock):
        tell(terminal, b"NEA0", b"NEL11", b"NEN00500020", b"NEP01020100")
        for expected in [[], [], [b"\x1fZ001"], []]:
            clock.run(1.5)
            terminal.pulse(0)
            assert drain(terminal) == expected
        assert [ask(terminal, b"NER"), ask(terminal, b"NES")] == [b"\x1fR0015", b"\x1fS1"]
        clock.run(10)
        assert drain(terminal) == [b"\x1fZ000"]

    def test_analog_thresholds_have_hysteresis(self, terminal):
        tell(terminal, b"NNB0-01000+05000")
        for volts in [0.502, 0.504, 0.498, 0.496, -1.5]:
            terminal.set_analog(0, volts)
        assert drain(terminal) == [b"\x10B0+05040", b"\x10B0+04960", b"\x10B0-12000"]

    def test_analog_values_can_be_sent_periodically(self, terminal, clock):
        tell(terminal, b"NND1005")
        clock.run(11)
        assert drain(terminal) == [b"\x10D1+00000"] * 2

    @pytest.mark.parametrize(
        ("commands", "text", "messages"),
        [
            ([], "1\0kg\r\n2kg", [b"\x12A1kg", b"\x12A2kg"]),
            ([], "x" * 81, [b"\x12A" + b"x" * 80, b"\x12Ax"]),
            ([b"NPDA03"], "a\r\nb\x03", [b"\x12Aa\x0e\x0fb"]),
            ([b"NPDA00"], "ab", [b"\x12Aa", b"\x12Ab"]),
            ([b"NPH1", b"NPBA096008N101"], "\x1bé", [b"\x12A\\x1B\\xE9"]),
            ([b"NPCAB", b"NPBA096007E100"], "12", [b"\x1d12"]),
            ([b"NPFA"], "1\r2\r", [b"\x12A1"]),
        ],
    )
    def test_ports_frame_what_they_receive(self, terminal, commands, text, messages):
        tell(terminal, *commands)
        terminal.receive_on_port("A", text)
        assert drain(terminal) == messages

    def test_ports_substitute_what_they_send(self, terminal):
        tell(terminal, b"X\\x41\x1e\x1d", b"NPH1", b"NPAD\\x1B\\\\x41\x1e")
        assert terminal.state()["ports"] == {"A": "\\x41\r\n", "B": "", "C": "", "D": "\x1b\\x41\r"}


class TestPower:
    def test_a_cut_loses_messages_and_unsaved_settings(self, terminal, clock):
        wiped = []
        terminal.on_wiped = wiped.extend
        terminal.scan("A")
        tell(terminal, b"NCEAHa", b"NCF", b"NHD0", b"NEA0", b"NSB001", b"NHA10:00:00")
        terminal.set_power(False)
        with pytest.raises(Refused, match="no power"):
            terminal.scan("B")
        clock.run(60)
        terminal.set_power(True)
        terminal.press("B")
        tell(terminal, b"NEB", b"NSD00", b"NHC")
        assert wiped == [b"\x1dA"]
        assert drain(terminal) == [b"INIT", b"\x18b", b"\x1fB0", b"\x19D000", b"`10:01-02"]

    def test_an_idle_terminal_has_no_timers(self, terminal, clock):
        tell(terminal, b"NAL2", b"NSB00105", b"NbA010")
        assert not clock.getDelayedCalls()


class TestDegradedMode:
    def test_a_fed_watchdog_keeps_it_off(self, terminal, clock):
        tell(terminal, b"NDA110")
        for _ in range(3):
            clock.run(9)
            tell(terminal, b"NDB")
        assert drain(terminal) == []

    def test_entries_are_replayed_after_what_was_already_waiting(self, terminal, clock):
        tell(terminal, b"NDA160")
        terminal.scan("before")
        clock.run(60)
        terminal.swipe("M0001")
        assert drain(terminal) == [b"\x1dbefore"]
        clock.run(60)
        tell(terminal, b"NDB")
        assert drain(terminal) == [b"INIT", b"#DEBUT`14:23-02", b"#\x1eM0001`14:23-02", b"#FIN`14:24-02"]

    def test_keys_need_confirming(self, degraded):
        for key in ["F3", "A", "VAL"]:
            degraded.press(key)
        assert screen(degraded) == ["NON CONNECTE", "A" + " " * 26 + "VALID ? 14:22"]
        for key in ["VAL", "F2", "VAL", "F1", "EFF", "VAL"]:
            degraded.press(key)
        tell(degraded, b"NDB")
        assert drain(degraded)[2:-1] == [b"#\x1cA`14:22-02", b"#\x18b`14:22-02"]

    def test_holds_2500_badges(self, degraded):
        for number in range(2500):
            degraded.swipe(f"M{number:04}")
        with pytest.raises(Refused, match="full"):
            degraded.swipe("M2500")
        tell(degraded, b"NDB")
        assert len(drain(degraded)) == 2503

    def test_the_store_survives_cuts_before_and_during_its_replay(self, degraded):
        degraded.enter("1")
        cycle_power(degraded)
        assert drain(degraded) == []
        tell(degraded, b"NDB")
        assert [ask(degraded, b"A"), ask(degraded, b"A")] == [b"INIT", b"#DEBUT`14:22-02"]
        cycle_power(degraded)
        assert drain(degraded) == [b"INIT", b"#\x1c1`14:22-02", b"#FIN`14:22-02"]

    def test_a_restart_wipes_the_store(self, degraded):
        wiped = []
        degraded.on_wiped = wiped.extend
        degraded.enter("1")
        ask(degraded, b"T")
        assert wiped == [b"#DEBUT`14:22-02", b"#\x1c1`14:22-02"]
        assert drain(degraded) == [b"INIT"]
