"""What the service says about a job. Unknown fields are kept, so that an older client can read a newer service."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import BaseModel, ConfigDict

from cutplane.models.summary import summary


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT_REACHED = "limit_reached"
    STALLED = "stalled"
    PAUSED = "paused"
    CANCELLED = "cancelled"
    FAILED = "failed"

    @property
    def done(self) -> bool:
        """Whether nothing more happens until someone resumes the job."""
        return self not in (Status.QUEUED, Status.RUNNING)


class _Report(BaseModel):
    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


class Share(_Report):
    """The weight that one of an oracle's points or rays has in the solution."""

    oracle: str
    call: int
    tag: Any = None
    weight: float
    index: int = 0
    """Its place in that call's reply: 0 for `point` or `ray`, and 1 for the first of `points`."""
    ray: bool = False
    """The weights of an oracle's points sum to its `copies`, or to 1. That of a ray is any positive number."""


class WaitingCall(_Report):
    """A call in flight. A batch is one entry, under the number of its first call."""

    oracle: str
    """Its name, or else its index."""
    call: int
    since: datetime
    attempts: int
    """How many times it was sent, or taken from its queue: 0 until a taker comes."""
    last_error: str | None = None
    queue: str | None = None


class Job(_Report):
    """A job's state. At every moment lower_bound <= optimum <= upper_bound, and what is unknown is null."""

    id: str
    name: str | None = None
    status: Status
    done: bool
    """True when nothing more happens until someone resumes the job."""
    message: str | None = None
    method: str = "auto"
    x: list[float] | None = None
    """The best point that every oracle accepted."""
    names: list[str] | None = None
    """The variables' names, in the order of `x`, if the problem has them."""
    objective: float | None = None
    """The objective's value at `x`."""
    duals: list[float] | None = None
    """For each constraint, the optimum's derivative by its binding side. Null unless optimal, or with integers."""
    reduced_costs: list[float] | None = None
    """For each variable, the same by its binding bound."""
    constraint_names: list[str | None] | None = None
    """In the order of `duals`, if any constraint has a name."""
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    certified: bool | None = None
    """True when the certificate proves the bound from the oracles' own answers."""
    reach: float | None = None
    """Null when the bound holds everywhere. Else the size out to which it is proved, as in the certificate."""
    iterations: int = 0
    oracle_calls: int = 0
    oracle_seconds: float = 0.0
    solver_seconds: float = 0.0
    warnings: list[str] = []
    waiting_for: list[WaitingCall] = []
    """The calls in flight, oldest first. Empty once the job is done."""
    combination: list[Share] | None = None
    """With an optimization oracle, `x` as a weighted sum of its points and rays. Integers make the weights whole."""
    total_loss: float | None = None
    """With online_gradient, the sum of the values at the points played."""
    regret_bound: float | None = None
    """With online_gradient, how far `total_loss` can be from that of the best fixed point."""
    created_at: datetime
    updated_at: datetime

    @property
    def solution(self) -> list[float]:
        """`x`, or a ValueError that says why there is none."""
        if self.x is None:
            raise ValueError(f"job {self.id} has no solution: it is {self.status}. {self.message or ''}".strip())
        return self.x

    @property
    def values(self) -> dict[str, float]:
        """`x` by name."""
        x = self.solution
        if self.names is None:
            raise ValueError(f"the problem of job {self.id} has no `names`; read `x` instead")
        return dict(zip(self.names, x, strict=True))

    @property
    def dual_values(self) -> dict[str | int, float]:
        """`duals` by each constraint's name, or else by its index."""
        if self.duals is None:
            raise ValueError(f"job {self.id} has no duals: only an optimal job with no integer variables has them")
        names = self.constraint_names or [None] * len(self.duals)
        return {name or index: dual for index, (name, dual) in enumerate(zip(names, self.duals, strict=True))}

    def __str__(self) -> str:
        return summary(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """What IPython and notebooks show."""
        printer.text(summary(self))


class JobList(_Report):
    """A page of jobs, newest first."""

    jobs: list[Job]
    next: str | None = None
    """The cursor of the following page."""


class BoundsEvent(_Report):
    """The data of a `bounds` event, and a row of the history."""

    iteration: int
    oracle_calls: int
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    elapsed_seconds: float


class StatusEvent(_Report):
    """The data of a `status` event."""

    status: Status
    done: bool
    message: str | None = None
