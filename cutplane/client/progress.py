"""One line that shows a job's bounds while its caller waits, in a terminal or a notebook."""

import math
import sys
import time
from collections.abc import Iterable, Iterator

from cutplane.client.events import Event
from cutplane.models import BoundsEvent
from cutplane.models.summary import number

_SECONDS_APART = 0.1
_WIDTH = 79  # a line that wraps can't be written over


def is_watched() -> bool:
    return _is_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def with_progress(events: Iterable[Event]) -> Iterator[Event]:
    """The line is erased at the end."""
    stream = sys.stdout if _is_notebook() else sys.stderr  # a notebook shows stderr as an error
    shown_at = -math.inf
    try:
        for event in events:
            if isinstance(event, BoundsEvent) and time.monotonic() - shown_at >= _SECONDS_APART:
                print(f"\r{_line(event):<{_WIDTH}.{_WIDTH}}", end="", file=stream, flush=True)
                shown_at = time.monotonic()
            yield event
    finally:
        if shown_at > -math.inf:
            print(f"\r{'':{_WIDTH}}\r", end="", file=stream, flush=True)


def _line(event: BoundsEvent) -> str:
    bounds = f"bounds {number(event.lower_bound, 8)} to {number(event.upper_bound, 8)}, gap {number(event.gap, 3)}"
    return f"{event.oracle_calls:,} calls, {event.elapsed_seconds:.0f} s: {bounds}"


def _is_notebook() -> bool:
    return type(sys.stdout).__module__.startswith("ipykernel")
