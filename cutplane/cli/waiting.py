"""What a job is waiting for, as text for people."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from cutplane.errors import ServiceError
from cutplane.models import WaitingCall

SHOWN_CALLS = 5
_POLL_SECONDS = 0.5


def describe_calls(calls: list[WaitingCall]) -> list[str]:
    """Those in trouble first, and then the oldest."""
    shown = sorted(calls, key=lambda call: call.last_error is None)[:SHOWN_CALLS]
    more = [f"and {len(calls) - len(shown):,} more calls"] if len(calls) > len(shown) else []
    return [*map(_describe, shown), *more]


def age_seconds(call: WaitingCall) -> float:
    return max(0.0, (datetime.now(UTC) - call.since).total_seconds())


@contextmanager
def polling(fetch: Callable[[], list[WaitingCall]], show: Callable[[list[WaitingCall]], None]) -> Iterator[None]:
    """Keep showing the calls in flight, from a thread. No event announces them: old clients would not know it."""
    finished, showing = threading.Event(), threading.Lock()

    def poll() -> None:
        while not finished.wait(_POLL_SECONDS):
            with suppress(ServiceError):  # the stream reports an outage
                calls = fetch()
                with showing:
                    if not finished.is_set():
                        show(calls)

    threading.Thread(target=poll, daemon=True).start()
    try:
        yield
    finally:
        with showing:
            finished.set()


def _describe(call: WaitingCall) -> str:
    if call.call == 0:  # no call: the job needs a later release
        return f"for a worker: {call.last_error}"
    oracle = f"oracle {call.oracle}" if call.oracle.isdigit() else call.oracle
    text = f"{oracle}, call {call.call}, {_duration(age_seconds(call))}"
    if call.attempts == 0:
        return f"{text}: no taker yet on the queue {call.queue}"
    return f"{text}, attempt {call.attempts}: {call.last_error}" if call.last_error else text


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
