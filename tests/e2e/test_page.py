"""The page in a real Chromium."""

import re
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.e2e.harness import BIN, PATIENCE, ROOT, LiteralTerminal, Process, eventually, program

expect.set_options(timeout=PATIENCE * 1000)
TOKENS = '[client.board]\ntoken = "read-0123456789ab"\n'
DOOR = '[bus.shop]\nprotocol = "osys"\nport = "shop.tty"\nchecksum = "none"\n'
DOOR += '[device.door]\nbus = "shop"\naddress = 1\n'


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    process = Process(
        [BIN / "osysd", "demo", "--any-ports", "--no-operator"], tmp_path_factory.mktemp("demo") / "log"
    )
    yield eventually(lambda: re.search(r"http://\S+", process.log))[0]
    process.stop()
    assert "Traceback" not in process.log


@pytest.fixture
def page(browser):
    """A tablet. An error in its console, or a request that leaves loopback, fails the test."""
    page = browser.new_page(viewport={"width": 820, "height": 1180})
    page.errors = []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: "//127.0.0.1:" in request.url or page.errors.append(request.url))
    yield page
    errors = list(page.errors)
    page.close()
    assert errors == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def open_device(page, demo, name):
    page.goto(demo)
    page.get_by_role("link", name=name, exact=True).last.click()
    expect(page.locator("h1")).to_have_text(f"{name}online")


def send(page, command, /, **values):
    page.get_by_label("Command", exact=True).select_option(command)
    for name, value in values.items():
        control = page.locator(".commands .field", has=page.get_by_text(name, exact=True)).locator(
            "select, input, textarea"
        )
        (control.select_option if control.evaluate("e => e.tagName") == "SELECT" else control.fill)(value)
    button(page, "Send").click()
    return page.locator(".commands output")


def test_a_badge_swiped_on_the_page_brings_the_applications_answer_onto_the_lcd(page, demo):
    open_device(page, demo, "door")
    button(page, "Swipe").click()
    expect(page.locator(".lcd")).to_contain_text("Hello Amelie")
    button(page, "Scan").click()
    expect(page.locator(".lcd")).to_contain_text("Quantity?")
    for key in ("4", "2", "VAL"):
        button(page, key).press("Enter")
    expect(page.locator(".lcd")).to_contain_text("Booked 42 x")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_form_sets_a_meters_setpoint(page, demo):
    open_device(page, demo, "scale")
    expect(send(page, "set", name="setpoint1", value="-12,5")).to_contain_text("value-12.5")
    expect(send(page, "sim-state")).to_contain_text("-12.5")
    button(page, "Apply").click()
    expect(page.locator(".digits")).to_have_attribute("aria-label", "42.5")


def test_a_pulled_cable_shows_as_offline_and_then_recovers_with_its_entries(page, demo):
    open_device(page, demo, "door")
    button(page, "Pull the cable").click()
    expect(page.locator("h1")).to_contain_text("offline")
    expect(page.locator(".lcd")).to_contain_text("NON CONNECTE")
    button(page, "Swipe").click()
    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".attention")).to_contain_text(
        "door: It has stopped answering. Check its power and its cable."
    )
    page.locator(".attention").get_by_role("link", name="door").click()
    button(page, "Plug the cable in").click()
    expect(page.locator("h1")).to_contain_text("online")
    expect(page.locator("tr", has_text="badge").first).to_contain_text("degraded")


def test_a_late_entry_shows_when_it_happened_and_a_terminal_its_state(page, site):
    lyon = site(DOOR)
    with closing(sqlite3.connect(lyon.folder / "journal.sqlite3")) as database:
        database.executescript(
            (ROOT / "tests/journal/format_1.sql").read_text().replace('["degraded"]', '["degraded", "late"]')
        )
    lyon.far_end("shop.tty", LiteralTerminal())
    lyon.start()
    state = lyon.control().wait_online().device("door") | {"degraded": True, "confirmation": "messages"}
    page.route("**/api/devices/door", lambda route: route.fulfill(json=state))
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/#/device/door")
    expect(page.locator("h1")).to_contain_text("degraded")
    expect(page.locator(".facts")).to_contain_text("only messages count")
    expect(page.locator(".events tr", has_text="badge1002")).to_contain_text(
        re.compile(r"late happened .*:34$")
    )
    expect(page.locator(".events tr", has_text="barcode")).not_to_contain_text("happened")
    page.get_by_text("What the flags mean").click()
    expect(page.get_by_text("It waited in the terminal")).to_be_visible()


