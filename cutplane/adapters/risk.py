"""Give the worst scenarios more weight than their probabilities do.

With costs Q, probabilities p and a tail of mass 1 − level,

    CVaR(Q) = max {Σ t p Q / (1 − level) : 0 ≤ t ≤ 1,  Σ t p = 1 − level}

The best t is 1 for the dearest scenarios, and a fraction for the last one that it takes. That t is allowed at every
other x too, so the same sum of the scenarios' cuts is a cut of the CVaR, and the problem needs no new variable.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array, compact
from cutplane.adapters.errors import ModelError
from cutplane.adapters.scenarios import Reply, Scenarios
from cutplane.adapters.versions import version_of


@dataclass(frozen=True)
class CVaR:
    """(1 − weight)·mean + weight·(the mean of the worst 1 − level of the outcomes), in the problem's own sense."""

    level: float
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.level, Real) and 0 <= self.level < 1):
            raise ModelError(f"CVaR's level must be from 0 to below 1, as 0.95 is for the worst 5%, not {self.level!r}")
        if not (isinstance(self.weight, Real) and 0 <= self.weight <= 1):
            raise ModelError(f"CVaR's weight must be from 0 to 1, not {self.weight!r}")

    @property
    def label(self) -> str:
        return f"the worst {100 * (1 - self.level):.6g}%"

    def tail(self, costs: Array, probabilities: Array) -> Array:
        """The factor on each scenario's p Q in weight·CVaR."""
        mass = min(1 - self.level, probabilities.sum())  # which may be just under 1
        order = np.argsort(-costs, kind="stable")
        taken = np.empty(len(costs))
        taken[order] = np.diff(np.minimum(np.cumsum(probabilities[order]), mass), prepend=0.0)
        return _ratio(float(self.weight / mass) * taken, probabilities)

    def of(self, costs: Array, probabilities: Array) -> float:
        return float((1 - self.weight + self.tail(costs, probabilities)) @ (probabilities * costs))


def version_with(risk: CVaR | None, version: str) -> str:
    return version_of(version, float(risk.level), float(risk.weight)) if risk else version


class RiskAverse:
    """A term for each scenario's share of the mean, and a last one for the tail. That one needs every scenario."""

    def __init__(self, expectation: Callable[..., Reply], scenarios: Scenarios, risk: CVaR) -> None:
        self._expectation, self._risk, self.__name__ = expectation, risk, scenarios.__name__
        self._factors = np.array([scenario.factor for scenario in scenarios.scenarios])

    def __call__(self, x: ArrayLike, components: Sequence[int] | None = None, exact: bool = False) -> Reply:
        reply = self._expectation(x, None, exact)
        if "components" not in reply:
            return reply
        given, size = reply["components"], np.size(x)
        terms = [*(_scaled(term, float(1 - self._risk.weight), size) for term in given), self._tail_term(given, size)]
        return {"components": terms if components is None else [terms[index] for index in components]}

    def _tail_term(self, terms: list[Reply], size: int) -> Reply:
        probabilities = np.abs(self._factors)
        values = np.array([term["value"] for term in terms])
        costs = _ratio(values, self._factors)
        tail = self._risk.tail(costs, probabilities)
        term: Reply = {"value": float(tail @ values)}
        if "subgradient" in terms[0]:
            slopes = (tail[index] * _dense(terms[index]["subgradient"], size) for index in np.flatnonzero(tail))
            term["subgradient"] = compact(sum(slopes, np.zeros(size)))
        if (errors := np.array([each.get("error", 0.0) for each in terms])).any():
            found = costs + _ratio(errors, probabilities)  # the costs of the solutions, whose tail may be another
            most = self._risk.tail(found, probabilities) @ (probabilities * found)
            term["error"] = max(0.0, float(most - tail @ (probabilities * costs)))
        return term


def _scaled(term: Reply, factor: float, size: int) -> Reply:
    scaled = term | {field: factor * term[field] for field in ("value", "error") if field in term}
    if "subgradient" in term:
        scaled["subgradient"] = compact(factor * _dense(term["subgradient"], size))
    return scaled


def _dense(vector: Any, size: int) -> Array:
    if not isinstance(vector, Mapping):
        return np.asarray(vector, float)
    dense = np.zeros(size)
    dense[vector["indices"]] = vector["values"]
    return dense


def _ratio(numbers: Array, probabilities: Array) -> Array:
    ratio: Array = np.divide(numbers, probabilities, out=np.zeros(len(numbers)), where=probabilities != 0)
    return ratio
