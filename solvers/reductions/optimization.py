"""An optimization oracle gives a member p that maximises d·y, and with it the cut d·y ≤ d·p.

One that stops early gives its own `bound` in place of d·p, and a heuristic gives no cut at all. Where the set is
unbounded, it gives a ray r with d·r > 0: any member plus any multiple of r is a member.
"""

from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import MEMBER, Finding, Verdict
from solvers.reductions.support import Member, Request, Support

FAR = 1e3  # times a member's size, for the point along a ray that stands for it when answers are compared


class Optimization(Support):
    def aim(self, request: Request, rng: np.random.Generator) -> None:
        self.plan = {"direction": request.direction}

    def read(self, call: Call) -> Finding:
        compared = len(self.rays) if self.members else 0
        finding = super().read(call)
        self.last_inexact = call.number if self._gap(call) > 0 else None
        if "ray" in call.reply:
            ray = read_vector(call.reply["ray"], self.size)
            self.rays.setdefault(ray.tobytes(), Member(call.number, ray, call.reply.get("tag"), is_ray=True))
        if self.members:
            finding.verdicts += map(self._far_along, list(self.rays.values())[compared:])
        return finding

    def agree(self, old: Call, new: Call) -> bool:
        """Each answer puts the greatest d·y in a range, and the two must meet."""
        (old_low, old_high), (new_low, new_high) = self._range(old), self._range(new)
        if "ray" in old.reply or "ray" in new.reply:
            return old_high == new_high
        sizes = sum(abs(self._point(call)) for call in (old, new)) + self.problem.unit_sizes[self.oracle.variables]
        apart = max(old_low - new_high, new_low - old_high, 0.0)
        return self._close(apart, 0.0, abs(self._direction(old)) @ sizes)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        _, bound = self._range(call)
        cut = {"tag": call.reply.get("tag"), "a": self._direction(call).tolist(), "b": bound}
        return [cut] if bound < np.inf else []

    def _range(self, call: Call) -> tuple[float, float]:
        """Of the greatest d·y. The upper end is rounded outwards."""
        if "ray" in call.reply:
            return np.inf, np.inf
        direction, point = self._direction(call), self._point(call)
        reached = float(direction @ point.astype(np.longdouble))
        best = reached + EPSILON * float(abs(direction) @ abs(point))
        bound = call.reply.get("bound", best)
        return reached, np.inf if bound is None else max(bound, best)

    def _gap(self, call: Call) -> float:
        """Between its member and its bound, beyond the oracle's tolerance."""
        if "bound" not in call.reply or "ray" in call.reply:
            return 0.0
        reached, bound = self._range(call)
        return bound - reached - max(self.oracle.tolerance, 4 * EPSILON) * abs(reached)

    def _far_along(self, ray: Member) -> Verdict:
        start = next(iter(self.members.values())).point
        length = FAR * max(abs(start).max(), 1.0) / abs(ray.point).max()
        return Verdict(ray.call, start + length * ray.point, MEMBER)

    def _direction(self, call: Call) -> Vector:
        return read_vector(call.query["direction"], self.size)

    def _point(self, call: Call) -> Vector:
        return read_vector(call.reply["point"], self.size)
