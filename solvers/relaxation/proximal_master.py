"""The master problem of the proximal and level steps: the relaxation, posed about a stability centre.

    proximal:  minimise  model(x) + ‖(x − centre) / units‖² / 2t
    level:     minimise  ‖(x − centre) / units‖²  subject to  model(x) ≤ level

over the caller's bounds and constraints and the sets' cuts. Each component keeps its own θ, so one solve sees the whole
model. The quadratic keeps the step finite, so an invented search box counts only while mere noise points out of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Matrix, Vector, or_one, row_norms, scale_columns, scale_rows, stack
from solvers.problem.cuts import SET
from solvers.problem.problem import Sides
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems import proximal
from solvers.subproblems.region import Region


class Step(NamedTuple):
    x: Vector
    duals: Vector  # as an LP's: first the constraints', signed by the side that binds, and then the cuts'


def proximal_step(
    relaxation: Relaxation, center: Vector, units: Vector, t: float, gain: float, accuracy: float = proximal.EXACT
) -> Step | None:
    """`gain` is roughly how much the step will promise. A larger `accuracy` smooths it."""
    return _step(relaxation, center, units * np.sqrt(t * gain), gain, accuracy, None)


def prove_by_long_steps(
    relaxation: Relaxation, center: Vector, units: Vector, ts: Iterable[float], gain: float, best: float
) -> None:
    """Prove a bound without the LP, from steps whose quadratic barely counts, until it is seen near `best` or not."""
    for t in ts:
        if (step := proximal_step(relaxation, center, units, t, gain)) is None:
            return
        value = relaxation.model.value(step.x)
        gap, allowed = best - value, relaxation.problem.stop.gap_allowed(best)
        relaxation.prove(_without_slack_cuts(relaxation, step, max(gap, allowed)), step.x, value)
        if gap > allowed or relaxation.is_near_bound(best):
            return


def _without_slack_cuts(relaxation: Relaxation, step: Step, most_slack: float) -> Vector:
    """An interior point leaves a trace of a multiplier on every cut, but a proof should cite only those that bind."""
    weights = relaxation.model.weights_of(relaxation.cuts)
    binds = weights * relaxation.slacks(step.x) <= most_slack
    return step.duals * np.append(np.ones(len(relaxation.problem.row_lower)), binds)


def level_step(relaxation: Relaxation, center: Vector, units: Vector, level: float) -> Step | None:
    gain = relaxation.model.value(center) - level
    if not 0 < gain < np.inf:
        return None
    steepness = float(np.linalg.norm(relaxation.model.tangent(center)[0] * units))
    return _step(relaxation, center, units * (gain / steepness if steepness else 1.0), gain, proximal.EXACT, -1.0)


def _step(
    relaxation: Relaxation, center: Vector, units: Vector, gain: float, accuracy: float, level: float | None
) -> Step | None:
    problem, model, cuts = relaxation.problem, relaxation.model, relaxation.cuts
    explicit, sides = problem.sides.inequalities, problem.sides
    lower, upper = (
        (relaxation.box.lower, relaxation.box.upper) if relaxation.is_flat else (problem.lower, problem.upper)
    )
    movable = upper > lower
    columns = units * movable

    component = np.append(np.full(explicit.size, SET), cuts.component)
    a = scale_columns(stack([explicit.a, cuts.a]), columns)
    slack = np.append(explicit.b - explicit.a @ center, relaxation.slacks(center))
    # A linearisation is measured in gains, and any other row by its own length.
    factors = np.append(model.weights / gain, 1.0)[component]
    if len(of_sets := np.flatnonzero(component == SET)):
        factors[of_sets] = 1 / or_one(row_norms(a[of_sets]))
    equations, targets, equation_factors = _scaled_equations(sides, center, columns)
    below = np.where(movable, (lower - center) / units, -np.inf)
    above = np.where(movable, (upper - center) / units, np.inf)
    region = Region(below, above, scale_rows(a, factors), slack * factors, equations, targets)
    program = proximal.Program(problem.cost * columns / gain, region, component, len(model.weights), level)
    if (solution := proximal.solve(program, accuracy)) is None:
        return None

    duals = gain * factors * solution.duals
    signed = problem.signed_duals(duals[: explicit.size], gain * equation_factors * solution.equation_duals)
    x = np.clip(center + columns * solution.u, lower, upper)
    return Step(x, np.append(signed, duals[explicit.size :]))


def _scaled_equations(sides: Sides, center: Vector, columns: Vector) -> tuple[Matrix, Vector, Vector]:
    """As rows of unit length, with their targets, and the factors that made them so."""
    if not len(sides.targets):
        return sides.equations, sides.targets, sides.targets
    equations = scale_columns(sides.equations, columns)
    factors = 1 / or_one(row_norms(equations))
    return scale_rows(equations, factors), (sides.targets - sides.equations @ center) * factors, factors
