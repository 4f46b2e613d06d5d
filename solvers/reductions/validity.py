"""A validity oracle says whether d·y ≤ t on all of the set, which compares the support function σ(d) with t.

Each yes is a cut in the oracle's own words, so the bound is certified. But the oracle names no member. One that attains
σ(d) is a subgradient of σ, estimated by differences. If it is within e of a true member and the set holds a ball of
radius r, then drawing it a share e / (r + e) of the way to that ball's centre makes it a member.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import Cuts, Finding
from solvers.problem.outcomes import Stopped
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.comparisons import Bracket, Guess, locate, sublinear_gradient
from solvers.reductions.domain import Domain
from solvers.reductions.support import Member, Request, Support

PRECISION = 0.01  # what a member may lose by being estimated, as a share of what it gains
FINEST = 1e-4  # an estimate this good, relative to its size, is taken even if the tolerance is less
FURTHEST = 1e13


class Validity(Support):
    probes = True

    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self._cited: list[int] = []  # the calls whose cuts are the tightest in their directions
        self._doubt, self._last = 1e3, np.zeros(self.size)
        self._ball: tuple[Vector, float] | None = None
        if problem.interior_point is not None and problem.inner_radius:
            self._ball = problem.interior_point[oracle.variables], problem.inner_radius
            self._add(0, self._ball[0])

    def read(self, call: Call) -> Finding:
        wanted = call.reply["valid"] and (call.number < 0 or call.number in self._cited)
        return Finding(call.oracle, self._set_cuts(call.number, self.cite(call, 0) if wanted else []))

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        return self._below_threshold(call)

    def scale_for(self, direction: Vector) -> float:
        """Thresholds are searched up to a fixed size, so directions have one too."""
        return float(2.0 ** -np.ceil(np.log2(abs(direction).max())))

    def aim(self, request: Request, rng: np.random.Generator) -> None:
        direction, reached, stake, enough, (low, high) = request
        points = [member.point for member in self.members.values()]
        self.plan = {
            "direction": direction,
            "reached": reached if points else 1.01 * low - 0.01 * high,
            "stake": min(stake, high - low),
            "enough": enough,
            "again": np.allclose(direction, self._last, rtol=0, atol=1e-9),  # so this member is probably the answer
            "nearest": max(points, key=direction.dot) if points else None,
            "seed": self._seed(rng),
        }
        self._last = direction

    def examine(self, x: Vector) -> Dialogue[Finding]:
        direction, reached, enough = np.array(self.plan["direction"]), self.plan["reached"], self.plan["enough"]
        self._yes: Call | None = None
        value = Bracket(reached, reached + enough)
        if not (yield from self._at_most(direction, value.high)):
            value = yield from self._support(direction, Bracket(value.high, np.inf))
        assert self._yes is not None
        if value.low > reached:
            yield from self._estimate_member(direction, value, self._yes.number)
        self._cited.append(self._yes.number)
        return self.read(self._yes)

    def state(self) -> dict[str, Any]:
        members = [[member.call, member.point] for member in self.members.values()]
        return {"plan": self.plan, "cited": list(self._cited), "doubt": self._doubt, "members": members}

    def restore(self, state: Json) -> Cuts:
        self._cited, self._doubt = list(state["cited"]), state["doubt"]
        for call, point in state["members"]:
            self._add(call, np.array(point))
        return super().restore(state)

    def _support(self, direction: Vector, value: Bracket) -> Dialogue[Bracket]:
        """σ(d), to a small share of how far it lies beyond the hull."""
        at_most, reached, enough = partial(self._at_most, direction), self.plan["reached"], self.plan["enough"]
        stake = max(self.plan["stake"], 2 * enough)
        low, high = yield from locate(at_most, reached + stake, stake, stake, value)
        if high > FURTHEST:
            raise self._fault("says that its set has no end in one direction. Such an oracle needs a bounded set")
        while high - low > max(PRECISION * (low - reached), enough) / 4 and low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if (yield from at_most(middle)) else (middle, high)
        return Bracket(low, high)

    def _estimate_member(self, direction: Vector, value: Bracket, call: int) -> Dialogue[None]:
        length, enough = float(np.linalg.norm(direction)), self.plan["enough"]
        center, radius = self._ball or (np.zeros(self.size), 0.0)
        height = value.high - float(direction @ center)
        flat = len(self._domain.free) < self.size  # in which case the ball need lie only within the equations
        if radius and height < (0.0 if flat else 0.999 * radius * length):
            raise self._fault(f"puts part of the ball around `interior_point` outside its set, in call {call}")
        height = max(height, radius * length)
        # Without a ball to draw it towards, a member must be as good as the final answer from the start.
        loss = enough / 2 if self.plan["again"] else max(PRECISION * (value.low - self.plan["reached"]), enough / 2)
        tolerance = min(loss / height, 0.1) * radius * length if radius else enough / 20
        nearest = self.plan["nearest"]
        prior = center + direction * height / length**2 if nearest is None else np.array(nearest)
        prior = prior + direction * (value.high - direction @ prior) / length**2
        noise = 4 * EPSILON * (abs(prior) @ abs(direction) + abs(value.high) + enough)
        guess, extent = Guess(prior, self._doubt, noise), np.full(self.size, length)
        found = yield from sublinear_gradient(
            self._at_most, direction, value, extent, guess, tolerance, self.plan["seed"]
        )
        self._doubt = max(found.doubt, 1.0)
        error, point = found.error / length, found.gradient
        fine = found.error <= max(4 * tolerance, FINEST * abs(point - center) @ extent)
        if error == np.inf or not (fine or radius):
            return
        if radius:
            # What rounding leaves of a fine estimate's error lies across the direction, where it costs next to nothing.
            point = center + (point - center) / (1 + min(error / radius, 2 * loss / height if fine else np.inf))
        # A member that lies on a bound or an equation is estimated just off it, where nothing is feasible.
        mended = self._domain.nearest(point)
        if mended is not None and (flat or not radius) and np.linalg.norm(mended - point) <= error:
            point = mended
        self._add(call, point)

    def _at_most(self, direction: Vector, threshold: float) -> Dialogue[bool]:
        (call,) = yield [(self.oracle.index, {"direction": direction, "threshold": float(threshold)})]
        if call.reply["valid"] and np.array_equal(direction, self.plan["direction"]):
            self._yes = min(call, self._yes or call, key=lambda yes: yes.query["threshold"])
        return bool(call.reply["valid"])

    def _add(self, call: int, point: Vector) -> None:
        self.members[point.tobytes()] = Member(call, point)

    def _fault(self, fault: str) -> Stopped:
        return Stopped("failed", f"Oracle {self.oracle.name!r} {fault}.")

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.problem, self.oracle.variables)
