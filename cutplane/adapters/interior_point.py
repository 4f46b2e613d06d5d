"""The one way into Clarabel. An answer counts only if its residuals can't move its value much."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Matrix, sparse
from cutplane.adapters.errors import ModelError, require

SOLVED, INFEASIBLE, UNBOUNDED = ("Solved", "AlmostSolved"), "PrimalInfeasible", "DualInfeasible"
INACCURATE = "Inaccurate"
# Clarabel aims for the first, and settles for the second. Both are within a job's default tolerance, 1e-6.
TARGET, _ACCEPTED = 1e-9, 1e-7
# The share of its size by which an answer's residuals may move its value: a job's default tolerance.
LARGEST_ERROR = 1e-6
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_SETTINGS = {"verbose": False} | dict.fromkeys(_TOLERANCES, TARGET)
_SETTINGS |= {f"reduced_{name}": _ACCEPTED for name in _TOLERANCES}


class Attempt(NamedTuple):
    rescaled: bool
    settings: dict[str, Any]


# Shorter steps stay further from the cones' boundaries. Rescaling is last, so it has the last word on a failure:
# Clarabel wrongly calls some models infeasible if their numbers are large.
ATTEMPTS = (
    Attempt(False, {}),
    Attempt(False, {"max_step_fraction": 0.8, "equilibrate_enable": False}),
    Attempt(False, {"max_step_fraction": 0.9, "tol_feas": 1e-14}),
    Attempt(True, {"max_step_fraction": 0.9, "tol_feas": 1e-12}),
)


class ConicProgram(NamedTuple):
    """Minimise ½ v·hessian v + cost·v, with side − matrix v in the product of these cones of Clarabel's."""

    hessian: Matrix
    cost: Array
    matrix: Matrix
    side: Array
    cones: list[Any]


class Answer(NamedTuple):
    """The value is that of the dual, which errs on the safe side."""

    status: str
    value: float
    v: Array
    duals: Array


def clarabel() -> Any:
    return require("clarabel", "solving a quadratic or conic subproblem")


def minimise(program: ConicProgram, options: dict[str, Any], attempts: Sequence[Attempt] = ATTEMPTS) -> Answer:
    for rescaled, settings in attempts:
        if (answer := _solve(program, rescaled, _SETTINGS | settings | options)).status in SOLVED:
            break
    return answer


def refined(program: ConicProgram, options: dict[str, Any], first: Answer, fixed: int) -> Answer:
    """Solve for the step from a first answer, whose terms are small. The last `fixed` rows fix the first variables."""
    fixing = slice(len(program.side) - fixed, None)
    origin = np.r_[program.side[fixing], first.v[fixed:]]
    slope = program.cost + program.hessian @ origin
    # The slope of a fixed variable would only magnify the residuals, so it goes straight to the duals.
    around = program._replace(cost=np.r_[np.zeros(fixed), slope[fixed:]], side=program.side - program.matrix @ origin)
    step = minimise(around, options)
    step.duals[fixing] -= slope[:fixed]
    return step._replace(value=step.value + (program.cost + slope) @ origin / 2, v=origin + step.v)


def size_of(value: float, cost: Array, v: Array) -> float:
    return max(1.0, abs(value), float(np.abs(cost) @ np.abs(v)))


def _solve(program: ConicProgram, rescaled: bool, settings: dict[str, Any]) -> Answer:
    hessian, cost, matrix, side, cones = program
    # v is measured in units of `length`, and the objective in units of length·price.
    length, price = _units(hessian, cost, side) if rescaled else (1.0, 1.0)
    objective = sparse().triu(hessian, format="csc") * (length / price), cost / price
    found = clarabel().DefaultSolver(*objective, matrix, side / length, cones, _as_settings(settings)).solve()
    status, value = str(found.status), length * price * found.obj_val_dual
    v, slacks, duals = length * np.array(found.x), length * np.array(found.s), price * np.array(found.z)
    if status in SOLVED:
        # Clarabel's own test is relative to the size of v, so with a large v it passes values that are far off.
        error = np.abs(hessian @ v + cost + duals @ matrix) @ np.abs(v)
        error += np.abs(matrix @ v + slacks - side) @ np.abs(duals)
        status = status if error <= LARGEST_ERROR * size_of(value, cost, v) else INACCURATE
    return Answer(status, value, v, duals)


def _as_settings(values: dict[str, Any]) -> Any:
    settings = clarabel().DefaultSettings()
    for name, value in values.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise ModelError(f"Clarabel does not accept the option {name}={value!r}") from None
    return settings


def _units(hessian: Matrix, cost: Array, side: Array) -> tuple[float, float]:
    """A typical side, which one huge bound does not move, and the objective's slope at that distance."""
    length = max(1.0, float(np.median(np.abs(side[side != 0])))) if side.any() else 1.0
    return length, max(1.0, np.abs(cost).max(initial=0), length * np.abs(hessian.data).max(initial=0))