def test_a_barcode_made_of_html_shows_as_text(page, demo):
    markup = "<img src=x onerror=alert(1)>"
    open_device(page, demo, "press")
    button(page, "Swipe").click()
    page.get_by_label("Barcode", exact=True).fill(markup)
    button(page, "Scan").click()
    expect(page.locator(".lcd")).to_contain_text("Order <img src=x")  # The demo shows ten characters.
    expect(page.locator(".events")).to_contain_text(markup)
    assert page.locator("main img").count() == 0


def test_the_other_devices_are_drawn_as_themselves(page, demo):
    open_device(page, demo, "oven")
    expect(page.locator(".pen.blue")).to_contain_text("°C")
    expect(page.locator(".ink.violet")).to_have_attribute("d", re.compile("^M.*L"))
    open_device(page, demo, "sign")
    expect(page.locator(".vfd .scrolling")).to_contain_text("Safety shoes")
    expect(page.locator(".vfd .blinking").first).to_have_text("W")
    open_device(page, demo, "pad")
    button(page, "3").click()
    expect(page.locator(".events tr").first).to_contain_text("key3")


@pytest.mark.parametrize("name", ["door", "oven", "scale", "sign", "pad"])
def test_every_command_has_a_form(page, demo, name):
    open_device(page, demo, name)
    commands = page.request.get(f"{demo}api/devices/{name}/commands").json()["commands"]
    expect(page.locator(".commands form")).to_be_visible()
    forms = page.get_by_label("Command", exact=True).evaluate(
        """select => [...select.options].map(option => {
            select.value = option.value;
            select.dispatchEvent(new Event("change"));
            const names = document.querySelectorAll(".commands .field:not(:has([type=file])) > span");
            return [...names].map(name => name.textContent);
        })"""
    )
    assert sorted(forms) == sorted(list(command["arguments"]["properties"]) for command in commands)


def test_events_can_be_filtered_and_exported_and_a_trace_saved(page, demo):
    page.goto(f"{demo}#/events")
    page.get_by_label("Type").select_option("init")
    page.get_by_label("Device").fill("sto*")
    page.get_by_label("Device").press("Enter")
    expect(page.locator(".events tr")).to_have_count(1)
    with page.expect_download() as saving:
        button(page, "Export").click()
    assert saving.value.path().read_text().splitlines()[1].split(",")[4:6] == ["store", "init"]
    page.goto(f"{demo}#/bus/meters")
    expect(page.locator(".trace")).to_contain_text("meter 01: answer")
    with page.expect_download() as saving:
        button(page, "Save").click()
    assert "# meter 01: answer" in saving.value.path().read_text()


def test_the_read_role_signs_in_sees_what_was_last_sent_and_learns_of_a_lost_connection(page, site):
    lyon = site(DOOR + 'setup = ["display READY"]\n' + TOKENS)
    lyon.far_end("shop.tty", LiteralTerminal())
    lyon.start()
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/#/device/door")
    for token, outcome in (("wrong", "wrong token"), ("read-0123456789ab", "READY")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(outcome)
    expect(page.locator("figcaption")).to_contain_text("what osysd last sent")
    expect(button(page, "Send")).to_be_disabled()
    page.get_by_role("link", name="Events").click()
    lyon.server.stop()
    expect(page.get_by_text("No connection to the server.")).to_be_visible()
    lyon.start()
    expect(page.get_by_text("No connection to the server.")).to_be_hidden()
    page.errors[:] = [error for error in page.errors if "Failed to load resource" not in error]


def test_two_thousand_devices_fold_into_their_buses_and_can_be_found(page, site):
    buses = [
        f'[bus.b{n}]\nprotocol = "osys"\nport = "sim://"\nbaud = 9600\nlatency_ms = 100\n' for n in range(65)
    ]
    devices = [
        f'[device.t{n}]\nbus = "b{n // 31}"\naddress = {n % 31 + 1}\nset_clock = false\n' for n in range(2000)
    ]
    lyon = site("".join(buses + devices))
    lyon.start()
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/")
    expect(page.locator(".tiles")).to_contain_text("2000 / 2000", timeout=90_000)
    assert page.locator("main *").count() < 2000
    page.get_by_role("searchbox").fill("t1999")
    expect(page.locator(".devices li:visible")).to_have_count(1)


def test_a_parameter_is_edited_in_place_and_a_new_address_asks_first(page, demo):
    open_device(page, demo, "oven")
    expect(page.get_by_label("system.password", exact=True)).to_have_value("")
    period = page.get_by_label("system.simulation_period", exact=True)
    period.fill("45")
    period.press("Enter")
    row = page.locator(".parameters tr", has=period)
    expect(row).to_contain_text("Written and read back.")
    expect(row).to_contain_text("2000")
    stored = page.request.post(f"{demo}api/devices/oven/get", data={"name": "system.simulation_period"})
    assert stored.json() == {"value": 45, "unit": "s"}
    questions, sent = [], []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("/set") and sent.append(request.url))
    page.get_by_label("system.address", exact=True).fill("9")
    button(page, "Write system.address").click()
    page.get_by_label("Command", exact=True).select_option("set")
    expect(page.locator(".commands form select")).to_have_value("")
    assert ["link will be cut" in question for question in questions] == [True]
    assert sent == []


