"""Whether one oracle prints its answers with few digits, and how much that can move each of its cuts.

Short numbers may be exact, so rounding needs evidence. An exact function with a slope has a long value at a long
point, and an exact set's cuts neither remove its members nor miss the points that it rejects.

With δ for a number's rounding error, the error at a point y is at most

    δ(value) + δ(slope)·|y − x|        for a linearisation made at x
    δ(b) + δ(a)·|y|                    for a printed cut of a set
    2|a|·δ(y)                          for a cut through a printed member, if y is one too.
"""

import numpy as np

from solvers.checks.digits import Digits
from solvers.problem.arrays import Matrix, Vector, is_dense
from solvers.problem.cuts import SET, Cuts, Finding
from solvers.problem.problem import Oracle

ENOUGH_SIGNS = 2  # one short value may be chance
SHORT_POINT = 10  # digits


class Printing:
    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self.prints_cuts = oracle.kind in ("separation", "subgradient")  # the other kinds print members, or nothing
        self._values = Digits()  # of a function's values alone, which may have been rounded apart from the rest
        self.digits = Digits()  # of all that it prints
        self.has_clashed = False  # by no more than rounding explains
        self._signs = 0
        self._points: dict[int, Vector] = {}  # of each call that gave values

    @property
    def values(self) -> Digits:
        """The first few values may all be short by chance, and then the other numbers tell."""
        return self._values if self._values.are_few or self._values.are_full else self.digits

    @property
    def is_rounded(self) -> bool:
        return self.digits.are_few and (self.has_clashed or self._signs >= ENOUGH_SIGNS)

    def see(self, finding: Finding) -> None:
        if self.digits.are_full or not finding.verdicts:
            return
        cuts, first = in_own_variables(finding.cuts, self._oracle), finding.verdicts[0]
        if first.slope is not None:
            self._values.see(cuts.value)
            self.digits.see(cuts.value)
            self.digits.are_full |= self._values.are_full
            self._points[first.call] = first.point
            self._signs += _is_long(first.point[first.slope != 0])
        if self.prints_cuts:
            self.digits.see(np.append(_entries(cuts.a), cuts.b[cuts.component == SET]))
            is_missed = first.values is None and not (cuts.a @ first.point > cuts.b).any()
            self._signs += ENOUGH_SIGNS * bool(is_missed)
        elif not self._is_whole(member := finding.verdicts[-1].point):
            self.digits.see(member)

    def _is_whole(self, member: Vector) -> bool:
        """Whole numbers are counts, unless `%g` could have cut off their decimals. A sum of copies was not printed."""
        return not (member % 1).any() and (self._oracle.copies != (1, 1) or abs(member).max() < 1e5)

    def errors(self, cuts: Cuts, points: Vector) -> Vector:
        """For each cut a row, and for each point a column. Both are in the oracle's own variables."""
        errors = np.zeros((cuts.size, points.shape[1]))
        for call in np.unique(cuts.call) if self.digits.are_few else ():
            rows = np.flatnonzero(cuts.call == call)
            a = cuts.a[rows]
            if (x := self._points.get(call)) is not None:
                errors[rows] = self.values.error(cuts.value[rows, None]) + self._error(a) @ abs(points - x[:, None])
            elif self.prints_cuts:
                errors[rows] = self.digits.error(cuts.b[rows, None]) + self._error(a) @ abs(points)
            else:
                errors[rows] = 2 * abs(a) @ self.digits.error(points)
        return errors

    def _error(self, a: Matrix) -> Matrix:
        if is_dense(a):
            return self.digits.error(a)
        errors = a.copy()
        errors.data = self.digits.error(a.data)
        return errors


def in_own_variables(cuts: Cuts, oracle: Oracle) -> Cuts:
    return cuts if oracle.sees_all else cuts._replace(a=cuts.a[:, oracle.variables])


def _entries(a: Matrix) -> Vector:
    return a.ravel() if is_dense(a) else np.asarray(a.data)


def _is_long(x: Vector) -> bool:
    """A coordinate that is off a short number only by the rounding of doubles is short."""
    return any(abs(float(f"{entry:.{SHORT_POINT}g}") - entry) > 1e-13 * abs(entry) for entry in x.tolist())
