"""Starts processes in a few milliseconds, and ends them when its parent ends, however it does.

They do what would hold up a worker or an API: a solver's steps, and parsing large bodies. A process with threads can't
safely fork, so this one is made before a worker has any, or is started afresh. The fork server in `multiprocessing` is
always started afresh, which would cost each worker a second and the memory.
"""

import gc
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Work = Callable[[Connection], None]

_forking = multiprocessing.get_context("fork")
MOST_CALLS_AT_ONCE = max(2, os.cpu_count() or 1)  # each may take much memory, but one alone would make others wait


class NoProcess(Exception):
    """A process could not be started, or ended before it had answered."""


class ForkServer:
    """Make it `afresh`, or before the process has a second thread."""

    def __init__(self, *, afresh: bool = False) -> None:
        self._requests, its_end = _forking.Pipe()
        if afresh:
            self._process: Any = multiprocessing.get_context("spawn").Process(target=_serve, args=(its_end,))
        else:
            self._process = _forking.Process(target=_serve, args=(its_end, self._requests))
        self._process.start()
        its_end.close()
        self._lock = threading.Lock()
        self._calls = threading.Semaphore(MOST_CALLS_AT_ONCE)

    @property
    def sentinel(self) -> int:
        """A file descriptor that becomes readable if the server dies."""
        return self._requests.fileno()

    @property
    def is_alive(self) -> bool:
        return not self._requests.poll()

    def fork(self, work: Work) -> tuple[int, Connection]:
        """The id of a new process, and a connection whose other end is given to `work` there."""
        try:
            ours, theirs = _forking.Pipe()
            with self._lock, theirs:
                self._requests.send(work)  # unpickling imports its module, once for all later forks
                send_handle(self._requests, theirs.fileno(), self._process.pid)
            return ours.recv(), ours
        except (OSError, EOFError) as error:
            raise NoProcess(repr(error)) from error

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a function in a process of its own, and return what it returns or raise what it raises."""
        with self._calls, self.fork(partial(_call, function))[1] as connection:
            try:
                connection.send(arguments)
                outcome: T | Exception = connection.recv()
            except (OSError, EOFError) as error:
                raise NoProcess(repr(error)) from error
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        """Return once every process has ended."""
        self._requests.close()
        self._process.join()


def _serve(requests: Connection, parents_end: Connection | None = None) -> None:
    if parents_end:
        parents_end.close()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):  # the parent decides when work ends
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, lambda *_: multiprocessing.active_children())  # which reaps those that have ended
    with suppress(EOFError, ConnectionError):
        while True:
            work = requests.recv()
            with Connection(recv_handle(requests)) as connection, suppress(OSError):
                _forking.Process(target=_work, args=(work, connection, requests)).start()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for child in multiprocessing.active_children():
        child.kill()


def _work(work: Work, connection: Connection, requests: Connection) -> None:
    requests.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with suppress(OSError):  # when the machine is out of memory, Linux should pick us and not our parent or Redis
        Path("/proc/self/oom_score_adj").write_text("1000")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints some lines whatever its options say
    connection.send(os.getpid())
    work(connection)


def _call(function: Callable[..., object], connection: Connection) -> None:
    gc.disable()  # this process is about to end, and collecting would take longer than parsing
    with suppress(EOFError, OSError):
        arguments = connection.recv()
        try:
            outcome = function(*arguments)
        except Exception as error:
            error.add_note(traceback.format_exc())
            outcome = error
        connection.send(outcome)
