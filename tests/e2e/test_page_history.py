"""The page's search and trends, in a real Chromium whose zone is not the site's."""

import csv
import re
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.e2e.harness import ROOT
from tests.e2e.test_page import browser, button, demo  # noqa: F401


@pytest.fixture
def visit(browser, demo):  # noqa: F811
    errors = []
    pages = []

    def visit(place, width=1280, **options):
        page = browser.new_page(
            viewport={"width": width, "height": 900}, timezone_id="Pacific/Kiritimati", **options
        )
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(f"{demo}#/{place}")
        pages.append(page)
        return page

    yield visit
    for page in pages:
        page.close()
    assert errors == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_badge_is_found_by_its_day_and_exported_as_shown(visit, tmp_path):
    door = visit("device/door")
    button(door, "Swipe").click()
    expect(door.locator(".lcd")).to_contain_text("Hello Amelie")
    page = visit("events")
    page.get_by_label("Text", exact=True).fill("1001")
    button(page, "Yesterday").click()
    expect(page.locator(".pager")).to_contain_text("Nothing matches")
    with page.expect_download() as saving:
        button(page, "Export").click()
    assert len(saving.value.path().read_text().splitlines()) == 1
    button(page, "Today").click()
    page.reload()
    expect(page.locator(".events tr")).to_have_count(1)
    with page.expect_download() as saving:
        button(page, "Export").click()
    rows = list(csv.reader(saving.value.path().read_text().splitlines()))
    assert [row[0] for row in rows[1:]] == page.locator(".events td:first-child").all_inner_texts()
    page.screenshot(path=tmp_path / "search.png", full_page=True)
    page.get_by_label("Format").select_option("xlsx")
    with page.expect_download() as saving:
        button(page, "Export").click()
    assert saving.value.suggested_filename == "events.xlsx"
    with zipfile.ZipFile(saving.value.path()) as workbook:
        assert workbook.read("xl/worksheets/sheet1.xml").count(b"<row ") == 2
    page.get_by_label("Until").fill("2020-01-01")
    expect(page.locator("main")).to_contain_text("The period ends before it starts.")


def test_an_entry_that_waited_is_found_on_the_day_when_it_happened(browser, site):  # noqa: F811
    lyon = site(server='timezone = "Europe/Paris"')
    old = (ROOT / "tests/journal/format_1.sql").read_text()
    with closing(sqlite3.connect(lyon.folder / "journal.sqlite3")) as database:
        database.executescript(old.replace("2026-12-21T03:57:34+01:00", "2026-12-18T17:00:00+01:00"))
    lyon.start()
    with closing(browser.new_page()) as page:
        friday = "text=1002&from=2026-12-18&until=2026-12-18"
        page.goto(f"http://127.0.0.1:{lyon.ports['web']}/#/events/{friday}")
        expect(page.locator(".events tr")).to_have_count(1)
        with page.expect_download() as saving:
            button(page, "Export").click()
        assert ",badge,1002," in saving.value.path().read_text()
        page.get_by_label("Dates mean").select_option("time")
        page.reload()
        expect(page.locator(".pager")).to_contain_text("Nothing matches")


def test_results_come_in_pages_that_skip_nothing(visit):
    def answer(route):
        before = re.search(r"before=(\d+)", route.request.url)
        ids = [] if "after=" in route.request.url else range(1, int(before[1]) if before else 151)
        moment = "2026-01-13T08:00:00.000Z"
        event = {"time": moment, "happened": moment, "device": "door", "type": "badge", "flags": []}
        events = [event | {"id": id, "data": {"text": "7"}} for id in ids][-101:]
        route.fulfill(json={"events": events, "next": 150, "journal": "j"})

    page = visit("events/text=none")
    page.route("**/api/events?*", answer)
    devices = {"devices": [{"name": "door", "label": "North gate"}]}
    page.route("**/api/devices", lambda route: route.fulfill(json=devices))
    page.reload()
    expect(page.locator(".events tr").first).to_contain_text("door North gate")
    ids = page.locator(".events td:first-child")
    expect(ids).to_have_text([str(id) for id in range(150, 50, -1)])
    button(page, "Older").press("Enter")
    expect(ids).to_have_text([str(id) for id in range(50, 0, -1)])
    expect(button(page, "Older")).to_be_disabled()
    expect(button(page, "Newer")).to_be_focused()


def test_a_week_shows_its_extremes_and_its_gap_and_zooms(visit, tmp_path):
    def answer(route):
        start = datetime.now(UTC) - timedelta(days=7)
        good, gap = {"min": 10, "mean": 20, "max": 90}, {"min": None, "mean": None, "max": None}
        points = [
            {"time": (start + timedelta(days=day)).isoformat()} | (gap if day == 3 else good)
            for day in range(7)
        ]
        route.fulfill(json={"channels": {"blue": points}})

    page = visit("device/oven")
    expect(page.locator(".ink.violet")).to_have_attribute("d", re.compile("^M.*L"))
    page.route("**/history?*", answer)
    page.get_by_label("Period", exact=True).select_option(label="7 days")
    blue = page.locator(".readout tbody tr").first
    expect(blue).to_have_text("blue10 °C90 °C")
    expect(page.locator(".ink.blue")).to_have_attribute("d", re.compile("^M[^M]+M[^M]+$"))
    plot = page.locator(".plot")
    plot.press("Home")
    expect(blue).to_have_text("blue10 °C20 °C90 °C")
    page.screenshot(path=tmp_path / "trend.png")
    plot.hover()
    expect(blue).to_have_text("blue–––")
    page.unroute("**/history?*")
    page.mouse.down()
    plot.hover(position={"x": 100, "y": 100})
    page.mouse.up()
    expect(page.get_by_label("Period", exact=True)).to_have_value("")
    expect(page.locator(".chart")).to_contain_text("There is no good reading in this period.")


def test_a_meters_year_holds_its_first_readings(visit):
    page = visit("device/scale")
    page.get_by_label("Period", exact=True).select_option(label="1 year")
    expect(page.locator(".plot")).to_have_attribute("aria-busy", "false")
    expect(page.locator(".ink.display")).to_have_attribute("d", re.compile("^M[^M]+$"))
    expect(page.locator(".readout tbody")).to_have_text(re.compile(r"^display-?\d"))


def test_both_work_in_french_on_a_phone(visit, tmp_path):
    page = visit("events", 375, locale="fr-FR", has_touch=True)
    button(page, "Ce mois-ci").tap()
    expect(page.locator(".pager")).to_contain_text("les plus récents d'abord")
    page.screenshot(path=tmp_path / "search.png", full_page=True)
    assert fits(page)
    page = visit("device/oven", 375, locale="fr-FR", has_touch=True)
    expect(page.locator(".ink.violet")).to_be_attached()
    button(page, "Zoom avant").tap()
    expect(page.locator(".plot")).to_have_attribute("aria-busy", "false")
    page.locator(".plot").tap()
    expect(page.locator(".readout")).to_contain_text("Moyenne")
    page.locator(".face").screenshot(path=tmp_path / "trend.png")
    assert fits(page)
