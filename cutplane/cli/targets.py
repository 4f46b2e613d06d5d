"""Find the oracles that `module:name` on a command line stands for."""

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

from cutplane.kit import LocalOracle

_DECORATE = 'Decorate the function, as in @cutplane.oracle("separation").'


class TargetError(Exception):
    pass


def load_oracles(targets: list[str]) -> dict[str, LocalOracle]:
    """The oracles by the path to serve each at."""
    oracles: dict[str, LocalOracle] = {}
    for target in targets:
        for name, oracle in _named_by(target).items():
            path = "/" + name.lstrip("/")
            if oracles.setdefault(path, oracle) is not oracle:
                raise TargetError(f"Two oracles would be served at {path}. Rename one.")
    return oracles


def _named_by(target: str) -> dict[str, LocalOracle]:
    drive, rest = os.path.splitdrive(target)  # on Windows, a path may hold a colon of its own
    source, _, name = rest.partition(":")
    source = drive + source
    members = vars(_import(source))
    oracles = {key: value for key, value in members.items() if isinstance(value, LocalOracle)}
    if name in oracles:
        return {name: oracles[name]}
    if not name and oracles:
        return oracles
    value = members.get(name)
    if isinstance(value, dict) and value and all(isinstance(each, LocalOracle) for each in value.values()):
        return value
    if name in members:
        raise TargetError(f"{target} is not an oracle. {_DECORATE}")
    if oracles:
        raise TargetError(f"{source} has no {name!r}. Its oracles are: {', '.join(oracles)}.")
    raise TargetError(f"{source} has no oracle. {_DECORATE}")


def _import(source: str) -> ModuleType:
    """An error inside the module keeps its traceback, which is what its author needs."""
    folder, name = (Path(source).parent, Path(source).stem) if source.endswith(".py") else (Path(), source)
    missing = TargetError(f"Can't find {source!r}. Run this in its folder, or give the path of its .py file.")
    if not name or name.startswith(".") or (source.endswith(".py") and not Path(source).is_file()):
        raise missing
    sys.path.insert(0, str(folder.resolve()))
    if name in sys.modules and "." not in name and (folder / f"{name}.py").is_file():
        raise TargetError(f"The name {name!r} is taken by a module that Cutplane uses. Rename {name}.py.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise missing from None
        raise
