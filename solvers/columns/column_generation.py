"""Rounds for sets that answer only for directions: column generation (Dantzig and Wolfe).

Such a set is known from inside, as the hull of its members, and from outside, by its cuts. With v the model's least
value on the hull, the gap falls into two parts. From the bound up to v is what new members may gain, and a round spent
on it asks for one in the direction that the restricted master names. From v up to the incumbent is what the other
oracles have yet to confirm, and a round spent on it takes the method's point into the hull and asks them there. The
larger part goes first.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.combination import mixture_shares
from solvers.columns.pricing import Pricing
from solvers.columns.restricted_master import Mixture, Prices, RestrictedMaster
from solvers.methods.base import Method
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.outcomes import Outcome
from solvers.reductions.support import Support
from solvers.rounds.base import Rounds
from solvers.rounds.cutting_planes import Choice, CuttingPlanes

LEVEL_MARGIN = 0.3  # of the unconfirmed part of the gap, which a point must promise and must also leave
RETREAT = 0.3  # of the way from a declined mixture to a random one
SPARE_MEMBERS = 200  # that an oracle keeps, beyond two for each variable


class ColumnGeneration(Rounds):
    asks_anywhere = False

    def __init__(self, examiner: Examiner, method: Method) -> None:
        super().__init__(examiner, method)
        self._at_points = CuttingPlanes(examiner, method)
        self._relaxation = examiner.relaxation
        self._sets = [reduction for reduction in examiner.reductions if isinstance(reduction, Support)]
        self._pricing = Pricing(examiner, self._sets)
        self._shares: list[dict[str, Any]] = []  # the members that make up the round's point; none when pricing
        self._combination: list[dict[str, Any]] = []  # those that make up the incumbent
        self._master: RestrictedMaster | None = None
        self._prices: Prices | None = None
        self._rejected = False  # whether the last round was at a point, which an oracle refused

    @staticmethod
    def suits(examiner: Examiner, method: Method) -> bool:
        return any(isinstance(reduction, Support) for reduction in examiner.reductions)

    def plan(self, iteration: int, rng: np.random.Generator) -> Vector | Outcome:
        relaxation = self._relaxation
        while True:
            reach = relaxation.box.reach
            # While the dual steers, the restricted master only reports an incumbent, so it is solved ever more rarely.
            if not self._pricing.by_dual or iteration.bit_count() == 1:
                self._solve_master()
            if relaxation.box.reach > reach:
                relaxation.solve_lp()
                continue
            if (plan := self._at_points.plan_with(partial(self._choose, rng), rng)) is None:
                continue
            if not (isinstance(plan, Outcome) and plan.status == "stalled"):
                return plan
            if not relaxation.look_further():
                return self._pricing.inexact_stall() or plan

    def ask(self, x: Vector) -> Dialogue[None]:
        if not self._shares:
            yield from self._pricing.ask(x)
            self._rejected = False
            return
        self._pricing.renew_patience()
        trial = yield from self._at_points.try_point(x, others_count=False)
        self._rejected = not trial.accepted
        if self._relaxation.upper_bound < trial.previous:
            self._combination = self._shares

    def give_up(self, x: Vector) -> None:
        if self._shares:
            self._at_points.give_up(x)
        else:
            self._pricing.give_up()

    def recall(self, calls: Iterable[Call], seek_incumbent: bool = False) -> None:
        self._examiner.recall(calls)  # only a mixture may be the incumbent, so that it comes with its combination

    def result(self) -> dict[str, Any]:
        estimated = {reduction.oracle.name for reduction in self._sets if reduction.probes}
        named = [share for share in self._combination if share["oracle"] not in estimated]
        return self._examiner.result() | ({"combination": named} if named else {})

    def state(self) -> dict[str, Any]:
        own = {"shares": self._shares, "combination": self._combination, "pricing": self._pricing.state()}
        return self._at_points.state() | own

    def restore(self, state: Json) -> None:
        self._at_points.restore(state)
        self._pricing.restore(state.get("pricing", {}))
        self._shares, self._combination = state["shares"], state["combination"]
        if self._shares and state["point"] is not None:
            self._accept(np.array(state["point"], float))

    def _solve_master(self) -> None:
        self._master = self._prices = None
        if not all(reduction.members for reduction in self._sets):
            return
        self._master = RestrictedMaster(self._relaxation, [reduction.columns for reduction in self._sets])
        self._prices = self._master.prices(or_least_violation=not self._pricing.by_dual)
        if self._prices and self._prices.mixture and self._examiner.offer(self._adopt(self._prices.mixture)):
            self._combination = self._shares

    def _choose(self, rng: np.random.Generator) -> Choice | None:
        relaxation = self._relaxation
        if self._pricing.by_dual:
            if self._pricing.aim_by_dual(rng):
                self._shares = []
                return relaxation.near, False
            self._solve_master()
            if relaxation.gap_is_closed:
                return None
        self._pricing.clear()
        steps = [self._ask_for_members, self._ask_the_others]
        if (prices := self._prices) and prices.mixture:
            unconfirmed, unpriced = relaxation.upper_bound - prices.value, prices.value - relaxation.box_bound
            seeking_first_point = self._rejected and relaxation.incumbent is None
            if prices.value == -np.inf or (unconfirmed >= unpriced and not seeking_first_point):
                steps.reverse()
        choice = steps[0](rng) or steps[1](rng)
        self._forget_idle_members()
        return choice

    def _ask_for_members(self, rng: np.random.Generator) -> Choice | None:
        if (self._master and not self._prices) or not self._pricing.aim(self._prices, rng):
            return None
        self._shares = []
        return self._relaxation.near, False

    def _ask_the_others(self, rng: np.random.Generator) -> Choice | None:
        relaxation, master, prices = self._relaxation, self._master, self._prices
        if not (master and prices and prices.mixture) or len(self._sets) == len(self._examiner.reductions):
            return None
        x, proposed = self._at_points.proposal(rng) or (relaxation.near, False)
        level = np.inf
        if relaxation.incumbent is not None:
            margin = LEVEL_MARGIN * (relaxation.upper_bound - prices.value)
            level = np.clip(relaxation.model.value(x), prices.value + margin, relaxation.upper_bound - margin)
        # A curved set accepts no point on the boundary of its cuts, and the nearest one may lie there.
        central = master.center(level) if self._rejected else None
        for mixture in filter(None, (central or master.nearest(x, level), prices.mixture)):
            if self._at_points.backtracking.was_declined(mixture.x):
                mixture = master.perturbed(mixture, RETREAT, rng) or mixture
            if self._examiner.answers.unsettled(point := self._adopt(mixture)):
                return point, proposed
        return None

    def _adopt(self, mixture: Mixture) -> Vector:
        self._shares = [
            share
            for reduction, weights in zip(self._sets, mixture.weights, strict=True)
            for share in mixture_shares(reduction, weights)
        ]
        self._accept(mixture.x)
        return mixture.x

    def _accept(self, mixture: Vector) -> None:
        for reduction in self._sets:
            self._examiner.answers.accept(reduction.oracle, mixture)

    def _forget_idle_members(self) -> None:
        """Keep the restricted master small: drop the members that lie furthest behind in the latest direction."""
        prices, capacity = self._prices, 2 * self._relaxation.problem.dimension + SPARE_MEMBERS
        if not (prices and prices.mixture):
            return
        in_incumbent = {share["call"] for share in self._combination}
        for reduction, direction, weights in zip(self._sets, prices.directions, prices.mixture.weights, strict=True):
            if len(reduction.members) > capacity:
                members = list(reduction.members.items())
                needed = (weights[: len(members)] > 0) | [abs(member.call) in in_incumbent for _, member in members]
                merit = np.where(needed, np.inf, reduction.points @ direction)
                kept = np.argsort(-merit, kind="stable")[: max(3 * capacity // 4, needed.sum())]
                reduction.members = dict(members[index] for index in sorted(kept))
