"""When a run with integer variables ends, and what it then tells the caller."""

import numpy as np

from solvers.integer.relaxation import IntegerRelaxation
from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation


def integer_conclusion(
    integral: IntegerRelaxation, relaxed: Relaxation, relaxed_outcome: Outcome, uses_tree: bool
) -> Outcome | None:
    if relaxed_outcome.status == "infeasible":
        return relaxed_outcome
    if integral.incumbent is None:
        return _infeasible(relaxed) if integral.proof.bound == np.inf else None
    if integral.gap_is_closed:
        caveat = " The bound comes from a search tree, and the certificate proves only the relaxation's."
        return Outcome("optimal", "The gap is closed." + (caveat if uses_tree else ""))
    radius = integral.box.size(integral.incumbent)
    if relaxed_outcome.status == "unbounded" and integral.proof.bound == -np.inf and radius > integral.horizon / 2:
        evidence = f"An integral point was accepted at a radius of {radius:.1e}."
        return Outcome("unbounded", f"{relaxed_outcome.message} {evidence}")
    return None


def integer_stall(integral: IntegerRelaxation, any_declined: bool, search_was_complete: bool) -> Outcome:
    gap = integral.upper_bound - integral.proof.bound
    state = f"The gap is {gap:.3g}" if gap < np.inf else "No bound is proved"
    if integral.incumbent is None:
        state = "No integral point was accepted"
    if any_declined:
        cause = "the integral points that might change that were declined"
        advice = "If they are outside an oracle's domain, it should send a feasibility cut"
    elif not search_was_complete:
        cause = "the search for a better integral point reached its limit of a million nodes or an hour"
        advice = "Resume with a larger gap in `stop`, or give the integer variables tighter bounds"
    else:
        cause = "the master problem finds no integral point that the oracles have not already answered"
        advice = "Resume with a larger gap in `stop`, or tighten the largest bounds and big-M coefficients"
    return Outcome("stalled", f"{state}, and {cause}. {advice}.")


def _infeasible(relaxed: Relaxation) -> Outcome:
    fact = "No point with whole numbers in the `integer` variables satisfies the constraints and the oracles' cuts."
    if relaxed.incumbent is None:
        return Outcome("infeasible", fact)
    return Outcome("infeasible", f"Infeasible only because of integrality: the relaxation is feasible. {fact}")
