"""What each oracle has said of each point, so that nothing is asked twice and later answers can be checked."""

from collections import deque
from typing import NamedTuple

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
        self._problem = problem
        self._entries: dict[tuple[int, int], Entry] = {}
        recent = max(2, min(MOST_WITNESSES, MOST_WITNESS_ENTRIES // problem.dimension))
        self._witnesses = [deque[Verdict](maxlen=recent) for _ in problem.oracles]

    def record(self, finding: Finding) -> None:
        for verdict in finding.verdicts:
            key = _key(finding.oracle, verdict.point)
            value = np.inf if verdict.values is None else float(verdict.values.sum())
            earlier = self._entries.get(key, Entry(np.inf, False))
            self._entries[key] = Entry(min(value, earlier.value), verdict.exact or value >= earlier.value)
            if verdict.values is not None:
                self._witnesses[finding.oracle].append(verdict)

    def accept(self, oracle: Oracle, x: Vector) -> None:
        """Note that x is a mixture of the members that a set oracle has named."""
        self._entries[_key(oracle.index, x[oracle.variables])] = Entry(0.0, True)

    def witnesses(self, oracle: Oracle) -> list[Verdict]:
        """The points that it accepted most recently."""
        return list(self._witnesses[oracle.index])

    def has_answered(self, oracle: Oracle, point: Vector) -> bool:
        """For a point in the oracle's own variables."""
        return _key(oracle.index, point) in self._entries

    def unsettled(self, x: Vector) -> list[Oracle]:
        """The oracles that are worth asking about x: none, once one has rejected it."""
        entries = [self._entries.get(_key(oracle.index, x[oracle.variables])) for oracle in self._problem.oracles]
        if any(entry and entry.value == np.inf for entry in entries):
            return []
        return [
            oracle
            for oracle, entry in zip(self._problem.oracles, entries, strict=True)
            if not (entry and entry.settled)
        ]

    def value(self, x: Vector) -> float:
        """The objective at x, or infinity unless every oracle has accepted x."""
        total = float(self._problem.cost @ x) + self._problem.constant
        for oracle in self._problem.oracles:
            if (entry := self._entries.get(_key(oracle.index, x[oracle.variables]))) is None:
                return np.inf
            total += oracle.weight * entry.value
        return total


def _key(oracle: int, point: Vector) -> tuple[int, int]:
    return oracle, hash((point + 0.0).tobytes())  # adding 0 turns −0 into 0
