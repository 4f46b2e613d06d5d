"""An evaluation oracle gives only values. Cuts come from forward differences, checked by one more value.

With steps s₁ … sₖ from y and any subgradient g there, convexity puts each rise rᵢ = f(y + sᵢ) − f(y) at or above g·sᵢ,
and the rise r₀ along −Σsᵢ at or above −Σg·sᵢ. So E = r₀ + Σrᵢ bounds the error of all the differences together. Each
step is the same small fraction of how far the optimum may lie along its axis, and the cut is lowered by E over that
fraction.

A large E shows a kink. A convex function is nearly linear on almost every small cube (Lee, Sidford and Vempala), so y
is then shifted at random. A negative E shows noise, which later steps are long enough to outweigh.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.problem.arrays import EPSILON, Vector, read_vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import Cuts, Finding, Verdict
from solvers.reductions.estimates import Estimate, Estimating
from solvers.relaxation.relaxation import Relaxation

MOST_ATTEMPTS = 6
SURPRISE = 0.25  # a value this far above the model, as a share of the gain it promised, is worth a cut
LONGEST_STEP = 0.01
WAIVED = 25  # times the gap asked for


class Differences(NamedTuple):
    base: Verdict
    step: float
    rises: Vector
    bend: float  # E
    noise: float  # in E
    noisy: bool = False  # by more than rounding

    @property
    def error(self) -> float:
        return (abs(self.bend) + self.noise) / self.step


class Evaluation(Estimating):
    def read(self, call: Call) -> Finding:
        return Finding(call.oracle, Cuts.none(self.problem.dimension), [self._verdict(call)])

    def agree(self, old: Call, new: Call) -> bool:
        before, after = old.reply["value"], new.reply["value"]
        return (
            self._close(before, after, abs(before) + abs(after))
            or abs(before - after) <= self.problem.stop.absolute_gap
        )

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        cut, sign = self.kept[call.number], self.problem.sign
        line = {"x": cut.point.tolist(), "value": sign * cut.level, "subgradient": (sign * cut.slope).tolist()}
        return [{"tag": None, "component": 0} | line]

    def prepare(self, x: Vector, relaxation: Relaxation, rng: np.random.Generator) -> None:
        own, share = self.oracle.variables, self.oracle.weight * len(self.problem.functions)
        component = relaxation.model.first_component[self.oracle.index]
        allowed, promise = (
            self.problem.stop.gap_allowed(relaxation.upper_bound),
            relaxation.upper_bound - relaxation.model.value(x),
        )
        costly = self.memory.get("rate", 0.0) * relaxation.region.widths[own].max() > 0.02 * allowed / share
        lower, upper = (
            self._enclosure(relaxation)[:2] if costly else (relaxation.box.lower[own], relaxation.box.upper[own])
        )
        self.plan = {
            "lower": lower,
            "upper": upper,
            "allowed": allowed / share,
            "gap": relaxation.gap / share if np.isfinite(relaxation.gap) else None,
            "expected": None if component < 0 else relaxation.model.components(x)[component],
            "promise": promise / share if 0 < promise < np.inf else 0.0,
            "seed": self._seed(rng),
        }

    def examine(self, x: Vector) -> Dialogue[Finding]:
        (here,) = yield from self._evaluate([x])
        expected, verdicts = self.plan["expected"], [here]
        surprise = np.inf if expected is None else _value(here) - expected
        if abs(surprise) < SURPRISE * self.plan["promise"]:
            return Finding(self.oracle.index, self._keep([]), verdicts)

        extent, allowed = self._extent(x), self.plan["allowed"]
        found = yield from self._differentiate(here, extent, min(abs(surprise), self.plan["gap"] or np.inf))
        # Rounding's worst case, across a box that may never shrink, is far from what happens. Some of it is waived.
        charged = found.error if found.noisy else max(min(found.error, allowed / 4), found.error - WAIVED * allowed)
        self.memory["blurred"] = bool(charged > 0.3 * max(self.plan["gap"] or np.inf, allowed))
        slope = self._spread(found.rises / (found.step * extent))
        level = _value(found.base) - self.memory["noise"] - charged
        cut = Estimate(found.base.call, found.base.point, slope, level, found.error, extent)
        self.memory["rate"] = found.error / extent.max(initial=1e-300)
        return Finding(self.oracle.index, self._keep([cut]), verdicts)

    def _differentiate(self, here: Verdict, extent: Vector, stake: float) -> Dialogue[Differences]:
        """Try steps and shifts until the error is small beside what is at stake, or can be made no smaller."""
        rng, allowed, k = np.random.default_rng(self.plan["seed"]), self.plan["allowed"], len(extent)
        longest, tries = extent.max(initial=1e-300), []
        step = self.memory.get("stride", 1e-6 * longest) / longest
        shifted = self.memory.get("kinks", 0.0) > 2
        for _ in range(MOST_ATTEMPTS):
            step = min(step, LONGEST_STEP) * rng.uniform(1, 1.01)  # a round step would pass for rounded values
            shift = min(30 * np.sqrt(k), 0.1 / step) * rng.uniform(-1, 1, k) if shifted else np.zeros(k)
            tries.append(found := (yield from self._measure(here, extent, step, shift)))
            variation, bend = abs(found.rises).sum() / found.step, max(abs(found.bend), 1e-300)
            tolerance = 0.1 * max(allowed, min(stake, 1e-2 * variation))
            kink = found.error > tolerance and found.bend > 10 * found.noise + 1e-3 * variation * found.step
            if not shifted:
                self.memory["kinks"] = 0.95 * self.memory.get("kinks", 0.0) + kink
            # Noise wants a longer step and curvature a shorter. The shortest that will do meets the fewest kinks.
            for_noise = found.noise / found.step / (0.03 * allowed or 1e-300)
            for_curvature = max(
                0.2 * tolerance * found.step / bend, np.sqrt(found.noise / max(bend, 0.1 * found.noise * found.noisy))
            )
            factor = 1.0 if kink and not shifted else float(np.clip(min(for_noise, for_curvature), 0.03, 100))
            unseen = k and not found.rises.any() and step < LONGEST_STEP  # flat, or lost in the oracle's rounding
            if unseen:
                factor = 100.0
                tries.pop()
            step, shifted = step * factor, shifted or kink
            if not unseen and (found.error <= tolerance or (not kink and 0.5 < factor < 2)):
                break
        self.memory["stride"] = min(step, LONGEST_STEP) * longest
        return min(tries or [found], key=lambda differences: differences.error)

    def _measure(self, here: Verdict, extent: Vector, step: float, shift: Vector) -> Dialogue[Differences]:
        domain = self.domain
        steps = step * extent[:, None] * domain.axes.T
        steps = np.vstack([steps, -steps.sum(axis=0)])
        y, share = domain.with_room(here.point + shift @ steps[:-1], steps)
        points = [domain.clip(point) for point in (y, *(y + share * steps))]
        moved = not np.array_equal(points[0], here.point)
        if not len(extent):
            return Differences(here, step, np.zeros(0), 0.0, 0.0)
        verdicts = [here] * (not moved) + (yield from self._evaluate(points[not moved :]))
        values = np.array([_value(verdict) for verdict in verdicts])
        rises, step = values[1:] - values[0], step * share
        rounding = EPSILON * (abs(values[0]) + abs(rises[:-1] / (step * extent)) @ abs(y[domain.free]))
        bend, k = float(rises.sum()), len(extent)
        if bend < -4 * (k + 1) * rounding:
            self.memory["noise"] = max(self.memory["noise"], -bend / np.sqrt(k + 1))
        fuzz = max(self.memory["noise"], _resolution(values))
        return Differences(
            verdicts[0], step, rises[:-1], bend, float((k + 1) * (rounding / 2 + fuzz)), fuzz > 100 * rounding
        )

    def _evaluate(self, points: list[Vector]) -> Dialogue[list[Verdict]]:
        calls = yield [(self.oracle.index, {"x": point}) for point in points]
        return [self._verdict(call) for call in calls]

    def _verdict(self, call: Call) -> Verdict:
        value = self.problem.sign * call.reply["value"]
        return Verdict(call.number, read_vector(call.query["x"], self.size), np.array([value]))


def _value(verdict: Verdict) -> float:
    assert verdict.values is not None
    return float(verdict.values[0])


def _resolution(values: Vector) -> float:
    """The last digit's worth, for values that were rounded to single precision or to a few decimals."""
    size = abs(values).max()
    if np.ptp(values) == 0:
        return 0.0
    if (values.astype(np.float32) == values).all():
        return float(size * np.finfo(np.float32).eps)
    digits = range(int(12 - np.log10(size)))
    return next((10.0**-places for places in digits if (np.round(values, places) == values).all()), 0.0)
