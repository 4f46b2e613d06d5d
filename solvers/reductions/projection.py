"""A projection oracle gives the member p nearest to x, and with it a cut.

No member lies beyond p as seen from x, so (x − p)·y ≤ (x − p)·p for every member y. The further x lies
straight downhill from a member, the nearer p is to the optimum of a linear objective.
"""

from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, Vector, read_vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import MEMBER, Finding, Verdict
from solvers.problem.outcomes import Stopped
from solvers.reductions.base import Reduction
from solvers.relaxation.relaxation import Relaxation
from solvers.subproblems.dual_projection import nearest_point
from solvers.subproblems.region import Region

MOST_PASSES = 100
APART = (
    "Projections found no point that satisfies every set, the bounds and the constraints. Resume with the method auto, "
    "which finds one or proves that there is none."
)


class Projection(Reduction):
    _due = np.inf  # the gap below which another far point is worth a call

    def read(self, call: Call) -> Finding:
        x, nearest = self._points(call)
        cuts = self.cite(call, 0)
        verdicts = [Verdict(call.number, x, None if cuts else MEMBER)]
        if cuts:
            verdicts.append(Verdict(call.number, nearest, MEMBER))
        return Finding(call.oracle, self._set_cuts(call.number, cuts), verdicts)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        x, nearest = self._points(call)
        normal, own = x - nearest, self.oracle.variables
        size = np.maximum(abs(x), abs(nearest))
        # An iterative projection moves even a member a little, in a direction that means nothing.
        if (abs(normal) <= 1e-3 * self.oracle.tolerance * (size + self.problem.unit_sizes[own])).all():
            return []
        # Rounding in p tilts the normal, which matters more the further a member lies from p.
        reach = np.minimum((self.problem.upper - self.problem.lower)[own], 10 * (1 + size.max()))
        tilt = 2 * EPSILON * (size @ (reach + abs(normal)))
        length = abs(normal).max()
        return [{"tag": None, "a": (normal / length).tolist(), "b": float((normal @ nearest + tilt) / length)}]

    def agree(self, old: Call, new: Call) -> bool:
        (x, before), (_, after) = self._points(old), self._points(new)
        return self._close(before, after, (abs(x) + abs(before) + self.problem.unit_sizes[self.oracle.variables]).max())

    def suggest(self, relaxation: Relaxation, rng: np.random.Generator) -> Vector | None:
        """For a linear objective, the furthest point straight downhill from the best, while each halves the gap."""
        problem, x = self.problem, relaxation.box.anchor if relaxation.incumbent is None else relaxation.incumbent
        if problem.functions or not problem.cost.any() or relaxation.gap > self._due:
            self._due = 0.0
            return None
        self._due = min(relaxation.gap / 2, 1e300)
        falling = problem.cost != 0
        room = (x - np.where(problem.cost > 0, relaxation.box.lower, relaxation.box.upper))[falling] / problem.cost[
            falling
        ]
        return problem.admit(x - room.min() * problem.cost)

    def _points(self, call: Call) -> tuple[Vector, Vector]:
        return read_vector(call.query["x"], self.size), read_vector(call.reply["point"], self.size)


def projected(x: Vector, projections: list[Projection], region: Region) -> Dialogue[Vector]:
    """A point of the region and of all the sets that is no further than x from any other such point.

    One set inside the region takes one call. Otherwise the projections alternate, and the cuts that they leave behind
    make that converge quickly.
    """
    problem, content = projections[0].problem, set[int]()  # the oracles known to accept x
    for _ in range(MOST_PASSES):
        for projection in projections:
            oracle = projection.oracle
            if oracle.index in content:
                continue
            (call,) = yield [(oracle.index, {"x": x[oracle.variables]})]
            if (finding := projection.read(call)).cuts.size:
                region, x, content = region.cut(finding.cuts.a, finding.cuts.b), x.copy(), set()
                x[oracle.variables] = finding.verdicts[-1].point
            content.add(oracle.index)
            admitted = problem.admit(x)
            if admitted is None or not np.array_equal(admitted, x) or region.depth(x) > 1e-9:
                if (admitted := nearest_point(x, region)) is None:
                    raise Stopped("stalled", APART)
                x, content = admitted, set()
        if len(content) == len(projections):
            return x
    raise Stopped("stalled", APART)
