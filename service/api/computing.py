"""Where a request's parsing and checking run, so that other requests are answered meanwhile."""

from collections.abc import Callable
from typing import Any, TypeVar

from anyio import CapacityLimiter, to_thread

from service.fork_server import MOST_CALLS_AT_ONCE, ForkServer

T = TypeVar("T")

LARGE_BYTES = 2**20


class Computing:
    """A parser holds the interpreter until it is done, so a thread will do only for a small input."""

    def __init__(self) -> None:
        # Even a short body can declare a million variables, and checking it then allocates vectors of that length.
        self._threads = CapacityLimiter(2)
        self._processes = CapacityLimiter(MOST_CALLS_AT_ONCE)
        self._forks: ForkServer | None = None  # many services never see a large input

    async def run(self, size: int, function: Callable[..., T], *arguments: Any) -> T:
        """`size` is about how many bytes the function will parse. What it takes and returns must be picklable."""
        if size <= LARGE_BYTES:
            return await to_thread.run_sync(function, *arguments, limiter=self._threads)
        if self._forks is None or not self._forks.is_alive:
            self._forks = ForkServer(afresh=True)
        return await to_thread.run_sync(self._forks.call, function, *arguments, limiter=self._processes)

    def close(self) -> None:
        if self._forks:
            self._forks.close()
