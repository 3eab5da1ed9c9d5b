"""Device families from other packages: the example, really installed, and some broken ones."""

import json
import os
import subprocess
import sys
from urllib.request import urlopen

import pytest
from openapi_spec_validator import validate
from playwright.sync_api import expect

from osysd.cli.console import ServerCompleter
from osysd.cli.remote import Answer
from tests.e2e import test_page
from tests.e2e.harness import ROOT, Refusal, osysd

browser, page = test_page.browser, test_page.page
EXAMPLE = ROOT / "examples/scale"
SCALE = (EXAMPLE / "osysd.toml").read_text()
DOOR = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'
BUILT_IN = ["osys", "osys-ethernet", "linax", "ditel", "iso1745", "dt102", "niconix"]
PRELUDE = """
from pathlib import Path
from attrs import evolve
from osysd.devices.niconix.family import FAMILIES
def like(**changes):
    return evolve(FAMILIES[0], **{"protocol": __name__, **changes})
"""
BROKEN = {
    "absent": ("import not_installed", "No module named 'not_installed'"),
    "exits": ("raise SystemExit('no licence')", "SystemExit: no licence"),
    "wrong": ("FAMILY = 3", "must give a Family or a sequence of them, not int"),
    "taken": ("FAMILY = [like(), like(protocol='osys')]", "the protocol osys is taken by OSYS terminals"),
    "upper": ("FAMILY = like(protocol='Big')", "the protocol 'Big' must be a lower-case letter"),
    "comma": ("FAMILY = like(event_types=('a,b',))", "the event type 'a,b' must be a lower-case letter"),
    "letters": ("FAMILY = like(event_types='weighing')", "event_types must be a tuple of names"),
    "faceless": ("FAMILY = like(face=Path('gone.js'))", "its face gone.js is missing"),
}


def with_path(folder):
    return os.environ | {"PYTHONPATH": str(folder)}


def add_package(folder, name, entry_points):
    metadata = folder / f"{name}-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[osysd.families]\n{entry_points}\n")


def add_plugin(folder, name, source):
    (folder / f"{name}.py").write_text(PRELUDE + source)
    add_package(folder, name, f"{name} = {name}:FAMILY")


def web(plant, path=""):
    return f"http://127.0.0.1:{plant.ports['web']}/{path}"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a process that has the example installed."""
    target = tmp_path_factory.mktemp("packages")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", target, EXAMPLE], check=True
    )
    return with_path(target)


def test_the_example_shows_in_check_the_control_port_and_openapi(site, installed):
    plant = site(SCALE)
    checked = osysd("check", "-c", plant.file, env=installed).stdout
    assert "bus dock: Example scales on sim://" in checked and "warning" not in checked
    plant.start(env=installed)
    control = plant.control().wait_online()
    control.ask("subscribe type=weighing,unknown")
    for line in ("sim-weigh 2", "tare", "sim-weigh 14.5", "sim-weigh 200", "sim-stray spoiled"):
        control.ask(f"call parcels {line}")
    events = [control.event() for _ in range(4)]
    assert [(event["type"], event["data"].get("value"), event["flags"]) for event in events] == [
        ("weighing", 2, []),
        ("weighing", 12.5, []),
        ("weighing", 198, ["overload"]),
        ("unknown", None, ["damaged"]),
    ]
    with pytest.raises(Refusal, match="did you mean weighing"):
        control.ask("subscribe type=weighting")
    completer = ServerCompleter(lambda line: Answer(None, control.ask(line), []))
    assert "type=weighing" in completer.candidates(["subscribe"], "type=")
    document = json.load(urlopen(web(plant, "api/openapi.json")))
    validate(document)
    assert document["paths"]["/api/devices/{device}/tare"]["post"]["tags"] == ["scale"]
    assert "weighing" in document["components"]["schemas"]["Event"]["properties"]["type"]["examples"]


def test_the_page_shows_the_example_and_its_history_outlives_it(site, installed, page):
    plant = site(SCALE)
    plant.start(env=installed)
    test_page.open_device(page, web(plant), "parcels")
    test_page.button(page, "Weigh").click()
    expect(page.locator(".scale-weight")).to_have_text("12.50 kg")
    expect(page.locator(".scale-weight")).to_have_css("text-align", "right")
    expect(page.locator(".events")).to_contain_text("value 12.5, unit kg")
    page.goto("about:blank")
    plant.server.stop()

    plant.write(DOOR)
    plant.start()
    control = plant.control()
    control.ask("subscribe after=0 type=badge,weighing")
    assert control.event()["data"] == {"value": 12.5, "unit": "kg"}
    assert ",parcels,weighing,,,12.5,kg," in osysd("export", "-c", plant.file, "--type", "weighing").stdout
    page.goto(web(plant, "#/events"))
    expect(page.locator(".events")).to_contain_text("value 12.5, unit kg")


def test_each_broken_plugin_is_named_and_stops_nothing_else(site, tmp_path):
    for name, (source, _) in BROKEN.items():
        add_plugin(tmp_path, name, source)
    add_plugin(tmp_path, "sound", "FAMILY = like()")
    # Stale metadata of our own hides no built-in family, and adds no warning.
    add_package(tmp_path, "osysd", "old = osysd.devices.old.family:FAMILIES")
    plant, env = site(DOOR), with_path(tmp_path)
    checked = osysd("check", "-c", plant.file, env=env)
    assert checked.returncode == 0
    plant.start(env=env)
    warnings = plant.control().wait_online().ask("status")["warnings"]
    assert len(warnings) == len(BROKEN)
    for name, (_, reason) in BROKEN.items():
        for lines in (checked.stdout.splitlines(), plant.server.log.splitlines(), warnings):
            assert any(f"plugin {name} of package {name}" in line and reason in line for line in lines), name
    families = json.load(urlopen(web(plant, "api/families")))["families"]
    assert [family["protocol"] for family in families] == [*BUILT_IN, "sound"]

    plant.write(DOOR + '[bus.dock]\nprotocol = "absent"\n[device.scale]\nbus = "dock"\n')
    checked = osysd("check", "-c", plant.file, env=env)
    assert checked.returncode == 0 and "bus.dock is NOT served" in checked.stdout

    plant.write('[bus.dock]\nprotocol = "other"\nport = "sim://"\n')
    refused = osysd("check", "-c", plant.file, env=env)
    assert refused.returncode == 1 and "No module named 'not_installed'" in refused.stderr


def test_a_device_with_no_face_or_a_failing_one_gets_a_plain_view(site, tmp_path, page):
    faces = {
        "none": None,
        "loading": "throw new Error('at loading');",
        "building": "export default () => { throw new Error('at building'); };",
        "updating": "export default () => ({ element: 'x', update() { throw new Error('at updating'); } });",
    }
    toml = ""
    for name, script in faces.items():
        (tmp_path / f"{name}.js").write_text(script or "")
        face = "Path(__file__).with_suffix('.js')" if script else None
        add_plugin(tmp_path, name, f"FAMILY = like(face={face})")
        toml += (
            f'[bus.{name}-bus]\nprotocol = "{name}"\nport = "sim://"\n[device.{name}]\nbus = "{name}-bus"\n'
        )
    plant = site(toml)
    plant.start(env=with_path(tmp_path))
    for name, script in faces.items():
        test_page.open_device(page, web(plant), name)
        expect(page.locator(".plain")).to_contain_text("leds")
        problem = [f"The face of {name} failed: at {name}"] if script else []
        expect(page.locator(".card:has(.plain) .error")).to_have_text(problem)
