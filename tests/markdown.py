"""Reads the examples out of the manual."""

import re
from textwrap import dedent

from tests.e2e.harness import ROOT


def fenced(text, language=r"\w*"):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL)
    return [dedent(body) for kind, body in found if re.fullmatch(language, kind)]


def blocks(page, heading=None):
    """The fenced blocks of a page under docs/, or of one of its sections."""
    text = (ROOT / f"docs/{page}.md").read_text()
    return fenced(text.split(f"\n## {heading}\n")[1].split("\n## ")[0] if heading else text)
