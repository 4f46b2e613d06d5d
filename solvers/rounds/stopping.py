"""When a run ends, and what it then tells the caller."""

import numpy as np

from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation
from solvers.relaxation.unboundedness import unbounded

PRECISION = 1e-8  # a gap this small beside the objective's terms is as much as subproblems in doubles resolve


def conclusion(relaxation: Relaxation) -> Outcome | None:
    """What the bounds settle, if anything."""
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
    return unbounded(relaxation)


def broken_promise(relaxation: Relaxation) -> str | None:
    """A warning for an optimum that the caller's `radius` ruled out."""
    problem, incumbent = relaxation.problem, relaxation.incumbent
    if incumbent is not None and problem.radius and np.linalg.norm(incumbent - problem.center) > 1.01 * problem.radius:
        return "The best point lies outside the promised `radius`; the bound holds only near that ball."
    return None


def stall(relaxation: Relaxation, inexact: bool, declined: bool) -> Outcome:
    """Why no query teaches anything new. Floating point or an oracle is blamed only on evidence."""
    gap = relaxation.upper_bound - relaxation.proof.bound
    state = f"The gap is {gap:.3g}" if gap < np.inf else "No bound is proved"
    if declined:
        cause = f"{state}, and the points that might change that were declined"
        advice = "If they are outside an oracle's domain, it should send a feasibility cut"
    elif relaxation.incumbent is None and relaxation.vertex is not None:
        cause = "No point was accepted, yet the cuts prove no infeasibility. The set may have no interior"
        advice = "Let the oracle accept points within a tolerance, or state its equations as constraints"
    elif relaxation.is_flat:
        cause = (
            "The objective still improves in one direction, by a slope so small that it may be the oracles' error, but "
            "too large to prove this gap"
        )
        advice = "Resume with a larger gap in `stop`; or, if the oracles are exact, with a smaller `tolerance`"
    elif gap == np.inf and relaxation.box.is_invented and relaxation.vertex is not None:
        example = relaxation.problem.label(int(np.argmax(relaxation.box.is_open * (1 + abs(relaxation.vertex)))))
        cause = f"The cuts prove no bound over unbounded variables such as {example}, and no query helps"
        advice = "Give `lower` and `upper`, or a `radius`"
    elif inexact or gap <= PRECISION * _magnitude(relaxation):
        limit = "the oracles' accuracy" if inexact else "floating point"
        cause = f"{state}, and {limit} does not allow a smaller one"
        advice = "Resume with a larger gap in `stop`"
    else:
        cause = f"{state}, and the solver's own subproblems found no new point to ask about"
        advice = "They may be too large or too badly scaled. Resume with another `method`, or rescale the variables"
    return Outcome("stalled", f"{cause}. {advice}.")


def _magnitude(relaxation: Relaxation) -> float:
    """Of the objective's terms near the incumbent."""
    slope, offset = relaxation.model.tangent(relaxation.near) if relaxation.model.is_complete else (0.0, 0.0)
    return float(np.sum(abs(slope) * (abs(relaxation.near) + relaxation.problem.unit_sizes)) + abs(offset))
