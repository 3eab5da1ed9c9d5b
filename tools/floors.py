"""Prints what `make floors` installs: each dependency at the lowest version that pyproject.toml allows.

The test tools follow, at the versions in constraints.txt. Everything else is left to pip, which takes the
newest that fits, as it would for a user.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = ("sql", "postgresql", "mariadb")
TEST_TOOLS = (
    *("h2", "hypothesis", "openapi-spec-validator", "openpyxl", "priority", "pymodbus", "pyprofibus"),
    *("pytest", "pytest-timeout", "pytest-xdist", "trustme"),
)


def lowest(requirement: str) -> str:
    found = re.fullmatch(r"([\w.\[\],-]+)\s*>=\s*([\w.]+)\s*(?:,[^;]*)?(;.*)?", requirement)
    if found is None:
        sys.exit(f"pyproject.toml: {requirement} has no floor. Write it as NAME>=VERSION")
    return f"{found[1]}=={found[2]}{found[3] or ''}"


def requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = {line.partition("==")[0]: line for line in (ROOT / "constraints.txt").read_text().splitlines()}
    optional = (each for extra in EXTRAS for each in project["optional-dependencies"][extra])
    needed = [*project["dependencies"], *(each for each in optional if not each.startswith("osysd["))]
    return [*map(lowest, needed), *(pins[tool] for tool in TEST_TOOLS)]


if __name__ == "__main__":
    print(*requirements(), sep="\n")
