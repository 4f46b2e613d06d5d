"""Pyomo redirects the whole process's output during a solve, and deadlocks if two solves overlap.

Any function might reach it through a helper. So once it is loaded, the functions that have the default of one thread
take turns. One that imports it for itself does so from its first call.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cutplane.kit.functions import LocalOracle

_turn = threading.Lock()
_this_thread = threading.local()


@contextmanager
def taking_turn(oracle: LocalOracle) -> Iterator[None]:
    names = getattr(getattr(oracle.function, "__code__", None), "co_names", ())
    uses_pyomo = "pyomo" in sys.modules or any(name.startswith("pyomo") for name in names)
    if not uses_pyomo or oracle.threads > 1:
        yield
        return
    with _turn:
        _this_thread.has_turn = True
        try:
            yield
        finally:
            _this_thread.has_turn = False


@contextmanager
def lending_turn() -> Iterator[None]:
    """For a function that serves oracles of its own and waits for them, as in a nested decomposition."""
    if not getattr(_this_thread, "has_turn", False):
        yield
        return
    _this_thread.has_turn = False
    _turn.release()
    try:
        yield
    finally:
        _turn.acquire()
        _this_thread.has_turn = True
