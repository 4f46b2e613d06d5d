"""What each constraint is worth: the optimum's derivative by its binding side, from the multipliers of the proof."""

from typing import Any

from solvers.relaxation.relaxation import Relaxation


def duals_of(relaxation: Relaxation) -> dict[str, Any]:
    """Fields of an optimal job's result. With integers, here or in the oracles, the optimum has no derivative."""
    problem, names = relaxation.problem, relaxation.problem.constraint_names
    if len(problem.integer) or any(oracle.relaxed for oracle in problem.oracles):
        return {}
    duals = problem.sign * relaxation.proof.derivatives(len(names)) + 0.0
    return {"duals": duals} | ({"constraint_names": names} if any(names) else {})
