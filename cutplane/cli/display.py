"""Jobs and their events, as text for people."""

import math
from collections.abc import Callable, Iterable
from itertools import zip_longest

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from cutplane.cli.waiting import age_seconds, describe_calls, polling
from cutplane.models import BoundsEvent, Job, StatusEvent, WaitingCall

SHOWN_COORDINATES = 8
SHOWN_NAMES = 30
# A bound that is proved this far out holds everywhere, for any practical purpose.
LARGEST_SHOWN_REACH = 1e15

_SLOW_SECONDS = 1
_ROW = "{:>8}  {:>16}  {:>16}  {:>9}  {:>9}"
_LISTING = "{:<{width}}  {:<13}  {:>16}  {:>9}  {:>8}  {}"


def printable(text: str) -> str:
    """Names and messages come from callers and oracles, and must not drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def describe(job: Job, *, in_full: bool = False) -> str:
    caveat = " (not certified)" if job.certified is False else ""
    lines = [
        ("job", f"{job.id} ({job.name})" if job.name else job.id),
        ("status", f"{job.status}: {job.message}" if job.message else job.status),
        ("objective", _number(job.objective)),
        ("bounds", f"{_number(job.lower_bound)} to {_number(job.upper_bound)}, gap {_number(job.gap, 3)}{caveat}"),
        *zip_longest(["x"], _solution(job, in_full), fillvalue=""),
        ("calls", f"{job.oracle_calls} by {job.method}"),
        ("seconds", f"{job.oracle_seconds:.2f} in oracles, {job.solver_seconds:.2f} in the solver"),
    ]
    if job.reach is not None and job.reach < LARGEST_SHOWN_REACH:
        lines.append(("reach", f"the bound is proved for variables up to {_number(job.reach, 3)} in size"))
    if job.total_loss is not None:
        lines.append(("loss", f"{_number(job.total_loss)} in all, with regret at most {_number(job.regret_bound)}"))
    lines += [("waiting", text) for text in describe_calls(job.waiting_for)]
    lines += [("warning", warning) for warning in job.warnings]
    return "\n".join(f"{label:<10} {printable(text)}" for label, text in lines)


def _solution(job: Job, in_full: bool) -> list[str]:
    """By name, one variable a line. A long solution is usually sparse, so its zeros are only counted."""
    if not job.x:
        return ["-"]
    if not job.names:
        shown = ", ".join(f"{value:.7g}" for value in job.x[:SHOWN_COORDINATES])
        return [f"[{shown}{f', ... {len(job.x)} in all' * (len(job.x) > SHOWN_COORDINATES)}]"]
    listed = [(name, value) for name, value in job.values.items() if value or len(job.x) <= SHOWN_NAMES]
    named = listed if in_full else listed[:SHOWN_NAMES]
    width = max((len(name) for name, _ in named), default=0)
    lines = [f"{name:<{width}} = {value + 0.0:.{10 if in_full else 7}g}" for name, value in named]
    if len(listed) > len(named):
        lines.append(f"... and {len(listed) - len(named):,} more that are not 0; --json has them all")
    if len(listed) < len(job.x):
        lines.append(f"{len(job.x) - len(listed):,} variables are 0")
    return lines


def listing(jobs: list[Job]) -> str:
    rows = [("id", "status", "objective", "gap", "calls", "name")] + [
        (job.id, job.status, _number(job.objective), _number(job.gap, 3), str(job.oracle_calls), job.name or "")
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
    bounds = _number(event.lower_bound), _number(event.upper_bound)
    return _ROW.format(event.oracle_calls, *bounds, _number(event.gap, 3), f"{event.elapsed_seconds:.2f}")


def _decade(gap: float | None) -> int | None:
    return math.floor(math.log10(gap)) if gap and gap > 0 else None


def _number(value: float | None, digits: int = 10) -> str:
    return "-" if value is None else f"{value:.{digits}g}"
