"""Follows the guides as a reader would, with the commands and files that their Markdown holds."""

import os
import re
import shlex
import subprocess
import tomllib
from datetime import datetime

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.e2e.harness import BIN, Control, Operator, Process, eventually, free_port
from tests.e2e.test_page import browser, button  # noqa: F401
from tests.markdown import blocks

#: The tests run in an environment that already has osysd.
INSTALLING = ("python3 -m venv ", ". venv/bin/activate", "pip install ")


class Reader:
    """A person with an empty folder, and a window for each command that goes on running."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = {key: free_port() for key in ("control", "amp", "web")}
        self.server = self.simulator = self.control = None

    def follow(self, script):
        """Returns what the last command printed."""
        printed = ""
        for line in script.splitlines():
            if line.startswith(INSTALLING):
                continue
            words = shlex.split(line)
            if "-c" in words:
                self._use_free_ports(self.folder / words[words.index("-c") + 1])
            if words[:2] == ["osysd", "run"]:
                self.server = Process([BIN / "osysd", *words[1:]], self.folder / "server.log")
                self.server.wait_for_port(self.ports["control"])
                self.control = Control(self.ports["control"]).wait_online()
            elif words[:2] == ["osysd", "simulate"]:
                console = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                command = [BIN / "osysd", *words[1:]]
                self.simulator = Operator(Process(command, self.folder / "simulator.log", **console))
            else:
                assert "-c" in words or words[1] != "ctl", "it would use the default port"
                done = self.shell(line)
                assert done.returncode == 0, f"{line}\n{done.stderr}"
                printed = done.stdout
        return printed

    def shell(self, script):
        environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
        return subprocess.run(
            ["sh", "-c", script], cwd=self.folder, env=environment, capture_output=True, text=True, timeout=90
        )

    def _use_free_ports(self, file):
        text = re.sub(r"(?m)^(control|amp|web) *=.*\n", "", file.read_text())
        keys = "".join(f'{key} = "tcp:{port}:interface=127.0.0.1"\n' for key, port in self.ports.items())
        text, found = re.subn(r"(?m)^\[server\].*\n", f"[server]\n{keys}", text)
        file.write_text(text if found else f"[server]\n{keys}{text}")

    def wait_for_badge(self, text):
        self.control.ask("subscribe after=0 type=badge")
        assert self.control.event()["data"]["text"] == text

    def rows(self, workbook):
        heading, *rows = openpyxl.load_workbook(self.folder / workbook).active.values
        return [dict(zip(heading, row, strict=True)) for row in rows]

    def stop_server(self):
        if self.control:
            self.control.close()
        if self.server:
            self.server.stop()
            assert "Traceback" not in self.server.log


@pytest.fixture
def reader(tmp_path):
    reader = Reader(tmp_path)
    yield reader
    if reader.simulator:
        reader.simulator.process.kill()
    reader.stop_server()


def start_and_swipe(reader):
    """The commands of the getting-started page, up to its export, which is returned."""
    install, init, terminal, start, swipe, export = blocks("getting-started")
    reader.follow(install + init)
    with open(reader.folder / "osysd.toml", "a") as file:
        file.write(terminal)
    reader.follow(start + swipe)
    reader.wait_for_badge("1001")
    return export


def assert_holds_only_the_badge(rows):
    assert [(row["device"], row["label"], row["text"]) for row in rows] == [
        ("entrance", "Workshop entrance", "1001")
    ]
    assert isinstance(rows[0]["happened"], datetime)


def test_getting_started_leads_to_the_badge_in_the_page_and_its_download(reader, browser):  # noqa: F811
    start_and_swipe(reader)
    with browser.new_page(locale="en-GB") as page:
        page.goto(f"http://127.0.0.1:{reader.ports['web']}/")
        expect(page.locator(".devices li", has_text="Workshop entrance").locator(".dot.on")).to_be_visible()
        page.get_by_role("link", name="Events", exact=True).click()
        page.get_by_label("Text", exact=True).fill("1001")
        button(page, "Search").click()
        expect(page.locator(".events tr")).to_have_text([re.compile("Workshop entrance.*1001")])
        page.get_by_label("Format").select_option(label="Excel workbook")
        with page.expect_download() as saving:
            button(page, "Export").click()
        saving.value.save_as(reader.folder / "download.xlsx")
    assert_holds_only_the_badge(reader.rows("download.xlsx"))


def test_getting_started_leads_to_a_badge_in_a_workbook(reader):
    reader.follow(start_and_swipe(reader))
    assert_holds_only_the_badge(reader.rows("badge.xlsx"))
    assert (reader.folder / "journal.sqlite3").exists()

    (actions,) = blocks("simulators")
    assert "Bonjour" in reader.follow(actions.replace("door", "entrance"))


def test_a_site_is_rehearsed_and_its_poller_replaced(reader):
    site, simulate, run, swipe, export = blocks("how-to", "Rehearse a site on simulators")
    (reader.folder / "rehearsal.toml").write_text(site)
    reader.follow(simulate + run)
    reader.simulator.ask(swipe.strip())
    reader.wait_for_badge("1001")
    assert ",door,badge,1001," in reader.follow(export)
    reader.stop_server()

    scan, start = blocks("how-to", "Replace the hardware poller")
    assert blocks("commissioning")[0] == scan
    reader.simulator.ask("press swipe 1002")
    reader.follow(scan.replace("/dev/ttyUSB0", "shop.tty --addresses 1-3"))
    found = tomllib.loads((reader.folder / "osysd.toml").read_text())["device"]
    assert [device["address"] for device in found.values()] == [1, 2]
    reader.follow(start)
    reader.wait_for_badge("1002")


def test_a_terminal_is_renamed_and_its_hours_exported_and_backed_up(reader):
    file = reader.folder / "osysd.toml"
    file.write_text(blocks("how-to", "Rehearse a site on simulators")[0].replace("shop.tty", "sim://"))
    reader.follow("osysd run -c osysd.toml")
    reader.control.ask("call door sim-swipe 1001")
    reader.wait_for_badge("1001")

    renamed, apply = blocks("how-to", "Rename a terminal")
    file.write_text(re.sub(r"\[device\.door\][^[]*", renamed, file.read_text()))
    assert ",badge,1001," in reader.follow(apply)
    eventually(lambda: reader.control.device("gate")["online"])

    (export,) = blocks("how-to", "Export a month's hours")
    reader.follow(export.replace("--until 2026", "--until 2099"))  # So that the period holds today's badge.
    assert [row["text"] for row in reader.rows("hours.xlsx")] == ["1001"]

    (script,) = blocks("how-to", "Take a nightly backup")
    folder = reader.folder / "backups"
    for real, ours in {
        "/var/backups/osysd": folder,
        "/opt/osysd/bin": BIN,
        "/etc/osysd": file.parent,
    }.items():
        script = script.replace(real, str(ours))
    folder.mkdir()
    earlier = [folder / f"journal-2020-01-{day:02}-030000.sqlite3" for day in range(1, 16)]
    for each in earlier:
        each.touch()
    assert reader.shell(script.replace("osysd.toml", "missing.toml")).returncode != 0
    assert sorted(folder.iterdir()) == earlier
    assert reader.shell(script).returncode == 0
    *kept, latest = sorted(folder.iterdir())
    assert kept == earlier[2:]
    assert ",badge,1001," in reader.follow(f"osysd export --journal {latest}")
