"""Whether a `relaxed` oracle answers an exact call, and with a value that is no better than its ordinary one."""

from collections.abc import Iterator

from cutplane.doctor.findings import Finding, contradiction, show
from cutplane.doctor.interview import Exchange, Interview
from cutplane.doctor.region import Region
from cutplane.models import Oracle

MOST_POINTS = 3  # that are tried, to find one in the function's domain
CALLS = MOST_POINTS + 1


def better_than_relaxed(interview: Interview, oracle: Oracle, region: Region, sense: str) -> Iterator[Finding]:
    """There is one exact call, since it may be dear."""
    if not oracle.relaxed:
        return
    points = (region.draw_integral() for _ in range(MOST_POINTS))
    answers = (interview.ask_aside(x=x) for x in points if x is not None)
    relaxed = next((answer for answer in answers if answer.components), None)
    exact = relaxed and interview.ask_aside(x=relaxed.vector, exact=True)
    if not relaxed or not exact or exact.declined:
        why = f"It declined: {exact.reply['declined']}" if exact else "No integral point was found in its domain"
        yield Finding("exact answers not checked", f"{why}.", fatal=False)
        return
    if not exact.components:
        return
    sign, error = -1 if sense == "maximize" else 1, sum(part.get("error", 0) for part in exact.components)
    size = max(1.0, sum(abs(part["value"]) for part in relaxed.components))
    if (relative := (sign * (_total(relaxed) - _total(exact)) - error) / size) > oracle.tolerance:
        text = (
            f"At {show(relaxed.vector)}, the exact value {_total(exact):.9g} of call {exact.call} is better than the "
            f"relaxed value {_total(relaxed):.9g} of call {relaxed.call}, which no true value can be. Look for a "
            "factor or a constant that one of them lacks, or a constraint that the exact subproblem lacks."
        )
        yield contradiction("exact value beats the relaxed one", text, relative, oracle.tolerance)


def _total(exchange: Exchange) -> float:
    return float(sum(part["value"] for part in exchange.components))
