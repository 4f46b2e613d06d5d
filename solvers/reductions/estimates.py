"""What the reductions that estimate their cuts have in common.

An estimated slope is a little off, which harms a cut more the further it reaches. But a cut need hold only where the
optimum may still be. So each one is relaxed by its error across the box around the points that may beat the best, and
that box shrinks with the gap. Estimates can't be read back from single calls, so they are kept in the snapshot.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.problem.arrays import Json, Vector
from solvers.problem.cuts import SET, Cuts, Verdict
from solvers.problem.outcomes import FATAL_EXCESS, Contradicted
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.base import Reduction
from solvers.reductions.domain import Domain
from solvers.relaxation.enclosure import Enclosure, enclosure
from solvers.relaxation.relaxation import Relaxation

LOOSENING = 10


class Estimate(NamedTuple):
    """level + slope·(y − point) is at most the function's value at y, or at most 0 for a member y."""

    call: int  # at `point`
    point: Vector
    slope: Vector
    level: float  # already relaxed
    error: float  # what may remain of its error, and how that grows, in each `extent` from the point
    extent: Vector


class Clash(NamedTuple):
    """The worst that an estimate passes one of the oracle's answers by, beyond its error."""

    relative: float
    amount: float
    distance: float  # in the estimate's extents
    witness: int


