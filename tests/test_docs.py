import re

import pytest

from osysd.api.mqtt.settings import MqttSettings
from osysd.cli.reference import reference
from osysd.config.sections import ClientSettings, ServerSettings
from osysd.core.events import TYPES
from osysd.devices.registry import FAMILIES
from osysd.outlets.modbus.settings import Block, ModbusSettings
from osysd.outlets.sql.settings import SinkSettings
from tests.e2e.harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_command_reference_is_current():
    assert (ROOT / "docs/commands.md").read_text() == reference(), "run: make docs"


def test_every_configuration_key_and_event_type_is_documented():
    models = [ServerSettings, ClientSettings, MqttSettings]
    models += [
        model for family in FAMILIES.values() for model in (family.bus_settings, family.device_settings)
    ]
    text = "".join(
        (ROOT / f"docs/{page}.md").read_text()
        for page in ("configuration", "linax", "kosmos", "dt102", "niconix")
    )
    assert [key for model in models for key in model.model_fields if f"`{key}`" not in text] == []
    assert [name for name in TYPES if f"`{name}`" not in (ROOT / "docs/events.md").read_text()] == []


@pytest.mark.parametrize(
    ("section", "models"), [("[sink.NAME]", [SinkSettings]), ("[modbus]", [ModbusSettings, Block])]
)
def test_every_key_of_an_outlet_has_a_row_in_its_own_section(section, models):
    text = (ROOT / "docs/configuration.md").read_text().split(f"\n## {section}\n")[1].split("\n## ")[0]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", text, re.MULTILINE)))
    assert sorted(listed) == sorted(key for model in models for key in model.model_fields)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
