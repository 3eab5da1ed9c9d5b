"""How much of the code that reads a setting is checked by mypy.

In a copy of the source, every `settings.NAME` is misspelt. A line counts as noticed if strict mypy then
reports the misspelt name on it. Run it with `python -m bench.typing_reach`.
"""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

_ROOT = Path(__file__).resolve().parent.parent
_TYPO = "_misspelt"
_NOTICED = re.compile(rf"^(.+?):(\d+): error: .*{_TYPO}", re.MULTILINE)


def _reads_a_setting(node: ast.Attribute) -> bool:
    """True for `settings.NAME`, `self._settings.NAME`, `bus.config.settings.NAME` and the like."""
    owner = getattr(node.value, "id", None) or getattr(node.value, "attr", "")
    return owner.lstrip("_") == "settings" and isinstance(node.ctx, ast.Load)


def misspell(source: bytes) -> tuple[bytes, set[int]]:
    """The source with its typos, and the numbers of the lines where mypy should report them."""
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Attribute) and _reads_a_setting(n)]
    lines = source.splitlines(keepends=True)
    # From right to left, so that one typo doesn't move the place of the next.
    for number, column in sorted(((n.end_lineno, n.end_col_offset) for n in nodes), reverse=True):
        line = lines[number - 1]
        lines[number - 1] = line[:column] + _TYPO.encode() + line[column:]
    return b"".join(lines), {node.lineno for node in nodes}


def main() -> int:
    reads: dict[tuple[str, int], str] = {}
    with TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy(_ROOT / "pyproject.toml", copy)
        shutil.copytree(_ROOT / "osysd", copy / "osysd", ignore=shutil.ignore_patterns("__pycache__"))
        for path in copy.glob("osysd/**/*.py"):
            source = path.read_bytes()
            mutated, numbers = misspell(source)
            path.write_bytes(mutated)
            lines = source.splitlines()
            reads |= {(str(path.relative_to(copy)), n): lines[n - 1].decode().strip() for n in numbers}
        mypy = subprocess.run([sys.executable, "-m", "mypy"], cwd=copy, capture_output=True, text=True)
    if mypy.returncode > 1 or not mypy.stdout:
        print(f"mypy could not check the copy:\n{mypy.stdout}{mypy.stderr}", file=sys.stderr)
        return 1
    missed = sorted(reads.keys() - {(name, int(number)) for name, number in _NOTICED.findall(mypy.stdout)})
    noticed = len(reads) - len(missed)
    print(f"mypy notices {noticed} of {len(reads)} lines with a misspelt setting: {noticed / len(reads):.1%}")
    for name, number in missed:
        print(f"missed {name}:{number}: {reads[name, number]}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