def test_a_command_that_wipes_is_sent_once_agreed(page, demo):
    open_device(page, demo, "door")
    page.once("dialog", lambda dialog: dialog.dismiss())
    expect(send(page, "clear-counters")).to_be_empty()
    page.once("dialog", lambda dialog: dialog.accept())
    expect(send(page, "clear-counters")).to_have_text("Done.")


def test_a_recorders_faults_need_attention(page, site):
    lyon = site(
        '[bus.r]\nprotocol = "linax"\nport = "sim://"\n[device.oven]\nbus = "r"\naddress = 1\nevery = 1\n'
    )
    lyon.start()
    lyon.control().wait_online()
    url = f"http://127.0.0.1:{lyon.ports['web']}/"
    page.goto(f"{url}#/device/oven")
    faults = ["sim-paper 0", "sim-self-test off", "sim-sensor red nan", "self-test"]
    for fault in faults:
        name, *words = fault.split()
        declared = page.request.get(f"{url}api/devices/oven/commands").json()["commands"]
        keys = next(each["arguments"]["properties"] for each in declared if each["name"] == name)
        answer = page.request.post(
            f"{url}api/devices/oven/{name}",
            data=dict(zip(keys, words, strict=False)) or "{}",
            headers={"Content-Type": "application/json"},
        )
        assert answer.ok, answer.text()
    page.get_by_role("link", name="Overview").click()
    for text in ("Only 0 cm of paper", "fails its self-test", "Channel red gives no valid number"):
        expect(page.locator(".attention")).to_contain_text(text)


def test_a_recent_loss_and_a_stuck_consumer_need_attention(page, site):
    lyon = site(DOOR)
    lyon.far_end("shop.tty", LiteralTerminal())
    lyon.start()
    state = lyon.control().wait_online().device("door") | {"label": "Entrée", "confirmation": "never"}
    url = f"http://127.0.0.1:{lyon.ports['web']}/"
    status = page.request.get(f"{url}api/status").json()
    stuck = {
        "name": "payroll",
        "lag": 7,
        "acknowledged": 0,
        "connected": False,
        "seen": "2020-07-01T10:00:00Z",
    }
    sink = {"name": "erp", "lag": 3, "connected": False, "problem": "no route"}
    status |= {"timezone": "Europe/Paris", "consumers": [stuck], "sinks": [sink]}
    loss = {"device": "door", "time": status["time"], "flags": ["possible_loss"]}
    page.route("**/api/status", lambda route: route.fulfill(json=status))
    page.route("**/api/devices", lambda route: route.fulfill(json={"devices": [state]}))
    page.route("**/api/events?*", lambda route: route.fulfill(json={"events": [loss], "next": 1}))
    page.goto(url)
    for text in (
        "Entrée (door): An entry may have been lost",
        "won't confirm",
        "payroll has 7 events waiting, and was last active at 1 Jul 2020 12:00:00",
        "Sink erp is not writing, and 3 events wait: no route",
    ):
        expect(page.locator(".attention")).to_contain_text(text)
    expect(page.locator("header")).to_contain_text("Time zone: Europe/Paris")
    for text, count in (("nothing", 0), ("entree", 1)):
        page.get_by_role("searchbox").fill(text)
        expect(page.locator(".devices li:visible")).to_have_count(count)


def test_a_french_phone_gets_french_that_fits_and_the_switch_is_remembered(browser, demo):
    with browser.new_context(locale="fr-FR", viewport={"width": 360, "height": 740}) as phone:
        page = phone.new_page()
        for path, text in (
            ("", "Appareils en ligne"),
            ("device/oven", "Écrire"),
            ("device/door", "Débrancher le câble"),
            ("bus/meters", "reçu"),
        ):
            page.goto(f"{demo}#/{path}")
            expect(page.locator("main")).to_contain_text(text)
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("html")).to_have_attribute("lang", "fr")
        button(page, "English").press("Enter")
        expect(page.locator("nav")).to_contain_text("Overview")
        page.goto(demo)
        expect(page.locator("html")).to_have_attribute("lang", "en")
