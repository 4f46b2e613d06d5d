"""Run an oracle's function in a process of its own.

The child is a fresh interpreter. Unlike a fork it inherits no thread or solver state, and unlike multiprocessing's
children it does not run the user's script again.
"""

import importlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle

from cutplane.kit.functions import LocalOracle
from cutplane.kit.results import Failed, Result, compute, describe

_SCRIPT = "import sys; sys.path[:] = sys.argv[2:]; from cutplane.kit.processes import serve; serve(int(sys.argv[1]))"


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    connection: Connection


class OracleProcess:
    """Starts at its first call, and again after it dies. For one thread at a time."""

    def __init__(self) -> None:
        self._child: _Child | None = None

    def compute(self, oracle: LocalOracle, queries: Sequence[dict[str, Any]]) -> Result:
        if self._child and self._child.process.poll() is not None:  # it died between calls, which has cost nothing
            self.close()
        try:
            self._child = self._child or _start(oracle)
        except Exception as error:
            return Failed(
                f"the function could not be sent to a process of its own ({type(error).__name__}: {error}); "
                "define it at the top level of a module, or have it build its model on its first call"
            )
        process, connection = self._child
        try:
            connection.send(queries)
            result: Result = connection.recv()
        except (EOFError, OSError):
            code = process.wait()
            self.close()
            return Failed(f"the oracle's process ended in the middle of the call, with exit code {code}")
        return result

    def close(self) -> None:
        if self._child:
            process, connection = self._child
            self._child = None
            connection.close()
            process.communicate()


class _Imported:
    """Pickles as an import, so that the child builds the module's data for itself: solvers often can't be pickled."""

    def __init__(self, module: str, name: str) -> None:
        self._place = module, name

    def __reduce__(self) -> tuple[Any, ...]:
        return _import, self._place


def _import(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _start(oracle: LocalOracle) -> _Child:
    module = getattr(oracle.function, "__module__", "__main__")
    importable = module != "__main__" and getattr(sys.modules.get(module), oracle.name, None) is oracle
    pickled = cloudpickle.dumps(_Imported(module, oracle.name) if importable else oracle)
    ours, theirs = Pipe()
    with theirs:
        command = [sys.executable, "-c", _SCRIPT, str(theirs.fileno()), *map(str, sys.path)]
        # In a session of its own, so that Ctrl-C reaches only the parent, which may want the call to finish.
        process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()], start_new_session=True)
    ours.send_bytes(pickled)
    return _Child(process, ours)


def serve(descriptor: int) -> None:
    """The child's side."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # A scheduler signals every process, and the parent decides. SIG_IGN would pass on to the solvers that we start.
    signal.signal(signal.SIGTERM, lambda *_: None)
    connection = Connection(descriptor)
    try:
        oracle = cloudpickle.loads(connection.recv_bytes())
    except Exception as error:
        oracle = Failed(f"the function could not be loaded in a process of its own: {describe(error)}")
    while True:
        try:
            queries = connection.recv()
        except EOFError:
            return
        result = oracle if isinstance(oracle, Failed) else compute(oracle, queries)
        sys.stdout.flush()
        connection.send(result)


def _exit_with_parent() -> None:
    """Standard input closes however the parent ends, even in the middle of a call."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
