import pytest

from tests.e2e.harness import Site


@pytest.fixture
def site(tmp_path):
    """Makes sites. A traceback in a server's log fails the test."""
    sites = []

    def make(toml="", server="", name="lyon"):
        sites.append(Site(tmp_path / name, toml, server, name))
        return sites[-1]

    yield make
    for each in sites:
        each.close()
    for log in tmp_path.glob("*/s*.log"):
        assert "Traceback" not in log.read_text(errors="replace"), log.read_text(errors="replace")
