"""The pricing rounds of column generation: which direction each set is asked about, and what that gained."""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.checks.slips import call_name
from solvers.columns import lagrangian_dual
from solvers.columns.restricted_master import Prices
from solvers.problem.arrays import EPSILON, Json, Vector
from solvers.problem.calls import Dialogue
from solvers.problem.outcomes import Outcome
from solvers.reductions.support import Request, Support

MOST_FRUITLESS = 3  # rounds in a row that find neither a better member nor a better bound
MOST_FRUITLESS_INEXACT = 6  # a heuristic pricer may turn to an exact solve after a few failures
WORTHWHILE = 0.4  # of the allowed gap: a member that gains less may be missed
FRUITFUL = 0.25  # of that, for a round to count as a gain
FEASIBILITY_AIM = 0.9  # of the least violation, for a member sought to remove it
# Among many members the restricted master's direction jumps about, so it is averaged with the best bound's (Wentges).
SMOOTHED_FROM, MEMBERS_TO_FULL, MOST_SMOOTHING = 10, 20, 0.8
JITTER = 1e-9  # of a direction that was declined; tenfold more for each further decline, up to MOST_JITTER
MOST_JITTER = 0.1


class Pricing:
    def __init__(self, examiner: Examiner, sets: list[Support]) -> None:
        self._examiner, self._sets = examiner, sets
        self._problem, self._relaxation = examiner.problem, examiner.relaxation
        linked = lagrangian_dual.with_demands_as_rows(self._problem)
        self._dual = lagrangian_dual.LagrangianDual(linked, sets) if lagrangian_dual.suits(linked) else None
        self._fruitless = 0
        self._declines = 0  # rounds in a row that ended so
        self._enough = 0.0  # the gain that matters in this round, for each set
        self._scales = [1.0] * len(sets)  # of each direction sent, over that in the objective's units

    @property
    def by_dual(self) -> bool:
        """Whether the Lagrangian dual chooses the directions, and not the restricted master."""
        return self._dual is not None and not self._dual.is_finished

    def clear(self) -> None:
        for reduction in self._sets:
            reduction.plan = {}

    def renew_patience(self) -> None:
        self._fruitless = 0

    def aim_by_dual(self, rng: np.random.Generator) -> bool:
        """Plan a round, if the dual has prices to try."""
        assert self._dual is not None
        if (direction := self._dual.propose(rng)) is None:
            return False
        self._plan([direction[reduction.oracle.variables] for reduction in self._sets], np.inf, rng)
        return True

    def aim(self, prices: Prices | None, rng: np.random.Generator) -> bool:
        """Plan a round at the restricted master's prices, if worthwhile. It has none until each set has a member."""
        relaxation, stop = self._relaxation, self._problem.stop
        if self._fruitless >= self._patience:
            return False
        if prices is None:
            directions = [-self._problem.cost[each.oracle.variables] * (not each.members) for each in self._sets]
            stake, enough = np.inf, stop.gap_allowed(0.0)
        elif prices.mixture is None:
            directions = prices.directions
            stake, enough = prices.value, FEASIBILITY_AIM * prices.value
        else:
            directions = [self._smoothed(*pair) for pair in zip(self._sets, prices.directions, strict=True)]
            unconfirmed = 0.0 if relaxation.incumbent is None else relaxation.upper_bound - prices.value
            stake = prices.value - relaxation.box_bound
            enough = WORTHWHILE * max(stop.gap_allowed(prices.value), unconfirmed)
        self._enough = enough / len(self._sets)
        return self._plan(directions, stake, rng)

    def ask(self, x: Vector) -> Dialogue[None]:
        relaxation, by_dual = self._relaxation, self.by_dual
        asked = [(each, scale) for each, scale in zip(self._sets, self._scales, strict=True) if each.plan]
        box_bound, before = relaxation.box_bound, [_reached(reduction) for reduction, _ in asked]
        newest, rays = relaxation.cuts.call.max(initial=0), self._ray_count
        if self._dual and by_dual:
            self._dual.recall_columns()
        yield from self._examiner.examine([reduction.oracle for reduction, _ in asked], x)
        self._declines = 0
        if by_dual:
            self._prove_by_dual(newest)
            return
        relaxation.solve_lp()
        gains = [(_reached(each) - reached) / scale for (each, scale), reached in zip(asked, before, strict=True)]
        gained = any(gain > FRUITFUL * self._enough for gain in (relaxation.box_bound - box_bound, *gains))
        self._fruitless = 0 if gained or self._ray_count > rays else self._fruitless + 1

    def give_up(self) -> None:
        self._declines += 1

    def inexact_stall(self) -> Outcome | None:
        """Why the gap stays open, if an oracle's last answer did not claim to be the best."""
        for reduction in self._sets:
            if reduction.last_inexact is not None:
                return Outcome(
                    "stalled",
                    f"Oracle {reduction.oracle.name!r} finds no better point, but its `bound` in "
                    f"{call_name(reduction.last_inexact)} does not rule one out. To close the gap, have it solve "
                    "exactly and resume the job; or resume with a larger gap in `stop`.",
                )
        return None

    def state(self) -> dict[str, Any]:
        """A job that stalled for want of new members may try again when it resumes."""
        counts = {
            "fruitless": self._fruitless % self._patience,
            "declines": self._declines,
            "enough": float(self._enough),
        }
        return counts | {"scales": list(self._scales), "dual": self._dual and self._dual.state()}

    def restore(self, state: Json) -> None:
        """A job that an earlier release began goes on at the restricted master's prices."""
        if state:
            self._fruitless, self._declines = state["fruitless"], state["declines"]
            self._enough, self._scales = state["enough"], list(state["scales"])
        if self._dual and state.get("dual"):
            self._dual.restore(state["dual"])
        else:
            self._dual = None

    @property
    def _patience(self) -> int:
        is_inexact = any(reduction.last_inexact is not None for reduction in self._sets)
        return MOST_FRUITLESS_INEXACT if is_inexact else MOST_FRUITLESS

    @property
    def _ray_count(self) -> int:
        return sum(len(reduction.rays) for reduction in self._sets)

    def _plan(self, directions: list[Vector], stake: float, rng: np.random.Generator) -> bool:
        self.clear()
        jitter = min(JITTER * 10.0 ** (self._declines - 1), MOST_JITTER) if self._declines else 0.0
        for index, (reduction, direction) in enumerate(zip(self._sets, directions, strict=True)):
            if not direction.any() and not reduction.members:
                direction = np.ones(len(direction))
            if reduction.rays:
                # Any member is best for the direction 0, and rays are of no use until there is one.
                direction = reduction.tilted_from_rays(direction) if reduction.members else 0 * direction
            if jitter:
                direction = direction * (1 + jitter * rng.uniform(-1, 1, len(direction)))
            if direction.any() or not reduction.members:
                self._scales[index] = scale = reduction.scale_for(direction)
                reduction.aim(
                    self._request(reduction, scale * direction + 0.0, scale * stake, scale * self._enough), rng
                )
        return any(reduction.plan for reduction in self._sets)

    def _request(self, reduction: Support, direction: Vector, stake: float, enough: float) -> Request:
        own, box = reduction.oracle.variables, self._relaxation.box
        low, high = np.sort([direction * box.lower[own], direction * box.upper[own]], axis=0).sum(axis=1)
        reached = _reached(reduction, direction)
        rounding = 64 * EPSILON * (abs(reached) if np.isfinite(reached) else high - low) + 1e-300
        return Request(direction, reached, stake, max(enough, rounding), (low, high))

    def _smoothed(self, reduction: Support, direction: Vector) -> Vector:
        proof, cuts, oracle = self._relaxation.proof, self._relaxation.cuts, reduction.oracle
        share = float(np.clip((len(reduction.members) - SMOOTHED_FROM) / MEMBERS_TO_FULL, 0.0, MOST_SMOOTHING))
        if not share or self._fruitless or oracle.kind != "optimization" or proof.bound == -np.inf:
            return direction
        own = cuts.take(np.flatnonzero(cuts.oracle == oracle.index))
        best = proof.multipliers_of(own) @ own.a
        return np.asarray(direction + share * (best[oracle.variables] - direction))

    def _prove_by_dual(self, newest_before: int) -> None:
        """The prices, with a multiplier of 1 on each of the round's cuts in the objective's units, cancel the cost."""
        assert self._dual is not None
        relaxation, cuts = self._relaxation, self._relaxation.cuts
        bound = self._dual.observe()
        if bound > relaxation.proof.bound:
            of_cuts = (cuts.call > newest_before) / np.array(self._scales)[cuts.oracle]
            of_rows = self._dual.constraint_duals()[: len(self._problem.row_lower)]  # a proof takes bounds as they are
            relaxation.prove(np.append(of_rows, of_cuts), relaxation.near, bound)


def _reached(reduction: Support, direction: Vector | None = None) -> float:
    """How far its members reach in a direction, by default the planned one."""
    direction = np.array(reduction.plan["direction"]) if direction is None else direction
    return float(direction @ reduction.furthest(direction)) if reduction.members else -np.inf
