"""Every public name that a release defined in a module of `cutplane` still imports from that module.

The list is of the releases 82e49ba and 3b6d880. A later release adds to it, and nothing leaves it.
"""

from importlib import import_module
from pathlib import Path

LINES = Path(__file__).with_name("released-names.txt").read_text().splitlines()


def test_released_names_import_from_where_they_did():
    lost = []
    for path, names in (line.split(": ") for line in LINES):
        module = import_module(path)
        lost += [f"{path}.{name}" for name in names.split() if not hasattr(module, name)]
    assert lost == []
