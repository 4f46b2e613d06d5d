"""What each oracle has said of each point, so that nothing is asked twice and contradictions are caught."""

from collections import deque
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector, or_one, row_sizes, scale_columns
from solvers.problem.cuts import SET, Cuts, Finding, Verdict
from solvers.problem.problem import Oracle, Problem

MOST_WITNESSES = 200
FATAL_EXCESS = 1000  # times an oracle's tolerance
CAUSES = {
    "projection": "the point returned is not the nearest member",
    "optimization": "the point returned does not maximise direction·y",
    "violation": "null was returned although a member reaches the threshold",
}


class Entry(NamedTuple):
    value: float  # of the oracle's function; 0 for a member of its set; infinite outside
    settled: bool  # an inexact answer may get better if asked for again


class Contradiction(NamedTuple):
    excess: float  # in multiples of the oracle's tolerance
    message: str


class Answers:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._entries: dict[tuple[int, int], Entry] = {}
        recent = max(2, min(MOST_WITNESSES, 200_000 // problem.dimension))
        self._witnesses = [deque[Verdict](maxlen=recent) for _ in problem.oracles]

    def record(self, finding: Finding) -> None:
        for verdict in finding.verdicts:
            key = _key(finding.oracle, verdict.point)
            value = np.inf if verdict.values is None else float(verdict.values.sum())
            known = self._entries.get(key, Entry(np.inf, False))
            self._entries[key] = Entry(min(value, known.value), verdict.exact or value >= known.value)
            if verdict.values is not None:
                self._witnesses[finding.oracle].append(verdict)

    def accept(self, oracle: Oracle, x: Vector) -> None:
        """Note that x is a mixture of the members that a set oracle has named."""
        self._entries[_key(oracle.index, x[oracle.variables])] = Entry(0.0, True)

    def witnesses(self, oracle: Oracle) -> list[Verdict]:
        """The points that it accepted most recently."""
        return list(self._witnesses[oracle.index])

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
            entry = self._entries.get(_key(oracle.index, x[oracle.variables]))
            total += oracle.weight * entry.value if entry else np.inf
        return total

    def contradiction(self, finding: Finding, earlier: Cuts, first_component: int) -> Contradiction | None:
        """The worst clash of a finding's cuts with accepted points, or of its accepted points with earlier cuts."""
        oracle, unit_sizes = self._problem.oracles[finding.oracle], self._problem.unit_sizes
        accepted = [verdict for verdict in finding.verdicts if verdict.values is not None]
        witnesses = [*self._witnesses[oracle.index], *accepted]
        if not witnesses:
            return None
        earlier = earlier if len(self._problem.oracles) == 1 else earlier.take(earlier.oracle == oracle.index)
        earlier = earlier._replace(
            component=np.where(earlier.component == SET, SET, earlier.component - first_component)
        )
        pairs = (finding.cuts, witnesses), (earlier, accepted)
        clashes = [_worst_clash(oracle, cuts, points, unit_sizes) for cuts, points in pairs if cuts.size and points]
        return max(filter(None, clashes), default=None)


def _key(oracle: int, point: Vector) -> tuple[int, int]:
    return oracle, hash((point + 0.0).tobytes())  # adding 0 turns −0 into 0


def _worst_clash(oracle: Oracle, cuts: Cuts, verdicts: list[Verdict], unit_sizes: Vector) -> Contradiction | None:
    points = np.array([verdict.point for verdict in verdicts]).T
    values = np.array([verdict.values for verdict in verdicts]).T
    theta = np.concatenate([values, np.zeros((1, len(verdicts)))])[cuts.component]
    a = cuts.a if np.array_equal(oracle.variables, np.arange(len(unit_sizes))) else cuts.a[:, oracle.variables]
    reached = a @ points - cuts.b[:, None]
    if (reached <= theta + oracle.tolerance * abs(theta)).all():
        return None

    terms = abs(a) @ abs(points)
    of_set = np.maximum(terms, np.maximum(abs(cuts.b), row_sizes(scale_columns(cuts.a, unit_sizes)))[:, None])
    variation = np.minimum(1.0, np.maximum(abs(values).max(initial=0.0), row_sizes(scale_columns(cuts.a, unit_sizes))))
    of_function = np.maximum(abs(theta), abs(reached)) + 1e-3 * terms + variation[:, None]
    excess = (reached - theta) / or_one(np.where(cuts.component[:, None] == SET, of_set, of_function))
    row, column = np.unravel_index(excess.argmax(), excess.shape)
    if excess[row, column] <= oracle.tolerance:
        return None
    cut, point = _call_name(int(cuts.call[row])), _call_name(verdicts[column].call)
    amount = (reached - theta)[row, column]
    if cuts.component[row] == SET:
        cause = CAUSES.get(oracle.kind, "the cut's sign is flipped (a cut says a·y <= b for every member y)")
        clash = (
            f"a cut from {cut} removes the point accepted in {point}, by {amount:.3g}. Either the set is not convex, "
            f"or {cause}"
        )
    else:
        clash = (
            f"the linearisation from {cut} passes the value from {point}, by {amount:.3g}. Either the function is not "
            "convex (concave, when maximising), or the subgradient is wrong or has its sign flipped"
        )
    advice = "If its answers are merely approximate, raise its `tolerance`"
    message = f"Oracle {oracle.name!r} contradicts itself: {clash}. {advice}."
    return Contradiction(excess[row, column] / max(oracle.tolerance, 1e-15), message)


def _call_name(number: int) -> str:
    return f"call {number}" if number > 0 else f"inherited call {-number}"
