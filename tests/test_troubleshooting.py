"""People search the troubleshooting page for the words that they see, so it must quote today's messages."""

import ast
import re

from tests.support.shell import ROOT

PACKAGES = ("cutplane", "oracle_clients", "service", "solvers")


def strings_in(path):
    """With … for each field of an f-string, as on the page."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_every_quoted_message_is_in_the_source():
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    strings = [string for path in sources for string in strings_in(path)]
    strings += [path.read_text("utf-8") for path in (ROOT / "service").rglob("*.lua")]
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    first_cells = re.findall(r"^\| (.*?) \|", page, re.MULTILINE)
    quotations = [quotation for cell in first_cells for quotation in re.findall(r'"(.*?)"', cell)]
    assert quotations
    assert [quotation for quotation in quotations if not any(quotation in string for string in strings)] == []