class Estimating(Reduction):
    probes = estimates = True

    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self.kept: dict[int, Estimate] = {}
        self.memory: dict[str, Any] = {"noise": 0.0}
        self._suggested_last = False
        self._enclosed: tuple[float, float, Enclosure] | None = None  # at which gap and search box

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.problem, self.oracle.variables)

    @abstractmethod
    def prepare(self, x: Vector, relaxation: Relaxation, rng: np.random.Generator) -> None:
        """Put in the plan whatever `examine` needs of what is known."""

    def suggest(self, relaxation: Relaxation, rng: np.random.Generator) -> Vector | None:
        """When the cuts' errors are what keeps the gap open, a point whose cut should shrink the box that they span."""
        # Every other round stays the method's.
        self._suggested_last = self.memory.pop("blurred", False) and not self._suggested_last
        if not self._suggested_last or relaxation.incumbent is None:
            return None
        remotest, self._enclosed = enclosure(relaxation, self.oracle.variables).remotest, None
        return self.problem.admit(relaxation.incumbent + 10 ** rng.uniform(-1.5, 0) * (remotest - relaxation.incumbent))

    def state(self) -> dict[str, Any]:
        return {"plan": self.plan, "memory": dict(self.memory), "kept": [list(cut) for cut in self.kept.values()]}

    def restore(self, state: Json) -> Cuts:
        self.plan, self.memory = state["plan"], dict(state["memory"])
        return self._keep(
            [
                Estimate(call, np.array(point), np.array(slope), level, error, np.array(extent))
                for call, point, slope, level, error, extent in state["kept"]
            ]
        )

    def review(self, relaxation: Relaxation, witnesses: Sequence[Verdict]) -> str | None:
        """Loosen any estimate that the oracle's own answers refute, and take less on trust. May return a warning."""
        labels = (
            source.call[source.oracle == self.oracle.index].tolist() for source in (relaxation.cuts, relaxation.proof)
        )
        in_use = set().union(*labels)
        self.kept = {call: cut for call, cut in self.kept.items() if call in in_use}
        if not self.kept or not witnesses:
            return None
        points = np.array([witness.point for witness in witnesses])
        values = np.array([witness.values for witness in witnesses]).sum(axis=1)
        clashes = [self._clash(cut, points, values) for cut in self.kept.values()]
        refuted = {call: clash for call, clash in zip(self.kept, clashes, strict=True) if clash.relative > 0}
        if not refuted:
            return None
        # The tilt that shows at the witness does more harm further out.
        self._loosen(relaxation, {call: LOOSENING * c.amount / min(c.distance, 1.0) for call, c in refuted.items()})
        worst = max(refuted, key=refuted.__getitem__)
        relative, amount, _, witness = refuted[worst]
        self.memory["noise"] = max(
            self.memory["noise"], min(max(100 * self.memory["noise"], 1e-13 * amount / relative), amount)
        )
        excess = relative / max(self.oracle.tolerance, 1e-15)
        if excess <= 1:
            return None
        # One blunder may be the estimate's fault. If an estimate made since then blunders too, it is the oracle's.
        again = worst > self.memory.get("warned", np.inf)
        if excess > FATAL_EXCESS:
            self.memory.setdefault("warned", max(self.kept))
        message = (
            f"Oracle {self.oracle.name!r} contradicts itself: the cut estimated around call {worst} rules out the "
            f"answer of call {abs(witnesses[witness].call)}, by {amount:.3g}, and was loosened. Either the "
            f"{'function is not convex (concave, when maximising)' if self.oracle.is_function else 'set is not convex'}"
            ", or the answers are noisy. If they are merely approximate, raise its `tolerance`."
        )
        if again and excess > FATAL_EXCESS:
            raise Contradicted(message)
        return message

    def follow_box(self, relaxation: Relaxation) -> None:
        """When the search box grows, so does the error of each cut whose extent that box had limited."""
        before, self.memory["reach"] = self.memory.get("reach", np.inf), relaxation.box.reach
        if (growth := relaxation.box.reach / before) <= 1:
            return
        confined = {call: cut for call, cut in self.kept.items() if cut.extent.max(initial=0.0) > before / 4}
        for call, cut in confined.items():
            self.kept[call] = cut._replace(error=growth * cut.error, extent=growth * cut.extent)
        self._loosen(relaxation, {call: (growth - 1) * cut.error for call, cut in confined.items()})
        relaxation.solve_lp()

    def _loosen(self, relaxation: Relaxation, amounts: dict[int, float]) -> None:
        for call, amount in amounts.items():
            self.kept[call] = self.kept[call]._replace(level=self.kept[call].level - amount)
        relaxation.loosen(np.array([amounts.get(call, 0.0) for call in relaxation.cuts.call.tolist()]))

    def _clash(self, cut: Estimate, points: Vector, values: Vector) -> Clash:
        offsets = points - cut.point
        distances = (abs(offsets[:, self.domain.free]) / cut.extent).max(axis=1, initial=1e-6)
        terms = abs(values) + abs(cut.level) + (abs(points) + abs(cut.point)) @ abs(cut.slope)
        passed = (
            cut.level + offsets @ cut.slope - values - cut.error * np.maximum(distances, 1) - 2 * self.memory["noise"]
        )
        relative = passed / (terms + 1e-300) - 1e-13
        worst = int(relative.argmax())
        return Clash(float(relative[worst]), float(passed[worst]), float(distances[worst]), worst)

    def _enclosure(self, relaxation: Relaxation) -> Enclosure:
        """An old one still holds the optimum, so the more LPs a new one takes, the longer the old one serves."""
        gap, reach, box = self._enclosed or (np.inf, 0.0, None)
        if box is None or reach != relaxation.box.reach or not gap / (1 + self.size / 10) < relaxation.gap <= gap:
            box = enclosure(relaxation, self.oracle.variables)
            self._enclosed = relaxation.gap, relaxation.box.reach, box
        return box

    def _extent(self, x: Vector) -> Vector:
        """How far from x the optimum may lie along each free variable."""
        low, high = (np.array(self.plan[side]) for side in ("lower", "upper"))
        extent = np.maximum(abs(high - x), abs(x - low))
        return np.asarray(np.maximum(extent, 1e-10 * (abs(x) + self.problem.unit_sizes[self.oracle.variables])))[
            self.domain.free
        ]

    def _spread(self, slope: Vector) -> Vector:
        """A slope on the free variables, as one on all the oracle's."""
        return np.bincount(self.domain.free, slope, self.size)

    def _keep(self, cuts: Sequence[Estimate]) -> Cuts:
        self.kept |= {cut.call: cut for cut in cuts}
        parts = [Cuts.none(self.problem.dimension)]
        for cut in cuts:
            line = self._linearisations(cut.call, cut.point, np.array([cut.level]), self._matrix([cut.slope]))
            parts.append(line if self.oracle.is_function else line._replace(component=np.array([SET])))
        return Cuts.join(parts)
