"""What each oracle has said of each point, so that nothing is asked twice and later answers can be checked."""

from collections import deque
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from solvers.problem.arrays import Vector
from solvers.problem.cuts import Finding, Verdict
from solvers.problem.problem import Oracle, Problem

MOST_WITNESSES, MOST_WITNESS_ENTRIES = 200, 200_000


class Entry(NamedTuple):
    value: float  # of the oracle's function; 0 for a member of its set; infinite outside
    settled: bool  # an inexact answer may get better if asked for again


class Answers:
    def __init__(self, problem: Problem) -> None:
        self._problem = self._whole_problem = problem
        self._entries: dict[tuple[int, int], Entry] = {}
        self._parts: dict[tuple[int, int], Verdict] = {}  # where some answer was partial: all of them together
        recent = max(2, min(MOST_WITNESSES, MOST_WITNESS_ENTRIES // problem.dimension))
        self._witnesses = [deque[Verdict](maxlen=recent) for _ in problem.oracles]
        self._whole_witnesses = [deque[Verdict](maxlen=recent) for _ in problem.oracles]

    def for_problem(self, problem: Problem) -> Self:
        """The same answers, now and later, for a problem whose oracles may have only their first terms."""
        other = copy(self)
        other._problem = problem
        return other

    def record(self, finding: Finding) -> None:
        for verdict in finding.verdicts:
            key = _key(finding.oracle, verdict.point)
            if verdict.values is not None:
                self._witnesses[finding.oracle].append(verdict)
                if verdict.is_partial or key in self._parts:
                    verdict = self._parts[key] = _together(self._parts.get(key), verdict)
                    if verdict.is_partial:
                        continue
                    self._witnesses[finding.oracle].append(verdict)  # only now is it known to be in the domain
                self._whole_witnesses[finding.oracle].append(verdict)
            value = np.inf if verdict.values is None else float(verdict.values.sum())
            earlier = self._entries.get(key, Entry(np.inf, False))
            self._entries[key] = Entry(min(value, earlier.value), verdict.exact or value >= earlier.value)

    def accept(self, oracle: Oracle, x: Vector) -> None:
        """Note that x is a mixture of the members that a set oracle has named."""
        self._entries[_key(oracle.index, x[oracle.variables])] = Entry(0.0, True)

    def witnesses(self, oracle: Oracle) -> list[Verdict]:
        """The points that it accepted most recently."""
        return list(self._witnesses[oracle.index])

    def whole_witnesses(self, oracle: Oracle) -> list[Verdict]:
        """The same, of those at which it has answered for every term."""
        return list(self._whole_witnesses[oracle.index])

    def parts(self, oracle: Oracle, point: Vector) -> Verdict | None:
        """What its partial answers add up to, at a point in its own variables."""
        return self._parts.get(_key(oracle.index, point))

    def missing(self, oracle: Oracle, x: Vector) -> Vector:
        """The ranks of the terms that it has yet to answer for at x. One that states no `components` has one term."""
        if self._entry(oracle, x):
            return np.zeros(0, int)
        if (parts := self.parts(oracle, x[oracle.variables])) is None or parts.values is None:
            return np.arange(oracle.components or 1)
        return np.flatnonzero(np.isinf(parts.values[: oracle.components]))

    def has_answered(self, oracle: Oracle, point: Vector) -> bool:
        """For a point in the oracle's own variables."""
        return _key(oracle.index, point) in self._entries

    def unsettled(self, x: Vector) -> list[Oracle]:
        """The oracles that are worth asking about x: none, once one has rejected it."""
        entries = [self._entry(oracle, x) for oracle in self._problem.oracles]
        if any(entry and entry.value == np.inf for entry in entries):
            return []
        return [
            oracle
            for oracle, entry in zip(self._problem.oracles, entries, strict=True)
            if not (entry and entry.settled)
        ]

    def value(self, x: Vector, instead: Mapping[int, float] = {}) -> float:
        """The objective at x, or infinity unless every oracle has accepted x. Some may have other values `instead`."""
        total = float(self._problem.cost @ x) + self._problem.constant
        for oracle in self._problem.oracles:
            if (value := self.own_value(oracle, x)) == np.inf:
                return np.inf
            total += oracle.weight * instead.get(oracle.index, value)
        return total

    def own_value(self, oracle: Oracle, x: Vector) -> float:
        entry = self._entry(oracle, x)
        return entry.value if entry else np.inf

    def _entry(self, oracle: Oracle, x: Vector) -> Entry | None:
        key = _key(oracle.index, x[oracle.variables])
        entry = self._entries.get(key)
        is_sample = oracle.components != self._whole_problem.oracles[oracle.index].components
        if not is_sample or (entry and entry.value == np.inf):
            return entry
        if (parts := self._parts.get(key)) is None or parts.values is None:
            return None
        total = float(parts.values[: oracle.components].sum())
        return Entry(total, True) if total < np.inf else None


def _together(earlier: Verdict | None, later: Verdict) -> Verdict:
    """Two answers at one point. They have no term in common, unless the later one has them all."""
    if earlier is None:
        return later
    assert earlier.values is not None and later.values is not None and earlier.slope is not None
    later_alone = not later.is_partial
    slope = later.slope if later_alone else earlier.slope + later.slope
    exact = later.exact and (later_alone or earlier.exact)
    return later._replace(values=np.minimum(earlier.values, later.values), exact=exact, slope=slope)


def _key(oracle: int, point: Vector) -> tuple[int, int]:
    return oracle, hash((point + 0.0).tobytes())  # adding 0 turns −0 into 0
