"""All that is known about a problem: the cut pool, the incumbent, and the bound that they prove."""

from typing import Any

import numpy as np

from solvers.problem.arrays import Json, Vector, or_one, row_norms, row_sizes, scale_columns
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem
from solvers.relaxation.bounding import better, bounds_from
from solvers.relaxation.flatness import Noise
from solvers.relaxation.master import Master, Optimum
from solvers.relaxation.model import Model
from solvers.relaxation.pool import CutPool
from solvers.relaxation.proof import Lagrangian, Proof
from solvers.relaxation.search_box import SearchBox
from solvers.subproblems.interior import flattened
from solvers.subproblems.region import Region

SMALL_LP = 5000  # coefficients
MOST_LOOKS = 5  # after which the oracles plainly mean their cuts, and the problem is infeasible
IDLE_SHARE = 0.1  # of the pool, before idle cuts are worth dropping


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.box = SearchBox(problem)
        self.pool = CutPool(problem.dimension)
        self.model = Model(problem)
        self.incumbent: Vector | None = None  # the best point that every oracle accepted
        self.upper_bound = np.inf  # its value
        self.proof = Proof()  # the best bound so far
        self.box_bound = -np.inf  # a bound within the search box, for steering only
        self.vertex: Vector | None = None  # the LP's latest minimiser
        self.prices: Vector = np.zeros(0)  # the cuts' multipliers there
        self.lp_is_stale = True  # whether anything was learned since it was solved
        self.is_flat = False  # whether the latest multipliers leave only noise pointing out of the search box
        self._looks = 0  # for a point between cuts that clash only within the tolerance
        self._marginal_refutation = Proof()  # by those cuts
        self._noise = Noise(slope=0.0, seen=False)
        self._master: Master | None = None
        self._base: tuple[Region, int] | None = None  # a region, and how many cuts it accounts for
        self._region: Region | None = None

    @property
    def cuts(self) -> Cuts:
        return self.pool.cuts

    @property
    def lp_is_small(self) -> bool:
        """Whether the LP costs about as little as a step does."""
        return bool(self.cuts.a.size + self.problem.rows.size + self.problem.dimension <= SMALL_LP)

    @property
    def gap_is_closed(self) -> bool:
        return self.is_near_bound(self.upper_bound)

    def is_near_bound(self, value: float) -> bool:
        return value - self.proof.bound <= self.problem.stop.gap_allowed(value)

    @property
    def reportable_bound(self) -> float:
        """A wide gap comes of values as far apart, which are exact only to the oracles' tolerance."""
        if self.gap_is_closed or self.incumbent is None:
            return self.proof.bound
        tolerance = max((oracle.tolerance for oracle in self.problem.functions), default=0.0)
        return self.proof.bound - tolerance * (self.upper_bound - self.proof.bound) if tolerance else self.proof.bound

    @property
    def gap(self) -> float:
        """The gap that steers the search. It is the proved one unless the box is invented."""
        return self.upper_bound - self.box_bound

    @property
    def _box_hides_bound(self) -> bool:
        """Whether an invented face limits the LP, so that better points may lie beyond it."""
        hidden = self.box_bound - self.proof.bound if self.proof.bound > -np.inf else np.inf
        return hidden > self.problem.stop.gap_allowed(self.box_bound) / 2 and not self.is_flat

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

    def slacks(self, x: Vector) -> Vector:
        """How far each linearisation lies below its component's model at x, and x within each set's cut."""
        theta = np.append(self.model.components(x), 0.0)[self.cuts.component]
        return np.asarray(self.cuts.b + theta - self.cuts.a @ x)

    def add(self, cuts: Cuts) -> None:
        if not cuts.size:
            return
        if not self.model.is_complete:
            self._master = None
        cuts = self.model.numbered(cuts)
        self.pool.add(cuts)
        self.lp_is_stale = True
        if self.box.is_invented:
            errors = self.problem.tolerances[cuts.oracle] * self.model.weights_of(cuts)
            self._noise = self._noise._replace(slope=max(self._noise.slope, (errors * row_sizes(cuts.a)).max()))
        self.model.rebuild(self.cuts)
        if (cuts.component == SET).any():
            self._region = None
        self._limit_pool()

    def note_noise(self) -> None:
        """An oracle's answers have shown that they are inexact."""
        self._noise = self._noise._replace(seen=True)

    def keep(self, chosen: Vector) -> None:
        """Shrink the pool. The journal keeps the rest."""
        self.pool.keep(chosen)
        self.model.rebuild(self.cuts)
        self.reset()

    def loosen(self, amounts: Vector, keep_proof: bool = False) -> None:
        """Move each cut outwards, and forget any bound that rested on where it was."""
        self.pool.loosen(amounts)
        self.lp_is_stale = True
        if not keep_proof:
            self.proof, self.box_bound = Proof(), -np.inf
        self.keep(np.arange(self.cuts.size))

    def offer(self, x: Vector, value: float) -> bool:
        """Take a point that every oracle accepted, if it is the best so far."""
        if value >= self.upper_bound:
            return False
        earlier, self.incumbent, self.upper_bound = self.upper_bound, x, value
        self.lp_is_stale = True
        if self.proof.reach is not None and self.refutes(self.proof.bound, self.proof.reach):
            self.proof, self.box_bound = Proof(), -np.inf  # it never claimed to hold out here
        if self._box_hides_bound or not self.box.contains(x):
            while self.box.confines(x) and self._widen():
                self.box.earlier_upper = earlier if earlier < np.inf else None
        return True

    def refutes(self, bound: float, reach: Vector) -> bool:
        """Whether the incumbent lies beyond a bound's reach, and is better than that bound by more than the gap."""
        beyond = self.incumbent is not None and (abs(self.incumbent) > reach).any()
        return bool(beyond and bound - self.upper_bound > self.problem.stop.gap_allowed(self.upper_bound))

    def solve_lp(self) -> None:
        """Solve the LP, and keep its proof if that is the best so far."""
        optimum, self.lp_is_stale = self._solve(), False
        if optimum is None:
            self.vertex = None
            return
        self.vertex, self.prices = optimum.vertex, optimum.duals[len(self.problem.row_lower) :]
        self.prove(optimum.duals, optimum.vertex, optimum.value)

    def prove(self, duals: Vector, x: Vector, value: float) -> None:
        """Keep what any subproblem's multipliers prove, if that is the best so far. It found `value` at x."""
        lagrangian = Lagrangian.of(self.problem, self.cuts, duals, self.model.weights)
        if self.model.is_complete and lagrangian.covers_components:
            bounds = bounds_from(lagrangian, x, value, self.box, self.near, self.upper_bound, self._noise)
            proof, box_bound, self.is_flat = bounds
            self.proof = better(self.proof, proof)
            self.box_bound = max(self.box_bound, box_bound)

    def stop_looking(self) -> None:
        """No query is left. If none was accepted between cuts that barely clash, then they do prove infeasibility."""
        if self.incumbent is None:
            self.proof = better(self.proof, self._marginal_refutation)

    def drop_idle_cuts(self, most_idle_rounds: int) -> None:
        """In batches, since whatever was derived from the cuts must then be derived again."""
        idle = self.pool.idle_rounds > most_idle_rounds
        if idle.sum() > IDLE_SHARE * len(idle):
            self.keep(np.union1d(np.flatnonzero(~idle), self.model.highest(self.near)))

    def look_further(self) -> bool:
        """Widen the search box if better points may lie beyond it, and solve the LP there."""
        if widened := self._box_hides_bound and self._widen():
            self.solve_lp()
        return widened

    def reach_out_to(self, x: Vector) -> None:
        while not self.box.contains(x) and self._widen():
            pass

    def _widen(self) -> bool:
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
        if changed and self.incumbent is None:
            # No room may mean no point at all, by a margin that is too small beside the box for the LP to notice.
            proof, _, box_is_empty = self._new_master().refute(self.cuts, self.near)
            if proof.bound == np.inf:
                self._take_refutation(proof)
            elif box_is_empty and self._widen():
                self.solve_lp()
        return changed

    def reset(self) -> None:
        """Forget what was derived from the cuts, so that it is derived and scaled afresh."""
        self._master = self._base = self._region = None

    def state(self) -> dict[str, Any]:
        upper = None if self.incumbent is None else self.upper_bound
        saved = {"best": self.incumbent, "upper": upper, "proof": self.proof.state()}
        return saved | {"reach": self.box.reach, "looks": self._looks}

    def restore(self, state: Json) -> None:
        if state["best"] is not None:
            self.incumbent, self.upper_bound = np.array(state["best"], float), state["upper"]
        self.proof = Proof.restore(state["proof"])
        self.box_bound = self.proof.bound
        self.box.resize(state["reach"])
        self._looks = state.get("looks", 0)

    def _solve(self) -> Optimum | None:
        while True:
            if self._master is None:
                self._master = self._new_master()
            self._master = self._master.rescaled(self.cuts, self.near, self.gap)
            if optimum := self._master.solve(self.cuts):
                return optimum
            master, self._master = self._master, None
            proof, violation, box_is_empty = master.refute(self.cuts, self.near)
            if self.incumbent is None and proof.bound == np.inf:
                if self._take_refutation(proof):
                    return None
                continue
            if self.incumbent is not None or not (box_is_empty and self._widen()):
                return master.solve_loosely(self.cuts, 2 * violation + 1e-13)

    def _new_master(self) -> Master:
        return Master(self.problem, self.box, self.cuts, self.model.weights, self.near, self.gap)

    def _take_refutation(self, refutation: Proof) -> bool:
        """Cuts that clash by less than their oracles' tolerance may be noise around a thin set: look there first."""
        cuts, y = self.cuts, refutation.multipliers_of(self.cuts)
        errors = self.problem.tolerances[cuts.oracle] * abs(cuts.b) * (y > 0)
        if self._looks >= MOST_LOOKS or refutation.clash >= y @ errors:
            self.proof = refutation
            return True
        self._looks += 1
        self._marginal_refutation = refutation
        self.loosen(errors * min(2 * refutation.clash / (y @ errors), 1.0))
        return False

    def explicit_region(self) -> Region:
        inequalities, _, equations, targets = self.problem.sides
        return Region(self.box.lower, self.box.upper, inequalities.a, inequalities.b, equations, targets)

    def _limit_pool(self) -> None:
        if self.cuts.size > (capacity := self.pool.capacity(len(self.model.weights))):
            self._prune(3 * capacity // 4)

    def _prune(self, kept: int) -> None:
        """Keep the newest cuts, those that the bound rests on, and those that pass closest to the best point."""
        cuts = self.cuts
        distance = self.slacks(self.near) / or_one(row_norms(scale_columns(cuts.a, self.box.upper - self.box.lower)))
        distance[-kept // 3 :] = 0.0
        distance[self.proof.multipliers_of(cuts) > 0] = -1.0
        self.keep(np.union1d(np.argsort(distance, kind="stable")[:kept], self.model.highest(self.near)))
