"""What each subproblem does, and what it costs, under a given plan."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Indices, sign_of
from cutplane.adapters.exact import Optimum
from cutplane.adapters.scenarios import Scenario, Scenarios
from cutplane.adapters.subproblem import Subproblem


class Outcome(NamedTuple):
    """Of one subproblem, or of one block of a group. `least` is its cost as a minimisation: None with no solution."""

    scenario: Scenario
    label: Any
    least: float | None
    values: dict[str, float]

    @property
    def probability(self) -> float:
        return abs(self.scenario.factor)

    @property
    def cost(self) -> float | None:
        """In its own model's sense."""
        return None if self.least is None else sign_of(self.scenario.subproblem.sense) * self.least + 0.0

    @property
    def weighted(self) -> float | None:
        """What it adds to the problem's expected objective."""
        return None if self.least is None else self.scenario.factor * self.least + 0.0


def outcomes(scenarios: Scenarios, scenario: Scenario, x: Array, known: Array | None) -> Iterator[Outcome]:
    """`known` is its solution at x, if that was kept."""
    sub = scenario.subproblem
    names = sub.names or [f"y[{column}]" for column in range(len(sub.q))]
    found = scenarios.solve_exactly(scenario, x) if known is None else _optimum(sub, x, known)

    def outcome(label: Any, columns: Indices, found: Any) -> Outcome:
        if not isinstance(found, Optimum):
            return Outcome(scenario, label, None, {})
        values = zip((names[column] for column in columns), (found.y + 0.0).tolist(), strict=True)
        return Outcome(scenario, label, float(found.value + found.error), {name: y for name, y in values if name})

    if scenario.block_of is None or not scenario.block_of.any():
        yield outcome(scenario.keys[0] if scenario.keys else scenario.label, np.arange(len(names)), found)
        return
    # A group is linear, and has no cost but that of its y.
    for block, label in enumerate(scenario.keys):
        columns = np.flatnonzero(scenario.block_of == block)
        if isinstance(found, Optimum):
            yield outcome(label, columns, Optimum(float(sub.q[columns] @ found.y[columns]), 0.0, found.y[columns]))
        else:
            alone = Scenario(scenario.label, _block(sub, columns), scenario.factor)
            yield outcome(label, columns, scenarios.like([alone]).solve_exactly(alone, x))


def _optimum(sub: Subproblem, x: Array, y: Array) -> Optimum:
    return Optimum(float(sub.q @ y + sub.linking_cost @ x) + sub.constant, 0.0, y)


def _block(group: Subproblem, columns: Indices) -> Subproblem:
    W = group.W[:, columns]
    rows = np.unique(W.indices)
    sides = group.row_lower[rows], group.row_upper[rows]
    return Subproblem(group.q[columns], group.T[rows], W[rows], *sides, group.lower[columns], group.upper[columns])
