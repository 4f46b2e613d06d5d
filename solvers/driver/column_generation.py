"""Rounds for sets that answer only for directions: column generation (Dantzig and Wolfe).

Such a set is known from inside, as the hull of its members, and from outside, by its cuts. With v the model's least
value on the hull, the gap falls into two parts. From the bound up to v is what new members may gain, and a round spent
on it asks for one in the direction that the hull's LP names. From v up to the best value is what the other oracles have
yet to confirm, and a round spent on it takes the method's point into the hull and asks them there. The larger part goes
first.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from solvers.driver.cutting_planes import CuttingPlanes
from solvers.driver.examiner import Examiner
from solvers.problem.arrays import EPSILON, Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.reductions.support import Request, Support
from solvers.relaxation.restricted_master import Mixture, Prices, RestrictedMaster

MOST_FRUITLESS = 3


class ColumnGeneration:
    def __init__(self, examiner: Examiner, at_points: CuttingPlanes) -> None:
        self._examiner, self._at_points = examiner, at_points
        self.problem, self.relaxation = examiner.problem, examiner.relaxation
        self._sets = [reduction for reduction in examiner.reductions if isinstance(reduction, Support)]
        self._shares: list[dict[str, Any]] = []  # which members make up `point`; none in a round that asks for members
        self._combination: list[dict[str, Any]] = []  # which make up the best point
        self._hull: RestrictedMaster | None = None
        self._prices: Prices | None = None
        self._fruitless = 0  # rounds in a row that found neither a better member nor a better bound
        self._enough, self._scale = 0.0, 1.0  # the gain that matters in this round, and its directions' factor
        self._rejected = False  # whether the last round was at a point, which an oracle refused

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        relaxation = self.relaxation
        while True:
            reach = relaxation.box.reach
            self._solve_hull()
            if relaxation.box.reach > reach:
                relaxation.solve_lp()
                continue
            if (plan := self._at_points.plan_with(partial(self._choose, rng), rng)) is None:
                continue
            stalled = isinstance(plan, Outcome) and plan.status == "stalled"
            if not (stalled and relaxation.box_hides_bound and relaxation.widen()):
                return plan
            relaxation.solve_lp()

    def ask(self, x: Vector) -> Dialogue[None]:
        if self._shares:
            self._fruitless = 0
            trial = yield from self._at_points.try_point(x, others_count=False)
            self._rejected = not trial.accepted
            if self.relaxation.upper_bound < trial.previous:
                self._combination = self._shares
            return
        asking = [reduction for reduction in self._sets if reduction.plan]
        box_bound, before = self.relaxation.box_bound, [_reached(reduction) for reduction in asking]
        yield from self._examiner.examine([reduction.oracle for reduction in asking], x)
        self.relaxation.solve_lp()
        gains = [_reached(reduction) - reached for reduction, reached in zip(asking, before, strict=True)]
        gained = (
            self.relaxation.box_bound > box_bound + self._enough / 4
            or (np.array(gains) > self._scale * self._enough / 4).any()
        )
        self._fruitless = 0 if gained else self._fruitless + 1
        self._rejected = False

    def learn(self, calls: list[Call]) -> None:
        self._examiner.learn(calls)

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        self._examiner.recall(calls)  # only a mixture may be the incumbent, so that it comes with its combination

    def result(self) -> dict[str, Any]:
        estimated = {reduction.oracle.name for reduction in self._sets if reduction.probes}
        named = [share for share in self._combination if share["oracle"] not in estimated]
        return self._examiner.result() | ({"combination": named} if named else {})

    def state(self) -> dict[str, Any]:
        return self._at_points.state() | {"shares": self._shares, "combination": self._combination}

    def restore(self, state: Json) -> None:
        self._at_points.restore(state)
        self._shares, self._combination = state["shares"], state["combination"]
        if self._shares and state["point"] is not None:
            self._vouch_for(np.array(state["point"], float))

    def _solve_hull(self) -> None:
        self._hull = self._prices = None
        if not all(reduction.members for reduction in self._sets):
            return
        members = [np.array([member.point for member in reduction.members.values()]) for reduction in self._sets]
        self._hull = RestrictedMaster(self.relaxation, [reduction.oracle.index for reduction in self._sets], members)
        self._prices = self._hull.prices()
        if self._prices and self._prices.mixture and self._examiner.offer(self._adopt(self._prices.mixture)):
            self._combination = self._shares

    def _choose(self, rng: np.random.Generator) -> tuple[Vector, bool] | None:
        relaxation, prices = self.relaxation, self._prices
        for reduction in self._sets:
            reduction.plan = {}
        steps = [self._ask_for_members, self._ask_the_others]
        if prices and prices.mixture:
            inner, outer = relaxation.upper_bound - prices.value, prices.value - relaxation.box_bound
            if prices.value == -np.inf or (inner >= outer and not (self._rejected and relaxation.incumbent is None)):
                steps.reverse()
        choice = steps[0](rng) or steps[1](rng)
        self._forget_idle_members()
        return choice

    def _ask_for_members(self, rng: np.random.Generator) -> tuple[Vector, bool] | None:
        relaxation, prices = self.relaxation, self._prices
        if self._fruitless >= MOST_FRUITLESS or (self._hull and not prices):
            return None
        if prices is None:
            stake, enough = np.inf, relaxation.problem.stop.gap_allowed(0.0)
            costs = [-self.problem.cost[reduction.oracle.variables] for reduction in self._sets]
            directions = [
                (cost if cost.any() else np.ones(len(cost))) * (not reduction.members)
                for reduction, cost in zip(self._sets, costs, strict=True)
            ]
        elif prices.mixture is None:
            directions, stake, enough = prices.directions, prices.value, 0.9 * prices.value
        else:
            directions = [self._steadied(*pair) for pair in zip(self._sets, prices.directions, strict=True)]
            stake = prices.value - relaxation.box_bound
            unconfirmed = relaxation.upper_bound - prices.value if relaxation.incumbent is not None else 0.0
            enough = 0.4 * max(relaxation.problem.stop.gap_allowed(prices.value), unconfirmed)
        self._enough = enough / len(self._sets)
        self._scale = 2.0 ** -np.ceil(np.log2(abs(np.concatenate(directions)).max() or 1.0))  # which rounds nothing
        for reduction, direction in zip(self._sets, directions, strict=True):
            if direction.any():
                reduction.aim(self._request(reduction, self._scale * direction + 0.0, self._scale * stake), rng)
        self._shares = []
        return (relaxation.near, False) if any(reduction.plan for reduction in self._sets) else None

    def _steadied(self, reduction: Support, direction: Vector) -> Vector:
        """Among many members the LP's direction swings about, so it leans towards that of the best bound (Wentges)."""
        proof, cuts, oracle = self.relaxation.proof, self.relaxation.cuts, reduction.oracle
        lean = float(np.clip(len(reduction.members) / 20 - 0.5, 0.0, 0.8))
        if not lean or self._fruitless or oracle.kind != "optimization" or proof.bound == -np.inf:
            return direction
        own = proof.oracle == oracle.index
        multipliers = dict(zip(proof.call[own], proof.multiplier[own], strict=True))
        best = np.array([multipliers.get(call, 0.0) for call in cuts.call]) @ cuts.a
        return np.asarray(direction + lean * (best[oracle.variables] - direction))

    def _request(self, reduction: Support, direction: Vector, stake: float) -> Request:
        own = reduction.oracle.variables
        corners = np.sort(
            [direction * self.relaxation.box.lower[own], direction * self.relaxation.box.upper[own]], axis=0
        )
        low, high = corners.sum(axis=1)
        reached = _reached(reduction, direction)
        least = 64 * EPSILON * (abs(reached) if np.isfinite(reached) else high - low) + 1e-300
        return Request(direction, reached, stake, max(self._scale * self._enough, least), (low, high))

    def _ask_the_others(self, rng: np.random.Generator) -> tuple[Vector, bool] | None:
        relaxation, hull, prices = self.relaxation, self._hull, self._prices
        if not (hull and prices and prices.mixture) or len(self._sets) == len(self._examiner.reductions):
            return None
        x, proposed = self._at_points.proposal(rng) or (
            relaxation.near,
            False,
        )
        level = np.inf
        if relaxation.incumbent is not None:
            inner = relaxation.upper_bound - prices.value
            level = np.clip(relaxation.model.value(x), prices.value + 0.3 * inner, relaxation.upper_bound - 0.3 * inner)
        # A curved set accepts no point on the boundary of its cuts, and the nearest one may lie there.
        central = hull.center(level) if self._rejected else None
        for mixture in (central or hull.nearest(x, level), prices.mixture):
            if mixture and self._examiner.answers.unsettled(point := self._adopt(mixture)):
                return point, proposed
        return None

    def _adopt(self, mixture: Mixture) -> Vector:
        self._shares = [
            {"oracle": reduction.oracle.name, "call": abs(member.call), "tag": member.tag, "weight": weight}
            | ({"inherited": True} if member.call < 0 else {})
            for reduction, weights in zip(self._sets, mixture.weights, strict=True)
            for member, weight in zip(reduction.members.values(), weights.tolist(), strict=True)
            if weight
        ]
        self._vouch_for(mixture.x)
        return mixture.x

    def _vouch_for(self, x: Vector) -> None:
        for reduction in self._sets:
            self._examiner.answers.accept(reduction.oracle, x)

    def _forget_idle_members(self) -> None:
        """Keep the hull's LP small: drop the members that lie furthest behind in the latest direction."""
        prices, capacity = self._prices, 2 * self.problem.dimension + 200
        if not (prices and prices.mixture):
            return
        in_best = {share["call"] for share in self._combination}
        for reduction, direction, weights in zip(self._sets, prices.directions, prices.mixture.weights, strict=True):
            if len(reduction.members) > capacity:
                members = list(reduction.members.items())
                needed = (weights > 0) | [abs(member.call) in in_best for _, member in members]
                merit = np.where(needed, np.inf, [direction @ member.point for _, member in members])
                kept = np.argsort(-merit, kind="stable")[: max(3 * capacity // 4, needed.sum())]
                reduction.members = dict(members[index] for index in sorted(kept))


def _reached(reduction: Support, direction: Vector | None = None) -> float:
    direction = np.array(reduction.plan["direction"]) if direction is None else direction
    return max((float(direction @ member.point) for member in reduction.members.values()), default=-np.inf)
