"""Starts solver processes in a few milliseconds, and ends them when the worker ends, however it does.

A worker has threads, so it can't safely fork. This copy of it is made before it has any. The fork server in
`multiprocessing` would import every library again, which costs each worker a second and the memory.
"""

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle

from service.worker import solver_process

_forking = multiprocessing.get_context("fork")


class ForkServer:
    """Make it before the process has a second thread."""

    def __init__(self, redis_url: str) -> None:
        self._requests, its_end = _forking.Pipe()
        self._process = _forking.Process(target=_serve, args=(its_end, self._requests, redis_url))
        self._process.start()
        its_end.close()
        self._lock = threading.Lock()

    @property
    def sentinel(self) -> int:
        """A file descriptor that becomes readable if the server dies."""
        return self._requests.fileno()

    def fork(self) -> tuple[int, Connection]:
        """A new solver process's id, and the connection to it. Raises OSError or EOFError if there can be none."""
        ours, theirs = _forking.Pipe()
        with self._lock, theirs:
            send_handle(self._requests, theirs.fileno(), self._process.pid)
        return ours.recv(), ours

    def close(self) -> None:
        """Return once every solver process has ended."""
        self._requests.close()
        self._process.join()


def _serve(requests: Connection, workers_end: Connection, redis_url: str) -> None:
    workers_end.close()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the worker decides when a step ends
    signal.signal(signal.SIGCHLD, lambda *_: multiprocessing.active_children())  # which reaps those that have ended
    with suppress(EOFError, ConnectionError):
        while True:
            with Connection(recv_handle(requests)) as connection, suppress(OSError):
                _forking.Process(target=_solve, args=(connection, requests, redis_url)).start()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for child in multiprocessing.active_children():
        child.kill()


def _solve(connection: Connection, requests: Connection, redis_url: str) -> None:
    requests.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints some lines whatever its options say
    connection.send(multiprocessing.current_process().pid)
    solver_process.serve(connection, redis_url)
