"""What the page asks before it sends, and what it puts under attention, in a real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.e2e.harness import eventually
from tests.e2e.test_page import browser, button, demo, open_device, page, send  # noqa: F401

# ruff: noqa: F811

COUNT = "What was counted will be lost."


def answer_questions(page, agree):
    questions = []

    def answer(dialog):
        questions.append(dialog.message)
        dialog.accept() if agree else dialog.dismiss()

    page.on("dialog", answer)
    return questions


@pytest.mark.parametrize(
    ("command", "values", "warning"),
    [
        ("batch", {"commands": "buzz 1;\tCLEAR-Counters ;; clear-counter 1"}, COUNT),
        ("batch", {"commands": r'write "a\";b"; "clear\u002dcounter" input=1'}, COUNT),
        ("later", {"seconds": "0", "command": ' "Short-Clear-Counter" 1'}, COUNT),
        ("confirmed", {"command": "any=clear-counters"}, COUNT),
        ("rule", {"slot": "8", "event": "key F9", "commands": 'write 5"; clear-counters'}, COUNT),
        ("clear-rule", {"slot": "8"}, "The rule in that slot will be lost."),
    ],
)
def test_a_wipe_asks_first_in_any_spelling_that_the_server_takes(page, demo, command, values, warning):
    open_device(page, demo, "store")
    sent = []
    page.on("request", lambda request: request.url.endswith(f"/{command}") and sent.append(request.url))
    page.once("dialog", lambda dialog: dialog.dismiss())
    expect(send(page, command, **values)).to_be_empty()
    questions = answer_questions(page, agree=True)
    expect(send(page, command, **values)).to_have_text("Done.")
    assert questions == [f"{warning}\n\nSend {command} to store?"]
    assert len(sent) == 1


def test_a_wipe_inside_a_broadcast_asks_first(page, demo):
    bus = page.request.get(f"{demo}api/devices/door").json()["bus"]
    page.goto(f"{demo}#/bus/{bus}")
    questions = answer_questions(page, agree=False)
    expect(send(page, "batch", commands="clear-counters")).to_be_empty()
    assert [COUNT in question for question in questions] == [True]


def test_text_that_only_names_a_wipe_asks_nothing(page, demo):
    open_device(page, demo, "store")
    questions = answer_questions(page, agree=False)
    expect(send(page, "batch", commands='write clear-counters; write "a; reset"')).to_have_text("Done.")
    assert questions == []


def test_an_active_alarm_needs_attention_until_it_ends(page, site):
    lyon = site(
        '[bus.r]\nprotocol = "linax"\nport = "sim://"\n[device.oven]\nbus = "r"\naddress = 1\nevery = 0.5\n'
    )
    lyon.start()
    control = lyon.control().wait_online()
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/")
    alarm = page.locator(".attention li", has_text="Alarm")
    control.ask("call oven sim-alarm 13 on")
    expect(alarm).to_contain_text("Alarm: print_head_stuck.")
    expect(alarm.get_by_role("link")).to_have_text("oven")
    control.ask("call oven sim-alarm 13 off")
    expect(alarm).to_have_count(0)


def test_a_dismissed_loss_stays_away_until_the_next_one(page, site):
    lyon = site(
        '[bus.shop]\nprotocol = "osys"\nport = "sim://"\nconfirm = false\n'
        '[device.door]\nbus = "shop"\naddress = 1\n'
    )
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("call door sim-repeats never")
    url = f"http://127.0.0.1:{lyon.ports['web']}/"
    notice = page.locator(".attention li", has_text="An entry may have been lost")

    def stored(types):
        return len(page.request.get(f"{url}api/events?type={types}").json()["events"])

    def swipe_on_a_bad_line():
        before = stored("badge,unknown")
        control.ask("call door sim-fault damage")
        control.ask("call door sim-swipe 1001")
        eventually(lambda: stored("badge,unknown") > before)
        return stored("unknown")

    def lose_a_reply():
        """The damage may fall on a reply that holds no entry, and then it takes another try."""
        before = stored("unknown")
        eventually(lambda: swipe_on_a_bad_line() > before)

    eventually(lambda: stored("init"))
    page.goto(url)
    lose_a_reply()
    notice.get_by_role("button", name="Dismiss").press("Enter")
    expect(notice).to_have_count(0)
    with page.expect_response("**/api/events?*"):
        page.reload()
    # The page draws what it has read of the journal after its next look at the devices.
    for _ in range(2):
        page.wait_for_event("response", lambda response: response.url.endswith("/api/devices"))
    expect(page.locator(".devices li")).to_have_count(1)
    assert notice.count() == 0
    lose_a_reply()
    expect(notice).to_be_visible()


def test_the_legend_explains_a_wrong_server_clock(page, demo):
    open_device(page, demo, "store")
    expect(page.locator(".legend p", has_text="bad_server_time")).to_contain_text("server's clock")


def test_a_terminal_that_will_not_confirm_is_listed_once(page, site):
    lyon = site('[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n')
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("call door sim-repeats never")
    control.ask("call door sim-swipe 1001")
    eventually(lambda: control.device("door")["confirmation"] == "never")
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/")
    expect(page.locator(".attention li", has_text="confirm")).to_have_text([re.compile("^door: It won't")])
