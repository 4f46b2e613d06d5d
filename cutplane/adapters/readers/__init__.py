"""Read a model of any supported package, and write values back to it. Each module here has `read` and `load`."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Reading, Selected

_READERS = {"highspy": "highspy_models", "pyomo": "pyomo_models", "cvxpy": "cvxpy_models"}


def package_of(thing: Any) -> str | None:
    """Told from the object's classes, so that no other package is imported."""
    packages = (each.__module__.partition(".")[0] for each in type(thing).__mro__)
    return next((package for package in packages if package in _READERS), None)


def is_one_model(thing: Any) -> bool:
    """A Pyomo model can be iterated too, but only an indexed block holds several."""
    if package_of(thing) == "pyomo":
        return not getattr(thing, "is_indexed", bool)()
    return not isinstance(thing, Iterable)


def reader_for(model: Any) -> ModuleType:
    if (package := package_of(model)) is None:
        raise ModelError(
            f"expected a Pyomo model, a highspy.Highs or a cvxpy.Problem, but got a {type(model).__name__}"
        )
    return import_module(f"{__name__}.{_READERS[package]}")


def read(model: Any, variables: Any = None) -> Reading:
    """`variables` is a variable, an indexed variable, the name of either, or a collection of those. None is all."""
    reading: Reading = reader_for(model).read(model, [] if variables is None else _items(variables))
    if variables is None:
        named = [Selected(column, name) for column, name in enumerate(reading.program.names) if name]
        return reading._replace(groups=[named])
    seen: set[int] = set()
    for column, name in reading.selected:
        if column in seen:
            raise ModelError(f"the variable {name} is given twice")
        seen.add(column)
    return reading


def _items(variables: Any) -> list[Any]:
    if isinstance(variables, str) or package_of(variables) or not isinstance(variables, Iterable):
        return [variables]
    return list(variables.values() if isinstance(variables, Mapping) else variables)
