"""Fails if modules of osysd import each other in a circle, or if too many import only for types.

Imports inside functions and under `TYPE_CHECKING` count, since they only hide a cycle from Python.
"""

import re
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

MOST_TYPE_CHECKING_FILES = 8


def cycles(imports: dict[str, set[str]]) -> list[list[str]]:
    """Cuts each cycle that it finds, so as to report the next one too."""
    found: list[list[str]] = []
    while True:
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            found.append(cycle)
            imports = imports | {cycle[0]: imports[cycle[0]] - {cycle[1]}}
        else:
            return found


def main() -> int:
    graph = grimp.build_graph("osysd", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in sorted(graph.modules)}
    problems = [f"Import cycle: {' -> '.join(cycle)}" for cycle in cycles(imports)]
    files = sorted((Path(__file__).parents[1] / "osysd").rglob("*.py"))
    guarded = [str(path) for path in files if re.search(rb"\bif (\w+\.)?TYPE_CHECKING\b", path.read_bytes())]
    count = f"{len(guarded)} files import under TYPE_CHECKING, and {MOST_TYPE_CHECKING_FILES} may"
    if len(guarded) > MOST_TYPE_CHECKING_FILES:
        problems.append("\n  ".join([f"{count}:", *guarded]))
    print("\n".join(problems) or f"No import cycle. {count}.")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
