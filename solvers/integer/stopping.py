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
        return _infeasible(integral, relaxed) if integral.proof.bound == np.inf else None
    if integral.gap_is_closed:
        caveat = " The bound comes from a search tree, and the certificate proves only the relaxation's."
        return Outcome("optimal", "The gap is closed." + (caveat if uses_tree else ""))
    radius = integral.box.size(integral.incumbent)
    if relaxed_outcome.status == "unbounded" and integral.proof.bound == -np.inf and radius > integral.horizon / 2:
        # A true function need not fall as its relaxation does, so it must have gone at least half as far.
        model = integral.model
        if (
            integral.truth.oracles
            and integral.upper_bound > (model.value(integral.incumbent) + model.value(integral.box.anchor)) / 2
        ):
            return None
        evidence = f"An integral point was accepted at a radius of {radius:.1e}."
        return Outcome("unbounded", f"{relaxed_outcome.message} {evidence}")
    return None


def integer_stall(integral: IntegerRelaxation, any_declined: bool, search_was_complete: bool) -> Outcome:
    if any_declined:
        cause = "the integral points that might change that were declined"
        advice = "If they are outside an oracle's domain, it should send a feasibility cut"
    elif not search_was_complete:
        cause = "the search for a better integral point reached its limit of a million nodes or an hour"
        advice = "Resume with a larger gap in `stop`, or give the integer variables tighter bounds"
    else:
        cause = "the master problem finds no integral point that the oracles have not already answered"
        advice = "Resume with a larger gap in `stop`, or tighten the largest bounds and big-M coefficients"
    return Outcome("stalled", f"{_state(integral)}, and {cause}. {advice}.")


def inexact_stall(integral: IntegerRelaxation) -> Outcome:
    return Outcome(
        "stalled",
        f"{_state(integral)}, because the exact answers state an `error`. Resume with a larger gap in `stop`, or solve "
        "the subproblems to a smaller gap in a new job.",
    )


def linking_stall(integral: IntegerRelaxation, is_cut_short: bool) -> Outcome:
    """For a job whose relaxed oracles see a variable that is not binary."""
    oracle, variable = integral.truth.obstacle()
    label = integral.problem.label(variable)
    sort = "a general integer" if variable in integral.problem.integer else "continuous"
    plan = (
        "" if integral.incumbent is None else "`x` is the best plan found, at its true cost, and the bound is valid. "
    )
    more = " Resume to search further." if is_cut_short or variable in integral.problem.integer else ""
    return Outcome(
        "stalled",
        f"{_state(integral)}. Oracle {oracle.name!r} is `relaxed` and sees {label}, which is {sort}, "
        f"and exact values give cuts only where all such linking variables are binary. {plan}To close the gap, "
        f"express them by binary ones, or list in `variables` only those that the oracle depends on.{more}",
    )


def _state(integral: IntegerRelaxation) -> str:
    if integral.incumbent is None:
        return "No integral point was accepted"
    gap = integral.upper_bound - integral.proof.bound
    return f"The gap is {gap:.3g}" if gap < np.inf else "No bound is proved"


def _infeasible(integral: IntegerRelaxation, relaxed: Relaxation) -> Outcome:
    answers = "cuts and exact answers" if integral.truth.oracles else "cuts"
    fact = (
        f"No point with whole numbers in the `integer` variables satisfies the constraints and the oracles' {answers}."
    )
    if relaxed.incumbent is None:
        return Outcome("infeasible", fact)
    return Outcome("infeasible", f"Infeasible only because of integrality: the relaxation is feasible. {fact}")
