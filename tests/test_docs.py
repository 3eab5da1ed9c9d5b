import re

import pytest
import trustme

from osysd import __version__
from osysd.api.mqtt.settings import MqttSettings
from osysd.cli.reference import reference
from osysd.config import parse
from osysd.config.sections import ClientSettings, ServerSettings
from osysd.core.events import TYPES
from osysd.devices.registry import FAMILIES
from osysd.outlets.modbus.settings import Block, ModbusSettings
from osysd.outlets.sql.settings import SinkSettings
from tests.e2e.harness import ROOT
from tests.markdown import fenced

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
CONFIGURATIONS = [
    pytest.param(text, id=f"{page.name}-{number}")
    for page in PAGES
    for number, text in enumerate(fenced(page.read_text(), "toml"), start=1)
    if not text.startswith("[project")  # That is part of a pyproject.toml.
]
#: What an example may refer to without showing it.
SURROUNDINGS = {
    ("bus", "shop"): 'protocol = "osys"\nport = "sim://"',
    ("bus", "ovens"): 'protocol = "linax"\nport = "sim://"',
    ("device", "gate"): 'bus = "shop"\naddress = 31',
    ("device", "oven"): 'bus = "ovens"\naddress = 1',
}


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


@pytest.mark.parametrize("text", CONFIGURATIONS)
def test_every_configuration_in_the_manual_is_accepted(text, tmp_path):
    for name in re.findall(r'(?:token|password)_file = "(.+?)"', text):
        (tmp_path / name).write_text(f"a-long-enough-secret-for-{name}")
    if ".pem" in text:
        certificate = trustme.CA().issue_cert("localhost")
        certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
        certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    for (table, name), keys in SURROUNDINGS.items():
        if f"[{table}.{name}]" not in text:
            text += f"\n[{table}.{name}]\n{keys}\n"
    assert parse(text, tmp_path / "osysd.toml").buses


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[0] == __version__
