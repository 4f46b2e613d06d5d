"""What a run does about oracles that print few digits.

    cuts     A linearisation is loosened by its slope's error on the way to the best point, so a distant one can't hide
             better points. A set's cut is tightened by its error, so the oracle accepts the points that it leaves.
    bounds   Each is widened by the error that is left: the upper by the best point's, the lower by the cited cuts'.
    the end  The search closes what the widening leaves of the allowed gap. If that is too little, the job stalls.

The errors are taken at the best point and at the LP's minimiser, which stand in for the optimum.
"""

import numpy as np

from solvers.checks.printing import Printing, in_own_variables
from solvers.problem.arrays import Vector
from solvers.problem.cuts import SET
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation

NEAR_LIMIT = 100  # times the widening; a job that stalls with a larger gap has another cause


class Rounding:
    def __init__(self, relaxation: Relaxation, printings: list[Printing]) -> None:
        self._relaxation, self._problem, self._printings = relaxation, relaxation.problem, printings

    def margins(self) -> Vector:
        """By how much each cut should be loosened."""
        relaxation, cuts = self._relaxation, self._relaxation.cuts
        if not (rounded := self._rounded()):
            return np.zeros(cuts.size)
        errors = self._cut_errors(rounded, relaxation.near)
        beyond_best = np.maximum(errors - np.append(self._value_errors(rounded), 0.0)[cuts.component], 0.0)
        is_printed = np.array([printing.prints_cuts for printing in self._printings])[cuts.oracle]
        return np.asarray(np.where(cuts.component == SET, -errors * is_printed, beyond_best))

    def bounds(self) -> tuple[float, float]:
        below, above = self._widening()
        relaxation = self._relaxation
        return relaxation.reportable_bound - below, relaxation.upper_bound + above

    def reserve_gap(self) -> None:
        """Set the widening aside from the allowed gap."""
        self._problem.stop.reserved = sum(self._widening(at_the_end=True))

    def review(self, outcome: Outcome, gap: float) -> Outcome:
        """The outcome, unless the digits are what keeps the reported gap open."""
        if outcome.status not in ("optimal", "stalled") or not (rounded := self._rounded()):
            return outcome
        stop = self._problem.stop
        if gap <= stop.gap_asked(self._relaxation.upper_bound):
            return outcome
        if outcome.status == "stalled" and not gap <= NEAR_LIMIT * stop.reserved:
            return outcome
        return Outcome(
            "stalled",
            f"The gap is {gap:.3g}, which is as close as the answers allow: oracle "
            f"{self._problem.oracles[rounded[0]].name!r} prints only {self._printings[rounded[0]].digits}. Resume with "
            "a larger gap in `stop`, or submit a new job once it prints all the digits: use `%.17g` in C, "
            "`std::setprecision(17)` in C++, or `digits = NA` in R's jsonlite.",
        )

    def _rounded(self) -> list[int]:
        return [index for index, printing in enumerate(self._printings) if printing.is_rounded]

    def _widening(self, at_the_end: bool = False) -> tuple[float, float]:
        """Of the lower and the upper bound. A bound can't be taken back, so an early one allows for mere suspects."""
        relaxation, cuts, rounded = self._relaxation, self._relaxation.cuts, self._rounded()
        points, suspects = [relaxation.near], rounded
        if not (at_the_end or relaxation.gap_is_closed):
            points += [] if relaxation.vertex is None else [relaxation.vertex]
            suspects = [index for index, printing in enumerate(self._printings) if printing.digits.are_few]
        if not suspects:
            return 0.0, 0.0
        cited = relaxation.proof.multipliers_of(cuts)
        cited *= np.where(cuts.component == SET, 1.0, relaxation.model.weights_of(cuts))
        below = max(cited @ np.maximum(self._cut_errors(suspects, x) - relaxation.pool.margins, 0.0) for x in points)
        above = relaxation.model.weights @ self._value_errors(rounded)
        if any(not self._printings[index].prints_cuts for index in rounded):
            above = max(above, below)  # the best point is made of printed members
        # A printed value may lie below the optimum by its error, and the lower bound should not pass it.
        return float(max(below, above) + above), float(above)

    def _cut_errors(self, oracles: list[int], x: Vector) -> Vector:
        cuts, errors = self._relaxation.cuts, np.zeros(self._relaxation.cuts.size)
        for index in oracles:
            oracle, rows = self._problem.oracles[index], np.flatnonzero(cuts.oracle == index)
            own = in_own_variables(cuts.take(rows), oracle)
            errors[rows] = self._printings[index].errors(own, x[oracle.variables, None])[:, 0]
        return errors

    def _value_errors(self, oracles: list[int]) -> Vector:
        """Of each component, at the best point."""
        relaxation = self._relaxation
        top = relaxation.cuts.take(relaxation.model.highest(relaxation.near))
        values, errors = top.a @ relaxation.near - top.b, np.zeros(top.size)
        for index in oracles:
            errors[top.oracle == index] = self._printings[index].values.error(values[top.oracle == index])
        return errors
