"""Whether an oracle answers promptly, in full, and the same way twice."""

from collections.abc import Iterator

import numpy as np

from cutplane.doctor.findings import Finding, contradiction, show
from cutplane.doctor.interview import Exchange, Interview
from cutplane.doctor.region import Array
from cutplane.models import FUNCTION_KINDS, Oracle
from cutplane.protocol.digits import EXACT, HOW_TO_PRINT_MORE, Digits

FEWEST_CALLS = 15


def unrepeatable(interview: Interview, oracle: Oracle, digits: Digits = EXACT) -> Iterator[Finding]:
    """Ties may fall either way: only what the query determines has to repeat."""
    changes = [_change(first, again, oracle, digits) for first, again in interview.repeats]
    if not changes or max(changes) <= oracle.tolerance:
        return
    first, again = interview.repeats[int(np.argmax(changes))]
    advice = ["Look for state kept between calls, or randomness without a seed."]
    if oracle.batch:
        advice.append("A batch's answers must keep the order of its queries.")
    if oracle.kind == "subgradient":
        advice.append("A sampled function needs the method stochastic_subgradient.")
    text = (
        f"Calls {first.call} and {again.call} asked the same question, about {show(first.vector)}, and got "
        f"{_summary(first, oracle)} and then {_summary(again, oracle)}. {' '.join(advice)}"
    )
    yield contradiction("unrepeatable", text, max(changes), oracle.tolerance)


def declines(interview: Interview) -> Iterator[Finding]:
    if not interview.declines:
        return
    first = interview.declines[0]
    text = (
        f"{len(interview.declines)} of {interview.calls} calls taught nothing. The first was call {first.call}, about "
        f"{show(first.vector)}: {first.reply['declined']}. A job steps back from such a query, but fails after many "
        "in a row. Outside a function's domain, send a feasibility cut, or tighten the problem's bounds."
    )
    yield Finding("declined", text, fatal=not interview.transcript)


def few_digits(digits: Digits) -> Iterator[Finding]:
    if digits:
        text = (
            f"No number in its replies has more than {digits.description}, so the check allowed for their rounding. "
            f"Unless they are exact, a job can close its gap only as far as they go: {HOW_TO_PRINT_MORE}."
        )
        yield Finding("few digits", text, fatal=False)


def slowness(interview: Interview, oracle: Oracle, slow: float) -> Iterator[Finding]:
    median, longest = interview.median_seconds or 0, max(interview.seconds, default=0)
    if longest > oracle.timeout_seconds / 2:
        text = f"A call took {longest:.3g} s, close to `timeout_seconds`, {oracle.timeout_seconds:g}. Raise it."
        yield Finding("slow", text, fatal=False)
    elif median > slow:
        text = (
            f"A typical call takes {median:.3g} s, so a job of 1,000 calls would take {median * 1000 / 60:.0f} "
            "minutes. Load data once rather than in each call, and return all the cuts that a call finds."
        )
        yield Finding("slow", text, fatal=False)


def untested(interview: Interview, oracle: Oracle) -> Iterator[Finding]:
    """Say so when finding nothing means little."""
    verdicts = {exchange.accepted for exchange in interview.transcript}
    if len(interview.transcript) < FEWEST_CALLS:
        text = f"There was room for only {len(interview.transcript)} calls. Allow more calls or more time."
    elif verdicts == {False}:
        text = "No point was accepted, so the answers could not be compared. Give a member as the problem's `start`."
    elif verdicts == {True} and oracle.kind in ("separation", "membership"):
        text = "No point was rejected. Unless the set is meant to hold all that was tried, check `feasible`."
    else:
        return
    yield Finding("little was tested", text, fatal=False)


def _determined(exchange: Exchange, oracle: Oracle) -> bool | Array:
    """The part of a reply that any right oracle would agree on."""
    if oracle.kind in ("violation", "validity"):
        return exchange.nothing_reaches
    if oracle.kind in FUNCTION_KINDS and exchange.accepted:
        return np.array([part["value"] for part in exchange.components])
    if oracle.kind in ("projection", "optimization") and (point := exchange.point) is not None:
        return point if oracle.kind == "projection" else np.array([point @ exchange.vector])
    return exchange.accepted


def _change(first: Exchange, again: Exchange, oracle: Oracle, digits: Digits) -> float:
    if any("bound" in each.reply or "ray" in each.reply for each in (first, again)):
        return 0.0  # such answers may differ; whether they contradict each other is checked with the rest
    before, after = _determined(first, oracle), _determined(again, oracle)
    if isinstance(before, bool) or isinstance(after, bool):
        return 0.0 if before is after else np.inf
    errors = [part.get("error", 0.0) for exchange in (first, again) for part in exchange.components]
    if oracle.kind == "optimization":
        rounding = sum(
            digits.error(point) @ np.abs(first.vector) for point in (first.point, again.point) if point is not None
        )
    else:
        rounding = digits.error(before) + digits.error(after)
    change = (np.abs(before - after) - rounding).max() - max(errors, default=0.0)
    return float(change / max(1, np.abs(before).max()))


def _summary(exchange: Exchange, oracle: Oracle) -> str:
    answer = _determined(exchange, oracle)
    if isinstance(answer, bool):
        return "yes" if answer else "no"
    return f"{answer[0]:.9g}" if len(answer) == 1 else show(answer)
