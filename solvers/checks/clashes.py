"""Finding where an oracle's answers clash: one of its cuts passes a value that it gave, or removes a member."""

from typing import NamedTuple

import numpy as np

from solvers.checks.printing import Printing
from solvers.problem.arrays import Vector, or_one, row_sizes, scale_columns
from solvers.problem.cuts import SET, Cuts, Verdict
from solvers.problem.problem import Oracle

ROUNDING = 1e-13  # a smaller clash, beside its terms, is that of double precision


class Clash(NamedTuple):
    relative: float  # to the numbers involved; within the oracle's `tolerance`, it is noise
    amount: float  # for a function, in the objective's units and over all its components
    cut_call: int
    verdict: Verdict
    of_set: bool

    @property
    def is_change(self) -> bool:
        """Whether it is between an inherited answer and one of this job's."""
        return (self.cut_call < 0) != (self.verdict.call < 0)


def clashes(oracle: Oracle, cuts: Cuts, verdicts: list[Verdict], units: Vector, printing: Printing) -> list[Clash]:
    """The worst of each sort, both relatively and in amount. All are in the oracle's own variables and components.

    `units` are those variables' sizes near zero. Whatever rounding explains is no clash, and is noted in `printing`.
    """
    if not cuts.size or not verdicts:
        return []
    values = np.array([verdict.values for verdict in verdicts]).T
    was_asked = np.isfinite(values)
    # A point is in a function's domain only if every term accepts it.
    theta = np.vstack([values, np.where(was_asked.all(axis=0), 0.0, np.inf)])[cuts.component]
    points = np.array([verdict.point for verdict in verdicts]).T
    passed = cuts.a @ points - cuts.b[:, None] - theta
    if not was_asked.all():
        values, passed, theta = (np.where(np.isinf(each), 0.0, each) for each in (values, passed, theta))
    rows = np.flatnonzero((passed > ROUNDING * abs(theta)).any(axis=1))
    if not len(rows):
        return []
    cuts, passed, theta = cuts.take(rows), passed[rows], theta[rows]

    terms, variation = abs(cuts.a) @ abs(points), row_sizes(scale_columns(cuts.a, units))
    set_terms = np.maximum(terms, np.maximum(abs(cuts.b), variation)[:, None])
    # A value is no more exact than its oracle's other components, or than the slope that came with it.
    sloped = [0.0 if verdict.slope is None else abs(verdict.slope) @ abs(verdict.point) for verdict in verdicts]
    typical = (abs(values).sum(axis=0) + sloped) / np.maximum(was_asked.sum(axis=0), 1)
    function_terms = terms + abs(theta) + typical + (cuts.magnitude + np.minimum(variation, 1.0))[:, None]
    of_set = (cuts.component == SET)[:, None]
    relative = passed / or_one(np.where(of_set, set_terms, function_terms))

    if printing.digits.are_few:
        unexplained = 1 - (printing.errors(cuts, points) + printing.values.error(theta) * ~of_set) / or_one(passed)
        printing.has_clashed |= bool(((relative > ROUNDING) & (unexplained <= 0)).any())
        passed, relative = passed * unexplained.clip(0), relative * unexplained.clip(0)

    found = []
    beyond = relative > max(oracle.tolerance, ROUNDING)
    for sort in (beyond & of_set, beyond & ~of_set, ~beyond & ~of_set & (relative > ROUNDING)):
        for measure in (relative, passed) if sort.any() else ():
            row, column = np.unravel_index(np.where(sort, measure, 0.0).argmax(), sort.shape)
            same_call = sort[:, column] & (cuts.call == cuts.call[row])
            amount = passed[row, column] if of_set[row, 0] else oracle.weight * passed[same_call, column].sum()
            call, is_set = int(cuts.call[row]), bool(of_set[row, 0])
            found.append(Clash(float(relative[row, column]), float(amount), call, verdicts[column], is_set))
    return found
