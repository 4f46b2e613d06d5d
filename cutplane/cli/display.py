"""Jobs and their events, as text for people."""

import math
from collections.abc import Callable, Iterable

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from cutplane.cli.waiting import age_seconds, describe_calls, polling
from cutplane.models import BoundsEvent, Job, StatusEvent, WaitingCall
from cutplane.models.summary import LARGEST_SHOWN_REACH as LARGEST_SHOWN_REACH  # released from here
from cutplane.models.summary import SHOWN_COORDINATES as SHOWN_COORDINATES
from cutplane.models.summary import SHOWN_NAMES, number, summary
from cutplane.models.summary import printable as printable

_SLOW_SECONDS = 1
_ROW = "{:>8}  {:>16}  {:>16}  {:>9}  {:>9}"
_LISTING = "{:<{width}}  {:<13}  {:>16}  {:>9}  {:>8}  {}"


def describe(job: Job, *, in_full: bool = False) -> str:
    waiting = describe_calls(job.waiting_for)
    if in_full:
        return summary(job, most_names=None, digits=10, waiting=waiting)
    return summary(job, most_names=SHOWN_NAMES, waiting=waiting)


def listing(jobs: list[Job]) -> str:
    rows = [("id", "status", "objective", "gap", "calls", "name")] + [
        (job.id, job.status, number(job.objective), number(job.gap, 3), str(job.oracle_calls), job.name or "")
        for job in jobs
    ]
    width = max(len(row[0]) for row in rows)
    return "\n".join(printable(_LISTING.format(*row, width=width)).rstrip() for row in rows)


def watch(
    events: Iterable[BoundsEvent | StatusEvent],
    waiting_for: Callable[[], list[WaitingCall]] = list,
    *,
    brief: bool = False,
) -> None:
    """Print the bounds as they close, and what the job is waiting for.

    A pipe gets a line for each event, unless `brief`. A terminal gets a line each time that the gap passes a power of
    ten, above those that are always current.
    """
    console = Console(soft_wrap=True)
    is_terminal = console.file.isatty()
    console.print(Text(_ROW.format("calls", "lower bound", "upper bound", "gap", "seconds"), "bold"))
    decade, unprinted = None, ""
    current = _Current(console, is_terminal)
    with current.live, polling(waiting_for, current.show_waiting):
        for event in events:
            if isinstance(event, StatusEvent):
                line = Text(printable(f"status: {event.status}" + (f" ({event.message})" if event.message else "")))
                current.show_event(line)
                if not (is_terminal or brief):
                    console.print(line)
                continue
            unprinted = _row(event)
            if not (is_terminal or brief) or _decade(event.gap) != decade:
                console.print(Text(unprinted))
                decade, unprinted = _decade(event.gap), ""
            current.show_event(Text(unprinted, "cyan"))
    if unprinted:
        console.print(Text(unprinted))


class _Current:
    """The latest event and the slow calls. A pipe can't redraw, so it gets a line when the first of those changes."""

    def __init__(self, console: Console, is_terminal: bool) -> None:
        self.live = Live(console=console if is_terminal else Console(quiet=True), transient=True, redirect_stdout=False)
        self._pipe = None if is_terminal else console
        self._event = Text()
        self._waiting: list[Text] = []
        self._printed: object = None

    def show_event(self, line: Text) -> None:
        self._event = line
        self.live.update(Group(self._event, *self._waiting))

    def show_waiting(self, calls: list[WaitingCall]) -> None:
        slow = [call for call in calls if call.last_error or age_seconds(call) >= _SLOW_SECONDS]
        self._waiting = [Text(printable(f"waiting: {text}"), "yellow") for text in describe_calls(slow)]
        self.show_event(self._event)
        first = min(slow, key=lambda call: call.last_error is None, default=None)
        if self._pipe and first and first != self._printed:
            self._pipe.print(self._waiting[0])
            self._printed = first


def _row(event: BoundsEvent) -> str:
    bounds = number(event.lower_bound), number(event.upper_bound)
    return _ROW.format(event.oracle_calls, *bounds, number(event.gap, 3), f"{event.elapsed_seconds:.2f}")


def _decade(gap: float | None) -> int | None:
    return math.floor(math.log10(gap)) if gap and gap > 0 else None
