"""A job as a few lines of text, for `print(job)` and for the commands."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cutplane.models.job import Job

SHOWN_COORDINATES = 8
SHOWN_NAMES = 30
# A bound that is proved this far out holds everywhere, for any practical purpose.
LARGEST_SHOWN_REACH = 1e15


def printable(text: str) -> str:
    """Names and messages come from callers and oracles, and must not drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def number(value: float | None, digits: int = 10) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def summary(job: "Job", *, most_names: int | None = 10, digits: int = 7, waiting: Iterable[str] = ()) -> str:
    """`most_names` is how many variables to list by name; None for all. `waiting` describes the calls in flight."""
    caveat = " (not certified)" if job.certified is False else ""
    lines = [
        ("job", f"{job.id} ({job.name})" if job.name else job.id),
        ("status", f"{job.status}: {job.message}" if job.message else job.status),
        ("objective", number(job.objective)),
        ("bounds", f"{number(job.lower_bound)} to {number(job.upper_bound)}, gap {number(job.gap, 3)}{caveat}"),
        *zip_longest(["x"], _solution(job, most_names, digits), fillvalue=""),
        ("calls", f"{job.oracle_calls} by {job.method}"),
        ("seconds", f"{job.oracle_seconds:.2f} in oracles, {job.solver_seconds:.2f} in the solver"),
    ]
    if job.reach is not None and job.reach < LARGEST_SHOWN_REACH:
        lines.append(("reach", f"the bound is proved for variables up to {number(job.reach, 3)} in size"))
    if job.total_loss is not None:
        lines.append(("loss", f"{number(job.total_loss)} in all, with regret at most {number(job.regret_bound)}"))
    lines += [("waiting", text) for text in waiting]
    lines += [("warning", warning) for warning in job.warnings]
    return "\n".join(f"{label:<10} {printable(text)}" for label, text in lines)


def _solution(job: "Job", most_names: int | None, digits: int) -> list[str]:
    """By name, one variable a line. A long solution is usually sparse, so its zeros are only counted."""
    if not job.x:
        return ["-"]
    if not job.names:
        shown = ", ".join(f"{value:.7g}" for value in job.x[:SHOWN_COORDINATES])
        return [f"[{shown}{f', ... {len(job.x)} in all' * (len(job.x) > SHOWN_COORDINATES)}]"]
    is_short = len(job.x) <= (most_names or SHOWN_NAMES)
    listed = [(name, value) for name, value in job.values.items() if value or is_short]
    named = listed[:most_names]
    width = max((len(name) for name, _ in named), default=0)
    lines = [f"{name:<{width}} = {value + 0.0:.{digits}g}" for name, value in named]
    if len(listed) > len(named):
        lines.append(f"... and {len(listed) - len(named):,} more that are not 0")
    if len(listed) < len(job.x):
        lines.append(f"{len(job.x) - len(listed):,} variables are 0")
    return lines
