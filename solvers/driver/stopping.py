"""When a run ends, and what it then tells the caller."""

import numpy as np

from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation

NEAR_HORIZON = 1e-4


def conclusion(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    """What the bounds settle, if anything. `earlier_upper` is the best value before the search box last grew."""
    problem = relaxation.problem
    if relaxation.proof.bound == np.inf:
        within = " within the promised `radius`" if problem.radius else ""
        return Outcome("infeasible", f"No point{within} satisfies the bounds, the constraints and the oracles' cuts.")
    if relaxation.incumbent is None:
        return None
    if relaxation.gap_is_closed:
        if not problem.functions and not problem.cost.any():
            return Outcome("optimal", "Found a point that every oracle accepts.")
        return Outcome("optimal", "The gap is closed.")
    box = relaxation.box
    at_horizon = box.reach >= box.horizon and box.confines(relaxation.incumbent)
    return _unbounded(relaxation, earlier_upper) if at_horizon else None


def unbounded_as_far_as_answered(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    """For an oracle that declines to go further. A real solver loses its accuracy somewhat short of the horizon."""
    box, incumbent = relaxation.box, relaxation.incumbent
    near_horizon = incumbent is not None and abs(incumbent - box.anchor).max() > NEAR_HORIZON * box.horizon
    return _unbounded(relaxation, earlier_upper) if near_horizon else None


def _unbounded(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    if relaxation.proof.bound > -np.inf or earlier_upper is None:
        return None
    if earlier_upper - relaxation.upper_bound <= relaxation.problem.stop.gap_allowed(relaxation.upper_bound):
        return None
    radius = f"{abs(relaxation.near).max():.1e}"
    advice = "Check the `sense`, or add the missing bounds or constraints"
    return Outcome("unbounded", f"Accepted points kept improving out to a radius of {radius}. {advice}.")


def broken_promise(relaxation: Relaxation) -> str | None:
    """A warning for an optimum that the caller's `radius` ruled out."""
    problem, incumbent = relaxation.problem, relaxation.incumbent
    if incumbent is not None and problem.radius and np.linalg.norm(incumbent - problem.center) > 1.01 * problem.radius:
        return "The best point lies outside the promised `radius`; the bound holds only near that ball."
    return None


def stall(relaxation: Relaxation) -> Outcome:
    if relaxation.incumbent is None:
        cause = "No point was accepted, yet the cuts prove no infeasibility. The set may be thinner than rounding"
        advice = "Let the oracle accept points within a tolerance, or state its equations as constraints"
    elif relaxation.proof.bound == -np.inf:
        cause = "The cuts prove no bound over the unbounded variables, and no query teaches anything new"
        advice = "Give `lower` and `upper`, or a `radius`"
    else:
        cause = f"The gap is {relaxation.upper_bound - relaxation.proof.bound:.3g}, and no query teaches anything new"
        advice = "Floating point or the oracle's accuracy allows no more. Resume with a larger gap in `stop`"
    return Outcome("stalled", f"{cause}. {advice}.")
