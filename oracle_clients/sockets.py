"""Sockets whose every wait obeys one deadline, and ends when another thread interrupts it.

A time-out on each read would let an oracle that drips its reply hold a job for ever.
"""

import errno
import os
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from oracle_clients.errors import Interrupted
from oracle_clients.policy import AddressPolicy

# Waits are cut into slices this long, which is how soon an interrupt is noticed.
SLICE_SECONDS = 0.05
# How long one of a host's several addresses may keep us from trying the next.
FALLBACK_SECONDS = 3.0
READ_BYTES = 2**16

T = TypeVar("T")
# select() fails for a high file descriptor, but is all that Windows has.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class Deadline:
    """When the request in flight must be over."""

    def __init__(self) -> None:
        self._end = 0.0
        self._interrupted = threading.Event()
        self._unless: threading.Event | None = None

    def start(self, seconds: float, unless: threading.Event | None = None) -> None:
        """Until `commit`, the event `unless` interrupts too: a request that was never sent has cost nothing."""
        self._end = time.monotonic() + seconds
        self._unless = unless

    def commit(self) -> None:
        self.next_slice()
        self._unless = None

    def shorten(self, seconds: float) -> None:
        self._end = min(self._end, time.monotonic() + seconds)

    def interrupt(self) -> None:
        self._interrupted.set()

    def next_slice(self) -> float:
        """How long to wait before asking again. Raises Interrupted or TimeoutError when waiting must end."""
        if self._interrupted.is_set() or (self._unless and self._unless.is_set()):
            raise Interrupted("interrupted")
        remaining = self._end - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        return min(remaining, SLICE_SECONDS)


class Stream:
    """A connected socket."""

    def __init__(self, connected: socket.socket, deadline: Deadline) -> None:
        self._socket = connected
        self._deadline = deadline
        self.bytes_read = 0

    def secure(self, context: ssl.SSLContext, host: str) -> None:
        self._socket = context.wrap_socket(self._socket, server_hostname=host, do_handshake_on_connect=False)
        self._in_slices(self._socket.do_handshake)

    def write(self, data: bytes) -> None:
        unsent = memoryview(data)
        try:
            while unsent:
                unsent = unsent[self._in_slices(self._socket.send, unsent) :]
        except (ConnectionError, ssl.SSLEOFError, ssl.SSLSyscallError, ssl.SSLZeroReturnError):
            pass  # A server may refuse a large body and hang up; its reason is still there to read.

    def read(self) -> bytes:
        data = self._in_slices(self._socket.recv, READ_BYTES)
        self.bytes_read += len(data)
        return data

    def is_idle(self) -> bool:
        """False if the server has hung up or spoken unasked. The stream is then of no more use."""
        self._socket.setblocking(False)
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def close(self) -> None:
        self._socket.close()

    def _in_slices(self, operation: Callable[..., T], *arguments: Any) -> T:
        while True:
            self._socket.settimeout(self._deadline.next_slice())
            try:
                return operation(*arguments)
            except TimeoutError as error:
                if error.errno:  # not the end of our slice: the system has given up on the connection
                    raise


def connect(host: str, port: int, policy: AddressPolicy, deadline: Deadline) -> Stream:
    """Connect to the very addresses that the policy checked, so that DNS gets no second chance to answer."""
    *earlier, last = _look_up(host, policy, deadline)
    for address in earlier:
        try:
            return Stream(_connect(address, port, deadline, FALLBACK_SECONDS), deadline)
        except OSError:
            continue
    return Stream(_connect(last, port, deadline, float("inf")), deadline)


def _look_up(host: str, policy: AddressPolicy, deadline: Deadline) -> list[str]:
    """A look-up can't be interrupted, so it runs in a thread that can be left behind."""
    found: Future[list[str]] = Future()

    def look_up() -> None:
        try:
            found.set_result(policy.addresses(host))
        except Exception as error:
            found.set_exception(error)

    threading.Thread(target=look_up, name="oracle-look-up", daemon=True).start()
    while not found.done():
        wait([found], deadline.next_slice())
    return found.result()


def _connect(address: str, port: int, deadline: Deadline, seconds: float) -> socket.socket:
    deadline.next_slice()
    give_up = time.monotonic() + seconds
    attempt = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    try:
        attempt.setblocking(False)
        attempt.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _keep_alive(attempt)
        code = attempt.connect_ex((address, port))
        while code in (errno.EINPROGRESS, errno.EWOULDBLOCK) and time.monotonic() < give_up:
            if _is_writable(attempt, deadline.next_slice()):
                code = attempt.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, os.strerror(code))
    except BaseException:
        attempt.close()
        raise
    return attempt


def _keep_alive(connection: socket.socket) -> None:
    """Firewalls forget a connection that stays silent while an oracle thinks for minutes."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name in ("TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL"):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 60)


def _is_writable(connection: socket.socket, seconds: float) -> bool:
    with _Selector() as selector:
        selector.register(connection, selectors.EVENT_WRITE)
        return bool(selector.select(seconds))
