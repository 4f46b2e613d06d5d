"""What each constraint is worth: the optimum's derivative by its binding side, from the multipliers of the proof."""

from typing import Any

import numpy as np

from solvers.relaxation.relaxation import Relaxation

SLACK = 1e-3  # of a row's terms. An interior point leaves a trace of a multiplier on rows with more, too


def duals_of(relaxation: Relaxation) -> dict[str, Any]:
    """Fields of an optimal job's result. With integers, here or in the oracles, the optimum has no derivative."""
    problem, names = relaxation.problem, relaxation.problem.constraint_names
    if len(problem.integer) or any(oracle.relaxed for oracle in problem.oracles):
        return {}
    x, derivatives = relaxation.near, relaxation.proof.derivatives(len(names))
    slack = abs(np.where(derivatives > 0, problem.row_lower, problem.row_upper) - problem.rows @ x)
    binds = slack <= SLACK * (abs(problem.rows) @ (abs(x) + problem.unit_sizes))
    fields = {"duals": problem.sign * derivatives * binds + 0.0}
    if (slope := relaxation.proof.slope) is not None:
        binds = abs(np.where(slope > 0, problem.lower, problem.upper) - x) <= SLACK * (abs(x) + problem.unit_sizes)
        fields["reduced_costs"] = problem.sign * slope * binds + 0.0
    return fields | ({"constraint_names": names} if any(names) else {})
