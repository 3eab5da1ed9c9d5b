"""The released version, taken from the git history, to measure beside this one."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache

from tests.e2e.harness import ROOT

COMMIT = "73f3b5d57f0b68229765504b227928fbd0448a00"


class NoHistory(Exception):
    pass


@cache
def environment() -> dict[str, str]:
    """In this environment, `python -m osysd` is the released version."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise NoHistory(
            f"git cannot give the released commit {COMMIT[:7]} here, so there is nothing to compare with. "
            "Install git, and use a clone with its whole history (git fetch --unshallow)."
        ) from None
    folder = tempfile.mkdtemp(prefix="osysd-released-")
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    variables = os.environ | {"PYTHONPATH": folder}
    # Were the installed package to win, we would compare this version with itself.
    where = [sys.executable, "-c", "import osysd; print(osysd.__file__)"]
    found = subprocess.check_output(where, env=variables, cwd="/", text=True)
    assert found.startswith(folder), found
    return variables
