"""All that is known about a problem: the working set of cuts, the best point, and the bound that they prove."""

from typing import Any

import numpy as np

from solvers.problem.arrays import Json, Vector, or_one, row_norms, scale_columns, stack
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem
from solvers.relaxation.master import Master, Optimum
from solvers.relaxation.model import Model
from solvers.relaxation.proof import Proof
from solvers.relaxation.search_box import SearchBox
from solvers.subproblems.interior import flattened
from solvers.subproblems.region import Region

MOST_ENTRIES = 8_000_000


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.box = SearchBox(problem)
        self.cuts = Cuts.none(problem.rows)
        self.model = Model(problem)
        self.incumbent: Vector | None = None  # the best point that every oracle accepted
        self.upper_bound = np.inf  # its value
        self.proof = Proof()  # the best bound so far
        self.box_bound = -np.inf  # a bound within the search box, for steering only
        self.vertex: Vector | None = None  # the LP's latest minimiser
        self.most_cuts = MOST_ENTRIES  # which a method that needs few may lower
        self.prices: Vector = np.zeros(0)  # the cuts' multipliers there
        self.lp_is_stale = False  # whether a round has passed since
        self._master: Master | None = None
        self._base: tuple[Region, int] | None = None  # a region, and how many cuts it accounts for
        self._region: Region | None = None

    @property
    def gap(self) -> float:
        """The gap that steers the search. It is the proved one unless the box is invented."""
        return self.upper_bound - self.box_bound

    @property
    def box_hides_bound(self) -> bool:
        """Whether the LP leans on an invented face, so that better points may lie beyond it."""
        return (
            self.proof.bound == -np.inf
            or self.box_bound - self.proof.bound > self.problem.stop.gap_allowed(self.box_bound) / 2
        )

    @property
    def near(self) -> Vector:
        """A point in the part of the space that matters."""
        return next(x for x in (self.incumbent, self.vertex, self.box.anchor) if x is not None)

    @property
    def region(self) -> Region:
        """The search box, the caller's constraints and the sets' cuts."""
        if self._region is None:
            self._base = base, counted = self._base or (self.explicit_region(), 0)
            newer = counted + np.flatnonzero(self.cuts.component[counted:] == SET)
            self._region = base.cut(self.cuts.a[newer], self.cuts.b[newer]) if len(newer) else base
        return self._region

    def below(self, level: float) -> Region:
        """The part of the region where the model is at most `level`."""
        if not np.isfinite(level):
            return self.region
        return self.region.cut(self.model.slopes, level - self.model.offsets)

    def add(self, cuts: Cuts) -> None:
        if not cuts.size:
            return
        components = len(self.model.weights)
        cuts = self.model.numbered(cuts)
        self.cuts = Cuts.join([self.cuts, cuts])
        self.model.rebuild(self.cuts)
        if (cuts.component == SET).any():
            self._region = None
        if len(self.model.weights) > components:
            self._master = None
        if self.cuts.size > self.capacity:
            self._prune()

    def keep(self, chosen: Vector) -> None:
        """Shrink the working set. The journal keeps the rest."""
        self.cuts = self.cuts.take(chosen)
        self.model.rebuild(self.cuts)
        self.reset()

    def loosen(self, amounts: Vector) -> None:
        """Move each cut outwards, and forget any bound that rested on where it was."""
        self.cuts, self.proof, self.box_bound = self.cuts._replace(b=self.cuts.b + amounts), Proof(), -np.inf
        self.keep(np.arange(self.cuts.size))

    def offer(self, x: Vector, value: float) -> bool:
        """Take a point that every oracle accepted, if it is the best so far."""
        if value >= self.upper_bound:
            return False
        self.incumbent, self.upper_bound = x, value
        if self.box.confines(x) and self.box_hides_bound:
            while self.box.confines(x) and self.widen():
                pass
        return True

    def end_round(self) -> None:
        self.lp_is_stale = True

    def solve_lp(self) -> None:
        """Solve the LP, and keep its proof if that is the best so far."""
        optimum, self.lp_is_stale = self._solve(), False
        if optimum is None:
            self.vertex = None
            return
        self.vertex, self.prices = optimum.vertex, optimum.duals
        if self.model.is_complete:
            self.box_bound = max(self.box_bound, optimum.box_bound)
            self.proof = max(self.proof, optimum.proof, key=lambda proof: proof.bound)

    def widen(self) -> bool:
        if not self.box.grow():
            return False
        self.box_bound = self.proof.bound
        self.reset()
        return True

    def flatten(self) -> bool:
        """Find the equations that were written as inequalities, which leave a centre no room."""
        region = flattened(self.region, self.near)
        changed = region is not self.region
        self._base, self._region = (region, self.cuts.size), region
        return changed

    def reset(self) -> None:
        """Forget what was derived from the cuts, so that it is derived and scaled afresh."""
        self._master = self._base = self._region = None

    @property
    def capacity(self) -> int:
        n, components = self.problem.dimension, len(self.model.weights)
        width = max(1, self.cuts.a.size // max(1, self.cuts.size))
        affordable = max(MOST_ENTRIES // width, 20 + 3 * components)
        return min(4 * n + 300 + 15 * components, affordable, self.most_cuts + 3 * components)

    def state(self) -> dict[str, Any]:
        upper = None if self.incumbent is None else self.upper_bound
        return {"best": self.incumbent, "upper": upper, "proof": self.proof.state(), "reach": self.box.reach}

    def restore(self, state: Json) -> None:
        if state["best"] is not None:
            self.incumbent, self.upper_bound = np.array(state["best"], float), state["upper"]
        self.proof = Proof.restore(state["proof"])
        self.box_bound = self.proof.bound
        self.box.resize(state["reach"])

    def _solve(self) -> Optimum | None:
        while True:
            if self._master is None:
                self._master = Master(self.problem, self.box, self.cuts, self.model.weights, self.near, self.gap)
            self._master = self._master.rescaled(self.cuts, self.near, self.gap)
            if optimum := self._master.solve(self.cuts, self.near):
                return optimum
            master, self._master = self._master, None
            proof, violation = master.refute(self.cuts, self.near)
            if self.incumbent is None and proof.bound == np.inf:
                self.proof = proof
                return None
            if self.incumbent is not None or violation < 1e-11 or not self.widen():
                return master.solve_loosely(self.cuts, self.near, 2 * violation + 1e-13)

    def explicit_region(self) -> Region:
        rows, low, high = self.problem.rows, self.problem.row_lower, self.problem.row_upper
        equal = np.flatnonzero(low == high)
        above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (high, low))
        a, b = stack([rows[above], -rows[below]]), np.concatenate([high[above], -low[below]])
        return Region(self.box.lower, self.box.upper, a, b, rows[equal], high[equal])

    def _prune(self) -> None:
        """Keep the newest cuts, those that the bound rests on, and those that pass closest to the best point."""
        cuts, kept = self.cuts, 3 * self.capacity // 4
        theta = np.append(self.model.components(self.near), 0.0)[cuts.component]
        slack = cuts.b + theta - cuts.a @ self.near
        distance = slack / or_one(row_norms(scale_columns(cuts.a, self.box.upper - self.box.lower)))
        distance[-kept // 3 :] = 0.0
        proof = set(zip(self.proof.call.tolist(), self.proof.position.tolist(), strict=True))
        distance[[label in proof for label in zip(cuts.call.tolist(), cuts.position.tolist(), strict=True)]] = -1.0
        self.keep(np.union1d(np.argsort(distance, kind="stable")[:kept], self.model.highest(self.near)))
