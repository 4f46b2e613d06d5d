"""When a run ends, and what it then tells the caller."""

import numpy as np

from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation


def conclusion(known: Relaxation, earlier_upper: float | None) -> Outcome | None:
    """What the bounds settle, if anything. `earlier_upper` is the best value before the search box last grew."""
    problem = known.problem
    if known.proof.bound == np.inf:
        within = " within the promised `radius`" if problem.radius else ""
        return Outcome("infeasible", f"No point{within} satisfies the bounds, the constraints and the oracles' cuts.")
    if known.best is None:
        return None
    allowed = problem.stop.gap_allowed(known.upper)
    if known.upper - known.proof.bound <= allowed:
        if not problem.functions and not problem.cost.any():
            return Outcome("optimal", "Found a point that every oracle accepts.")
        return Outcome("optimal", "The gap is closed.")
    improving = known.proof.bound == -np.inf and earlier_upper is not None and earlier_upper - known.upper > allowed
    if improving and known.box.reach >= known.box.horizon and known.box.confines(known.best):
        radius = f"{abs(known.best).max():.1e}"
        advice = "Check the `sense`, or add the missing bounds or constraints"
        return Outcome("unbounded", f"Accepted points kept improving out to a radius of {radius}. {advice}.")
    return None


def broken_promise(known: Relaxation) -> str | None:
    """A warning for an optimum that the caller's `radius` ruled out."""
    problem, best = known.problem, known.best
    if best is not None and problem.radius and np.linalg.norm(best - problem.center) > 1.01 * problem.radius:
        return "The best point lies outside the promised `radius`; the bound holds only near that ball."
    return None


def stall(known: Relaxation) -> Outcome:
    if known.best is None:
        cause = "No point was accepted, yet the cuts prove no infeasibility. The set may be thinner than rounding"
        advice = "Let the oracle accept points within a tolerance, or state its equations as constraints"
    elif known.proof.bound == -np.inf:
        cause = "The cuts prove no bound over the unbounded variables, and no query teaches anything new"
        advice = "Give `lower` and `upper`, or a `radius`"
    else:
        cause = f"The gap is {known.upper - known.proof.bound:.3g}, and no query teaches anything new"
        advice = "Floating point or the oracle's accuracy allows no more. Resume with a larger gap in `stop`"
    return Outcome("stalled", f"{cause}. {advice}.")
