"""What the adapters raise: a model that can't be used, or a package that is not installed."""

from importlib import import_module
from typing import Any

from cutplane.errors import CutplaneError


class ModelError(CutplaneError, ValueError):
    """A model can't be used as it was given. The message says why, and what to change."""


def require(package: str, purpose: str) -> Any:
    """Import an optional package."""
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        name = package.partition(".")[0]
        raise ModuleNotFoundError(f"{purpose} needs {name}; install it with `pip install {name}`", name=name) from error
