"""A membership oracle says only yes or no. Cuts come from the gauge of its set (Lee, Sidford and Vempala).

With o an interior point, the gauge is γ(w) = the least t with o + w/t in the set, so one call compares γ(w) with t. A
subgradient g has g·(y − o) ≤ γ(y − o) ≤ 1 for every member y, and at w = x − o that cut removes x. The bisections
end at members on the boundary, which are offered as solutions.

The set is taken together with the bounds and constraints, so a point outside those is refused without a call.
"""

from functools import partial
from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, Vector, read_vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import MEMBER, Cuts, Finding, Verdict
from solvers.problem.outcomes import Stopped
from solvers.reductions.comparisons import Bracket, Guess, sublinear_gradient
from solvers.reductions.estimates import Estimate, Estimating
from solvers.relaxation.relaxation import Relaxation

PRECISION = 0.04  # a cut's error, as a share of the gap
THINNEST = 1e-12  # an origin nearer the boundary than this, relative to x's distance, is not interior


class Membership(Estimating):
    def read(self, call: Call) -> Finding:
        # A bare refusal is left out: without its cut, the point must stay worth asking about.
        x = read_vector(call.query["x"], self.size)
        members = [Verdict(call.number, x, MEMBER)] if call.reply["feasible"] else []
        return Finding(call.oracle, Cuts.none(self.problem.dimension), members)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        cut = self.kept[call.number]
        return [{"tag": None, "a": cut.slope.tolist(), "b": float(self._keep([cut]).b[0])}]

    def prepare(self, x: Vector, relaxation: Relaxation, rng: np.random.Generator) -> None:
        # Drawing the optimum a share of the way to the origin loses at most that share of the origin's own gap.
        origin = x.copy()
        origin[self.oracle.variables] = self.memory.get("origin", self._promised)
        unit = max(relaxation.model.value(origin) - relaxation.box_bound, relaxation.gap, 1e-300)
        gap, allowed = relaxation.gap / unit, self.problem.stop.gap_allowed(relaxation.upper_bound) / unit
        gap, allowed = (gap, min(allowed, gap)) if 0 < gap <= 1 else (1.0, 0.0)
        lower, upper, _ = self._enclosure(relaxation)
        self.plan = {"lower": lower, "upper": upper, "gap": gap, "allowed": allowed, "seed": self._seed(rng)}

    def examine(self, x: Vector) -> Dialogue[Finding]:
        self._heard: dict[bytes, Verdict] = {}
        if "origin" not in self.memory:
            self.memory["origin"] = yield from self._find_origin()
        verdicts = [verdict for verdict in self._heard.values() if verdict.values is not None]
        accepted = yield from self._accepts(x)
        verdicts.append(self._heard[x.tobytes()])
        cuts = [] if accepted else (yield from self._separate(x))
        if not accepted:
            members = (verdict for verdict in self._heard.values() if verdict.values is not None)
            origin = np.array(self.memory["origin"])
            verdicts += sorted(members, key=lambda member: (origin - x) @ member.point)[:1]
        return Finding(self.oracle.index, self._keep(cuts), verdicts)

    def _separate(self, x: Vector) -> Dialogue[list[Estimate]]:
        origin, free, gap = np.array(self.memory["origin"]), self.domain.free, self.plan["gap"]
        w = (x - origin)[free]
        if not w.any():
            raise self._false_promise(f"it refused that point in call {self._heard[x.tobytes()].call}")
        # Only the leading digits of γ − 1 are needed, to know how fine a cut must be to remove x.
        along, value = partial(self._gauge_at_most, w), Bracket(1.0, np.inf)
        while max(min(value.low - 1, gap * value.low / 10), 8 * EPSILON) < value.high - value.low:
            t = 1 + max(4 * (value.low - 1), gap / 4) if value.high == np.inf else (value.low + value.high) / 2
            value = Bracket(value.low, t) if (yield from along(t)) else Bracket(t, value.high)
            if value.low > 1 / THINNEST:
                raise self._false_promise("it refuses every point from there towards one that was tried")
        depth, w, value = 1 - 1 / value.low, w / value.high, Bracket(value.low / value.high, 1.0)

        point = origin + self.domain.axes @ w
        extent, prior = self._extent(point), self._prior(w)
        tolerance = max(min(max(PRECISION * gap, self.plan["allowed"] / 5), depth / 3), 1e-14)
        noise = self.memory["noise"] + 4 * EPSILON * abs(prior) @ (abs(w) + abs(origin[free]))
        guess = Guess(prior, self.memory.get("doubt", 10.0), noise)
        found = yield from sublinear_gradient(
            self._gauge_at_most, w, value, extent, guess, tolerance, self.plan["seed"]
        )
        self.memory["doubt"] = float(np.sqrt(guess.doubt * max(found.doubt, 1.0)))
        if found.noise > noise:
            self.memory["noise"] = found.noise
        self.memory["blurred"] = bool(found.error > gap / 2)
        if found.error == np.inf:
            return []
        level = float(found.gradient @ w - 1 - found.error)
        call = self._heard[x.tobytes()].call
        return [Estimate(call, point, self._spread(found.gradient), level, found.error, extent)]

    def _prior(self, w: Vector) -> Vector:
        """The normal of the cut that the ray meets first, or failing that a ball's; scaled so that g·w = 1."""
        slopes = [cut.slope[self.domain.free] for cut in self.kept.values()]
        slope = max(slopes, key=lambda slope: float(slope @ w), default=w)
        slope = slope if slope @ w > 0.7 else w
        return np.asarray(slope / (slope @ w))

    def _gauge_at_most(self, w: Vector, t: float) -> Dialogue[bool]:
        if t <= 0:
            return False
        x = np.array(self.memory["origin"]) + self.domain.axes @ w / t
        return self.domain.contains(x) and (yield from self._accepts(self.domain.clip(x)))

    def _accepts(self, x: Vector) -> Dialogue[bool]:
        if x.tobytes() not in self._heard:
            (call,) = yield [(self.oracle.index, {"x": x})]
            self._heard[x.tobytes()] = Verdict(call.number, x, MEMBER if call.reply["feasible"] else None)
            distance, radius = np.linalg.norm(x - self._promised), self.problem.inner_radius or 0.0
            if not call.reply["feasible"] and distance <= 0.999 * radius:
                place = f"a point {distance:.3g} from it, within `inner_radius`," if distance else "that point"
                raise self._false_promise(f"it refused {place} in call {call.number}")
        return self._heard[x.tobytes()].values is not None

    def _find_origin(self) -> Dialogue[Vector]:
        """A member well inside both the set and the domain, near the promised one."""
        domain, promised, radius = self.domain, self._promised, self.problem.inner_radius
        near = domain.nearest(promised)
        near = domain.center if near is None else near
        if not (yield from self._accepts(near)):
            raise self._false_promise("it refused the nearest point that satisfies the bounds and constraints")
        inwards = domain.center - near
        room = (radius or 0.0) - np.linalg.norm(near - promised)
        share = min(0.5, 0.5 * room / np.linalg.norm(inwards)) if room > 0 else 0.01
        while (domain.slacks(near) < 0.5 * share * domain.slacks(domain.center)).any():
            if (yield from self._accepts(domain.clip(near + 2 * share * inwards))) or room > 0:
                return domain.clip(near + share * inwards)
            if (share := share / 8) < THINNEST:
                raise self._false_promise("it refuses every point from there into the bounds and constraints")
        return near

    @property
    def _promised(self) -> Vector:
        assert self.problem.interior_point is not None
        return self.problem.interior_point[self.oracle.variables]

    def _false_promise(self, evidence: str) -> Stopped:
        return Stopped(
            "failed",
            f"`interior_point` is not inside the set of oracle {self.oracle.name!r}: {evidence}. Give a point that "
            "satisfies the constraints, and an `inner_radius` within which the oracle accepts everything.",
        )
