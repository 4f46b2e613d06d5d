"""Solve convex problems that are known only through oracles: the client, the oracle kit and the certificate checker.

The names below are the public API. Those that need numpy, pydantic or httpx are loaded when first used.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cutplane._aliases import ALIASES, AliasImporter
from cutplane.errors import CutplaneError, Declined, ServiceError, ServiceUnavailable, TryLater
from cutplane.verify import Verdict, verify

if TYPE_CHECKING:
    from cutplane.arrays import constraints
    from cutplane.checking import CheckResult, check
    from cutplane.client import Client
    from cutplane.kit import Columns, LocalOracle, Ray, hosted, oracle, oracle_app
    from cutplane.models import BoundsEvent, Job, JobRequest, Status, StatusEvent

__all__ = [
    "BoundsEvent",
    "CheckResult",
    "Client",
    "Columns",
    "CutplaneError",
    "Declined",
    "Job",
    "JobRequest",
    "LocalOracle",
    "Ray",
    "ServiceError",
    "ServiceUnavailable",
    "Status",
    "StatusEvent",
    "TryLater",
    "Verdict",
    "check",
    "constraints",
    "hosted",
    "oracle",
    "oracle_app",
    "verify",
]
_LOADED_ON_USE = {
    "cutplane.arrays": ("constraints",),
    "cutplane.checking": ("CheckResult", "check"),
    "cutplane.client": ("Client",),
    "cutplane.kit": ("Columns", "LocalOracle", "Ray", "hosted", "oracle", "oracle_app"),
    "cutplane.models": ("BoundsEvent", "Job", "JobRequest", "Status", "StatusEvent"),
}

sys.meta_path.append(AliasImporter())

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        for module, names in _LOADED_ON_USE.items():
            if name in names:
                return getattr(import_module(module), name)
        if f"cutplane.{name}" in ALIASES:
            return import_module(f"cutplane.{name}")
        raise AttributeError(f"module 'cutplane' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
