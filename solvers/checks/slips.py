"""Putting a clash into words, with the slip that most likely caused it.

Between two points a convex function changes by at least what the first subgradient predicts, and by at most what the
second does. How the actual change misses that range shows what is wrong with them.
"""

import numpy as np

from solvers.checks.clashes import Clash
from solvers.problem.cuts import Verdict
from solvers.problem.problem import Oracle

SET_SLIPS = {
    "projection": "the point returned is not the nearest member",
    "optimization": "the point returned does not maximise direction·y (an oracle that may miss the best point must "
    "send a `bound`, or null for none)",
    "violation": "null was returned although a member reaches the threshold",
}
FLIPPED_CUT = "the cut's sign is flipped (a cut says a·y <= b for every member y)"
ANY_SLIP = (
    "Either the function is not convex (concave, when maximising), or the subgradient is wrong or has its sign flipped"
)
ZERO = "The subgradient is zero although the value changes. Were the duals loaded from the solver?"
FLIPPED = "The subgradient points the wrong way. Is its sign flipped, or are its entries in the wrong order?"
CONCAVE = (
    "The function curves the wrong way: it must be convex to minimise, and concave to maximise. Is `sense` right, or "
    "is the subgradient's sign flipped?"
)
STEEP = (
    "The subgradient is too steep. Is a factor, such as a probability, on the value but missing from the subgradient, "
    "or is one entry wrong?"
)
SHALLOW = (
    "The subgradient is too shallow. Is a factor, such as a probability, applied to it twice, or is a term missing, or "
    "one entry wrong?"
)
BETTER_THAN_RELAXED = (
    "That exact value is better than the relaxed one, which no true value can be. Does one of the two lack a factor or "
    "a constant, or does the exact subproblem lack a constraint?"
)


def describe(oracle: Oracle, clash: Clash, cause: str = "") -> str:
    cut, point = call_name(clash.cut_call), call_name(clash.verdict.call)
    if clash.of_set:
        what = f"a cut from {cut} removes the point accepted in {point}"
    else:
        what = f"the value and subgradient from {cut} rule out the value from {point}"
    if clash.is_change:
        return has_changed(oracle, f"{what}, by {clash.amount:.3g}")
    fact = f"Oracle {oracle.name!r} contradicts itself: {what}, by {clash.amount:.3g}."
    return " ".join(filter(None, [fact, cause, "If its answers are merely approximate, raise its `tolerance`."]))


def has_changed(oracle: Oracle, evidence: str) -> str:
    return (
        f"Oracle {oracle.name!r} has changed since the job named by `warm_start`: {evidence}. Submit the job without "
        "`warm_start`, or give the oracle a `version` that changes with its data. If it is merely approximate, raise "
        "its `tolerance`."
    )


def likely_cause(oracle: Oracle, clash: Clash, witnesses: list[Verdict]) -> str:
    if clash.of_set:
        return f"Either the set is not convex, or {SET_SLIPS.get(oracle.kind, FLIPPED_CUT)}."
    origin = next((witness for witness in witnesses if witness.call == clash.cut_call), None)
    return (origin and _likely_slip(origin, clash.verdict)) or f"{ANY_SLIP}."


def call_name(number: int) -> str:
    return f"call {number}" if number > 0 else f"inherited call {-number}"


def _likely_slip(first: Verdict, second: Verdict) -> str | None:
    if first.values is None or first.slope is None or second.values is None or second.slope is None:
        return None
    if not np.array_equal(asked := np.isfinite(first.values), np.isfinite(second.values)):
        return None
    move, change = second.point - first.point, float(second.values[asked].sum() - first.values[asked].sum())
    at_least, at_most = float(first.slope @ move), float(second.slope @ move)
    if at_least <= change or not move.any():  # one component is wrong, and the others hide it in the sum
        return None
    if not first.slope.any() and not second.slope.any():
        return ZERO
    if at_most <= change and not np.isclose(at_least, at_most, rtol=1e-6, atol=0):
        return CONCAVE
    if at_least * change < 0:
        return FLIPPED
    return STEEP if abs(at_least) > abs(change) else SHALLOW
