"""What the server declares, on a French page in a real Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.e2e.test_page import browser, button, demo  # noqa: F401

# ruff: noqa: F811

READ_FORMS = """select => [...select.options].flatMap(option => {
    select.value = option.value;
    select.dispatchEvent(new Event("change"));
    const texts = document.querySelectorAll(".commands form > p, .commands .field small");
    const own = text => [...text.childNodes].filter(node => node.nodeName !== "SMALL");
    const wording = text => own(text).map(node => node.textContent).join("");
    return [option.parentNode.label, ...[...texts].map(wording)];
})"""


@pytest.fixture
def page(browser):
    with browser.new_context(locale="fr-FR") as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


@pytest.mark.parametrize("name", ["door", "oven", "scale", "sign", "pad"])
def test_no_form_keeps_its_english(page, demo, name):
    english = set()
    for command in page.request.get(f"{demo}api/devices/{name}/commands").json()["commands"]:
        descriptions = [each["description"] for each in command["arguments"]["properties"].values()]
        english |= {command["group"], command["help"], *"; ".join(descriptions).split("; ")}
    page.goto(f"{demo}#/device/{name}")
    expect(page.locator(".commands form")).to_be_visible()
    shown = page.get_by_label("Commande", exact=True).evaluate(READ_FORMS)
    assert "Simulateur" in shown
    assert {text.replace("`", "") for text in english} & set(re.split(r"\s?; ", "; ".join(shown))) == set()


def test_a_recorders_parameters_results_errors_and_events_are_french(page, demo):
    page.goto(f"{demo}#/device/oven")
    row = page.locator(".parameters tr", has_text="system.simulation_period")
    expect(row).to_contain_text("Période du signal de test")
    expect(row).to_contain_text("un entier de 20 à 2000")
    expect(page.locator(".events")).to_contain_text("en ligne")
    for command, shown in (
        ("measure", "papier restant"),
        ("parameters", "Vitesse du papier 1"),
        ("raw", "Demande incorrecte : "),
    ):
        page.get_by_label("Commande", exact=True).select_option(command)
        if command == "raw":
            page.once("dialog", lambda dialog: dialog.accept())
        button(page, "Envoyer").click()
        expect(page.locator(".commands output")).to_contain_text(shown)


def test_the_parameters_fit_a_phone(page, demo):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{demo}#/device/oven")
    expect(page.get_by_label("system.baud", exact=True)).to_be_visible()
    assert page.locator(".scroll:has(.parameters)").evaluate("box => box.scrollWidth - box.clientWidth") == 0


def test_warnings_and_a_buss_problem_are_french(page, site):
    lyon = site(
        '[bus.shop]\nprotocol = "osys"\nport = "absent.tty"\n[device.door]\nbus = "shop"\naddress = 1\n'
        '[client.board]\ntoken = "short"\n'
    )
    lyon.start()
    page.goto(f"http://127.0.0.1:{lyon.ports['web']}/")
    page.get_by_label("Jeton").fill("short")
    page.keyboard.press("Enter")
    expect(page.locator(".attention")).to_contain_text("absent.tty est absent")
    expect(page.locator(".attention")).to_contain_text("client.board : un jeton de moins de")


@pytest.mark.parametrize(
    ("function", "english", "shown"),
    [
        ("argumentHelp", "the pan; left or right; one of a, b", "the pan; left or right ; au choix : a, b"),
        ("argumentHelp", "one of the two pans", "one of the two pans"),
        ("parameterHelp", "Limit of the load", "Limit of the load"),
        ("keyName", "constructor", "constructor"),
        ("statusText", "sink erp: $& <b>{name}", "Base erp : $& <b>{name}"),
        ("statusText", "sink erp: is its port in use?", "Base erp : son port est-il déjà utilisé ?"),
        ("statusText", "COM1 sent nothing for 1,200 s", "COM1 n\u2019a rien envoyé pendant 1\u202f200 s."),
    ],
)
def test_what_no_catalogue_has_stays_as_it_came(page, demo, function, english, shown):
    page.goto(demo)
    script = "async ([name, text]) => (await import('/static/declared.js'))[name](text)"
    assert page.evaluate(script, [function, english]).replace("\u00a0", " ") == shown
