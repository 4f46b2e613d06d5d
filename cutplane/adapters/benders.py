"""Subproblems as a `subgradient` oracle."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.scenarios import Scenario, Scenarios, ScenariosInProcesses
from cutplane.adapters.subproblem import Subproblem
from cutplane.kit import LocalOracle

# Probabilities are often written to a few digits, as three times 0.3333.
_PROBABILITY_ROUNDING = 1e-3


class Recourse(LocalOracle):
    """A `subgradient` oracle with one component for each subproblem."""

    def __init__(self, scenarios: Scenarios, processes: int = 0) -> None:
        if processes < 0:
            raise ValueError("processes must be at least 1, or 0 to solve in this process")
        super().__init__("subgradient", ScenariosInProcesses(scenarios, processes) if processes else scenarios)
        self._scenarios = scenarios

    def split(self, count: int, *, processes: int = 0) -> list["Recourse"]:
        """At most `count` oracles whose sum is this one, to host in different places. Each has `processes`."""
        if count < 1:
            raise ValueError("count must be at least 1")
        return [Recourse(share, processes) for share in self._scenarios.split(count)]


def recourse(
    problem: Mapping[str, Any],
    models: Iterable[Subproblem],
    *,
    probabilities: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    processes: int = 0,
    name: str = "recourse",
    options: Mapping[str, Any] | None = None,
) -> Recourse:
    """The oracle for the expected optimum of the subproblems, as a function of the problem's variables.

    Several subproblems need `probabilities`, which sum to 1, or `weights`, which need not. With `processes`, each
    call's subproblems are shared among that many processes. `options` are the solver's.
    """
    subproblems = list(models)
    factors = sign_of(problem.get("sense", "minimize")) * _weights(len(subproblems), probabilities, weights)
    scenarios = [
        Scenario(f"subproblem {index}", subproblem, float(factor))
        for index, (subproblem, factor) in enumerate(zip(subproblems, factors, strict=True))
    ]
    return Recourse(Scenarios(scenarios, name, dict(options or {})), processes)


def _weights(count: int, probabilities: ArrayLike | None, weights: ArrayLike | None) -> Array:
    if not count:
        raise ModelError("give at least one subproblem")
    if probabilities is not None and weights is not None:
        raise ModelError("give probabilities or weights, not both")
    if probabilities is None and weights is None and count > 1:
        raise ModelError(
            f"say how the {count} subproblems add up: probabilities=[...] for scenarios, or weights=1 for a plain sum"
        )
    given = np.asarray(next(each for each in (probabilities, weights, 1) if each is not None), dtype=float)
    if given.shape not in ((), (count,)):
        raise ModelError(f"there are {count} subproblems, but {given.size} probabilities or weights")
    if not (np.isfinite(given) & (given >= 0)).all():
        raise ModelError("probabilities and weights must be finite, and 0 or more")
    each = np.broadcast_to(given, count)
    if probabilities is not None and not math.isclose(each.sum(), 1, abs_tol=_PROBABILITY_ROUNDING):
        raise ModelError(f"the probabilities sum to {each.sum():.6g}, not 1; if that is meant, give them as weights")
    return each
