"""Whether answers describe one convex function.

Values alone tell whether it is convex: the middle of three points in a line is not above the chord. When they pass
and a linearisation still rises above some value, the subgradient is to blame. Maximising mirrors all this.
"""

from collections.abc import Iterator

import numpy as np

from cutplane.doctor.findings import Finding, beyond, contradiction, show
from cutplane.doctor.interview import Exchange, Interview
from cutplane.doctor.region import Array, dense
from cutplane.models import Oracle
from cutplane.protocol.digits import EXACT, Digits


def diagnose(interview: Interview, oracle: Oracle, sense: str, digits: Digits = EXACT) -> Iterator[Finding]:
    """The findings for the first component that has any."""
    answered = [exchange for exchange in interview.transcript if exchange.components]
    triples = [triple for triple in interview.triples if all(exchange.components for exchange in triple)]
    count = len(answered[0].components) if answered else 0
    for index in range(count):
        label = repr(oracle.labels[index]) if oracle.labels and len(oracle.labels) == count else index
        component = _Component(answered, index, sense, f"component {label}" if count > 1 else "the function", digits)
        finding = component.check_values(triples, oracle.tolerance)
        if oracle.kind == "subgradient" and not (finding and finding.fatal):
            slopes = component.check_slopes(oracle.tolerance)
            finding = slopes if slopes and (slopes.fatal or not finding) else finding
        if finding:
            yield finding
            return


class _Component:
    """One component's answers, negated when maximising so that they should always be convex."""

    def __init__(self, answered: list[Exchange], index: int, sense: str, title: str, digits: Digits) -> None:
        self._answered, self._sense, self._title, self._digits = answered, sense, title, digits
        self._sign = -1.0 if sense == "maximize" else 1.0
        self._parts = [exchange.components[index] for exchange in answered]
        self._row = {exchange: row for row, exchange in enumerate(answered)}
        # The true value lies between these.
        self._low = self._sign * np.array([part["value"] for part in self._parts])
        self._high = self._low + [part.get("error", 0.0) for part in self._parts]
        self._rounding = digits.error(self._low)

    def check_values(self, triples: list[tuple[Exchange, Exchange, Exchange]], tolerance: float) -> Finding | None:
        bulges = np.array([self._bulge(*triple) for triple in triples])
        if not triples or bulges.max() <= tolerance:
            return None
        wanted, opposite = ("convex", "concave") if self._sign > 0 else ("concave", "convex")
        start, between, end = triples[bulges.argmax()]
        values = ", ".join(f"{self._sign * self._low[self._row[each]]:.9g}" for each in (start, between, end))
        evidence = (
            f"Calls {start.call}, {between.call} and {end.call} lie in a line from {show(start.vector)} to "
            f"{show(end.vector)}, and have the values {values}: the middle one is "
            f"{'above' if self._sign > 0 else 'below'} the chord."
        )
        if bulges.min() >= -tolerance and (bulges > tolerance).sum() > 2:
            name, verdict = "flipped sign", f"looks {opposite}. Negate it, or change the problem's `sense`"
        else:
            name, verdict = f"not {wanted}", "is not"
        text = f"To {self._sense}, {self._title} must be {wanted}, and it {verdict}. {evidence}"
        return contradiction(name, text, float(bulges.max()), tolerance)

    def check_slopes(self, tolerance: float) -> Finding | None:
        points = np.array([exchange.vector for exchange in self._answered])
        slopes = self._sign * np.array([dense(part["subgradient"], points.shape[1]) for part in self._parts])
        rises = np.array([(points - point) @ slope for point, slope in zip(points, slopes, strict=True)])
        errors = self._digits.error(slopes)
        rounding = np.array([np.abs(points - point) @ error for point, error in zip(points, errors, strict=True)])
        excess = self._overshoot(rises, rounding)
        source, target = np.unravel_index(excess.argmax(), excess.shape)
        if (size := float(excess[source, target])) <= tolerance:
            return None
        first, second = self._answered[source], self._answered[target]
        evidence = (
            f"From call {first.call}, at {show(first.vector)}, the subgradient {show(self._sign * slopes[source])} "
            f"promises at {'least' if self._sign > 0 else 'most'} "
            f"{self._sign * (self._low[source] + rises[source, target]):.9g} at {show(second.vector)}, "
            f"where call {second.call} returned {self._sign * self._low[target]:.9g}."
        )
        if self._overshoot(-rises, rounding).max() <= tolerance:
            name, advice = "flipped sign", "Its negative fits every value: return the direction of increase."
        else:
            name = "subgradient disagrees with the values"
            advice = f"Look for a missing factor or term, or entries out of order, in the slope of {self._title}."
        return contradiction(name, f"{evidence} {advice}", size, tolerance)

    def _bulge(self, start: Exchange, between: Exchange, end: Exchange) -> float:
        """How far the middle value is above the chord, relative to the values."""
        length = np.linalg.norm(end.vector - start.vector)
        share = np.linalg.norm(between.vector - start.vector) / length if length else 0.0
        rows = [self._row[each] for each in (start, between, end)]
        left, middle, right = self._high[rows[0]], self._low[rows[1]], self._high[rows[2]]
        rounding = self._rounding[rows] @ [1 - share, 1, share]
        return float(beyond(middle - (1 - share) * left - share * right, rounding) / max(1, abs(left), abs(right)))

    def _overshoot(self, rises: Array, rounding_of_rises: Array) -> Array:
        """How far the linearisation from each call (a row) is above the value of each call (a column)."""
        low, high = self._low[:, None], self._high[None, :]
        scale = np.maximum(np.maximum(1, np.abs(rises)), np.maximum(np.abs(low), np.abs(high)))
        rounding = self._rounding[:, None] + rounding_of_rises + self._rounding[None, :]
        return np.asarray(beyond(low + rises - high, rounding) / scale)
