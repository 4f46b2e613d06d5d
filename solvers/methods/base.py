"""The role of a method: to say where to ask next. The loop does everything else."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from solvers.methods.pace import Pace
from solvers.problem.arrays import Json, Vector
from solvers.relaxation.relaxation import Relaxation


class Trial(NamedTuple):
    """How a round went."""

    x: Vector
    value: float  # infinite if an oracle rejected x
    predicted: float  # the model at x, before the round
    previous: float  # the best value, before the round
    proposed: bool  # false when x was not the method's choice: a start, an oracle's own point, a fallback

    @property
    def accepted(self) -> bool:
        return self.value < np.inf


def option(default: Any, description: str, *, between: tuple[float, float] | None = None, among: Any = None) -> Any:
    """A setting that callers may give: a number strictly `between` two others, or one `among` a few values."""
    return field(default=default, metadata={"description": description, "between": between, "among": among})


def memory(default: Any = None) -> Any:
    """State that is saved with each round: finite numbers, arrays of them, strings or None."""
    return field(default=default, init=False, metadata={"memory": True})


@dataclass
class Method(ABC):
    """A subclass is a dataclass. The first line of its docstring describes it to callers."""

    name: ClassVar[str]
    max_dimension: ClassVar[int] = 1_000_000
    oracle_kinds: ClassVar[tuple[str, ...] | None] = None  # None for all
    projects: ClassVar[bool] = False  # whether projection oracles move its points before the others see them
    sees_components: ClassVar[bool] = False  # whether its step has a θ for each, or needs the model's listed pieces

    relaxation: Relaxation
    pace: Pace = field(default_factory=Pace, kw_only=True)

    @property
    def applies(self) -> bool:
        """For one of auto's steps: whether it suits the problem as known so far."""
        return True

    @abstractmethod
    def propose(self, rng: np.random.Generator) -> Vector | None:
        """The next query, or None if a subproblem failed. May be called again before any `observe`."""

    def observe(self, trial: Trial) -> None:  # noqa: B027
        """Learn from a round, whose cuts and bound are already in `relaxation`."""

    def needs_bound(self) -> bool:
        """Whether its next step steers by a bound from this round. If not, one is proved as the pace allows."""
        return True

    def prove_bound(self) -> None:
        self.relaxation.solve_lp()

    @cached_property
    def _remembered(self) -> list[str]:
        return [item.name for item in fields(self) if "memory" in item.metadata]

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._remembered}

    def restore(self, state: Json) -> None:
        for name in self.state().keys() & state.keys():
            setattr(self, name, np.array(state[name]) if isinstance(state[name], list) else state[name])
