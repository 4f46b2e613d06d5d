"""The master problem of outer approximation: a MIP over (x, θ), with one θ for each component.

    minimise    cost·x + Σ θ
    subject to  the bounds, the constraints, the sets' cuts,  θ ≥ weight × each linearisation,  x[integer] whole numbers

An *assignment* is a value for each integer variable. HiGHS keeps integrality and rows only to a tolerance, which a
big-M row magnifies, so it may return an assignment that is already ruled out. That one is then excluded exactly, by the
row Σ |x − assignment| ≥ 1. The row is linear at a corner of the box, so the box is first split to make it a corner.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.integer import mixed_integer
from solvers.integer.mixed_integer import Effort, Program, Solutions
from solvers.integer.relaxation import IntegerRelaxation
from solvers.problem.arrays import Vector, or_one, row_norms, scale_columns, scale_rows, stack
from solvers.problem.cuts import SET, Cuts
from solvers.relaxation.flatness import LEAST_REACH
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.proximal.program import with_theta

GAPS_A_UNIT = 1e3  # of the MIP's objective, so that HiGHS's tolerances are far below the allowed gap
LEAST_GAP = 1e-9  # of the objective's terms, for that purpose
FIRST_ENTRIES = 200_000  # of the cuts that the MIP begins with; any other joins it once a solution violates it
MOST_SOLVES = 1000  # in one search, as assignments are excluded
VIOLATED = 1e-6  # in the MIP's units

Box = tuple[Vector, Vector]
# For a solution, None if its assignment is worth asking about; else a bound on the objective at that assignment.
Settled = Callable[[Vector], float | None]


class Excluded(NamedTuple):
    x: Vector  # with that assignment
    bound: float


class IntegerMaster:
    def __init__(self, relaxation: IntegerRelaxation, continuous: Relaxation) -> None:
        self._relaxation, self._continuous, self._problem = relaxation, continuous, relaxation.problem
        self._in_use: Vector = np.zeros(0, bool)  # of the cuts
        self.excluded: list[Excluded] = []

    @property
    def _near(self) -> Vector:
        """The continuous optimum, unless that has run off."""
        continuous = self._continuous
        return continuous.box.anchor if continuous.box.at_horizon else continuous.near

    def solve(self, box: Box, effort: Effort, settled: Settled, *, any_point: bool = False) -> Solutions:
        """Solutions whose assignments are not settled, and a bound. With `any_point`, the objective is left out.

        Settling an assignment may give a better incumbent without a call. That ends the search, whose cutoff is stale.
        """
        integer = self._problem.integer
        self._choose_cuts()
        lower, upper = box[0].copy(), box[1].copy()
        lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
        unsolved: list[tuple[float, Box]] = [(-np.inf, (lower, upper))]  # each with a bound
        bounds: list[float] = []
        points: list[Vector] = []
        is_complete, upper_bound = True, self._relaxation.upper_bound
        for _ in range(MOST_SOLVES):
            if points or not unsolved or self._relaxation.upper_bound < upper_bound:
                break
            _, box = unsolved.pop()
            found = self._solve_within(box, effort, any_point)
            if found.points and self._add_violated_cuts(found.points[0], any_point):
                unsolved.append((found.bound, box))
            elif found.points and (bound := settled(found.points[0])) is not None:
                parts = self._exclude(Excluded(found.points[0], bound), box)
                unsolved += [(found.bound, part) for part in parts]
            else:
                points = found.points
                bounds.append(found.bound)
                is_complete &= found.is_complete
        bounds += [bound for bound, _ in unsolved] + [each.bound for each in self.excluded]
        return Solutions(points, min(bounds), is_complete)

    def box(self) -> Box:
        """The caller's bounds, narrowed where the continuous relaxation proves nothing beyond some size."""
        relaxation, problem, proof = self._relaxation, self._problem, self._continuous.proof
        if relaxation.proof.bound == -np.inf:
            reach = np.where(relaxation.box.is_open, relaxation.horizon, np.inf)
        elif proof.tolerant and proof.reach is not None:
            reach = np.maximum(proof.reach, LEAST_REACH * abs(relaxation.near))
        else:
            return problem.lower, problem.upper
        return np.clip(-reach, problem.lower, problem.upper), np.clip(reach, problem.lower, problem.upper)

    def _solve_within(self, box: Box, effort: Effort, any_point: bool) -> Solutions:
        problem, model, unit = self._problem, self._relaxation.model, self._objective_unit()
        units, count = self._units(), 0 if any_point else len(model.weights)
        cuts = Cuts.join([self._relaxation.cuts.take(np.flatnonzero(self._in_use)), self._relaxation.truth.cuts])
        cuts = cuts.take(np.flatnonzero(cuts.component < count))
        factors = np.where(cuts.component == SET, 1.0, model.weights_of(cuts) / unit)
        no_goods, least = self._no_goods(box)
        rows = scale_columns(stack([problem.rows, no_goods, scale_rows(cuts.a, factors)]), units)
        component = np.append(np.full(len(problem.row_lower) + len(least), SET), cuts.component)
        program = Program(
            cost=np.append(problem.cost * units / unit * (not any_point), np.ones(count)),
            lower=np.append(box[0] / units, np.full(count, -np.inf)),
            upper=np.append(box[1] / units, np.full(count, np.inf)),
            rows=with_theta(rows, component, count),
            row_lower=np.concatenate([problem.row_lower, least, cuts.b - np.inf]),
            row_upper=np.concatenate([problem.row_upper, least + np.inf, cuts.b * factors]),
            integer=problem.integer,
        )
        scaled_effort = effort._replace(cutoff=(effort.cutoff - problem.constant) / unit, gap=effort.gap / unit)
        found = mixed_integer.solve(program, scaled_effort)
        points = [np.clip(z[: problem.dimension] * units, *box) for z in found.points]
        for x in points:
            x[problem.integer] = np.round(x[problem.integer]) + 0.0
        bound = -np.inf if any_point and found.bound < np.inf else found.bound * unit + problem.constant
        return found._replace(points=points, bound=bound)

    def _exclude(self, excluded: Excluded, box: Box) -> list[Box]:
        """The boxes to solve in this one's place."""
        integer, (lower, upper) = self._problem.integer, box
        assignment = excluded.x[integer]
        if not any(np.array_equal(assignment, each.x[integer]) for each in self.excluded):
            self.excluded.append(excluded)
        inside = np.flatnonzero((lower[integer] < assignment) & (assignment < upper[integer]))
        if not len(inside):
            return [box]
        at_most, at_least = upper.copy(), lower.copy()
        at_most[integer[inside[0]]] = assignment[inside[0]]
        at_least[integer[inside[0]]] = assignment[inside[0]] + 1
        return [(at_least, upper), (lower, at_most)]

    def _no_goods(self, box: Box) -> tuple[Vector, Vector]:
        """Rows and their lower sides, for the excluded assignments that are corners of the box."""
        integer = self._problem.integer
        lower, upper = box[0][integer], box[1][integer]
        assignments = np.array([each.x for each in self.excluded]).reshape(-1, self._problem.dimension)[:, integer]
        corners = assignments[((assignments == lower) | (assignments == upper)).all(axis=1)]
        rows = np.zeros((len(corners), self._problem.dimension))
        rows[:, integer] = np.where(corners == lower, 1.0, -1.0)
        return rows, 1 + (rows[:, integer] * corners).sum(axis=1)

    def _choose_cuts(self) -> None:
        """Every new cut; or, if they are too many, those that pass closest to the best point."""
        relaxation, old = self._relaxation, len(self._in_use)
        cuts = relaxation.cuts
        affordable = FIRST_ENTRIES * cuts.size // max(cuts.a.size, 1) + 2 * len(relaxation.model.weights)
        closest = np.argsort(self._distances(self._near)[old:], kind="stable")[:affordable]
        self._in_use = np.append(self._in_use, np.zeros(cuts.size - old, bool))
        self._in_use[old + closest] = True
        self._in_use[self._continuous.proof.multipliers_of(cuts) > 0] = True
        self._in_use[relaxation.model.highest(self._near)] = True

    def _add_violated_cuts(self, x: Vector, any_point: bool) -> bool:
        cuts = self._relaxation.cuts
        violated = (cuts.component == SET) & (self._distances(x) < -VIOLATED)
        if not any_point:
            violated[self._relaxation.model.highest(x)] = True
        is_new = bool((violated & ~self._in_use).any())
        self._in_use |= violated
        return is_new

    def _distances(self, x: Vector) -> Vector:
        relaxation = self._relaxation
        return relaxation.slacks(x) / or_one(row_norms(scale_columns(relaxation.cuts.a, self._units())))

    def _units(self) -> Vector:
        """Of each variable. An integer one can't be scaled."""
        problem = self._problem
        units = 2.0 ** np.round(np.log2(or_one(np.maximum(abs(self._near), problem.unit_sizes))))
        units[problem.integer] = 1.0
        return np.asarray(units)

    def _objective_unit(self) -> float:
        model = self._relaxation.model
        slope, offset = model.tangent(self._near) if model.is_complete else (self._problem.cost, 0.0)
        terms = abs(slope) @ self._units() + abs(offset - self._problem.constant)
        value = model.value(self._near)
        return GAPS_A_UNIT * max(self._problem.stop.gap_allowed(value), LEAST_GAP * terms) or 1.0
