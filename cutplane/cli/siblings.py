"""Import the packages that were installed beside `cutplane`, even if a user's module has the same name."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

HOME = Path(__file__).resolve().parents[2]


def load_sibling(name: str) -> None:
    """From now on, `import name` gives ours. Only for commands that run none of the user's code."""
    spec = PathFinder.find_spec(name, [str(HOME)])
    if name not in sys.modules and spec and spec.loader:
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
