"""An optimization oracle gives a member p that maximises d·y, and with it the cut d·y ≤ d·p.

One that stops early gives its own `bound` in place of d·p, and a heuristic gives no cut at all. Where the set is
unbounded, it gives a ray r with d·r > 0: any member plus any multiple of r is a member.

With `copies`, the job's set is that of the sums of k members, for any k from L to U. Its hull is spanned by L·p and U·p
over the members p, so those are what the rest of the solver sees, and the cut is d·y ≤ max(L·d·p, U·d·p). Where U is
infinite, p itself is a ray, and there is a cut only if d·p ≤ 0.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import MEMBER, Finding, Verdict
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.support import Member, Request, Support

FAR = 1e3  # times a member's size, for the point along a ray that stands for it when answers are compared


class Optimization(Support):
    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self._origins: dict[tuple[bool, bytes], tuple[Member, float]] = {}  # of those that are multiples of an answer
        self._shortfall = 0.0  # the latest call's gap beside its direction, if that alone cost the call its cut

    def aim(self, request: Request, rng: np.random.Generator) -> None:
        self.plan = {"direction": request.direction}

    def answered(self, call: Call) -> Iterator[Member]:
        """A reply's members and ray, as the oracle gave them."""
        for position, entry in enumerate([call.reply, *call.reply.get("points", ())]):
            if entry.get("point") is not None:
                yield Member(call.number, read_vector(entry["point"], self.size), entry.get("tag"), position)
        if "ray" in call.reply:
            yield Member(call.number, read_vector(call.reply["ray"], self.size), call.reply.get("tag"), is_ray=True)

    def origin(self, member: Member) -> tuple[Member, float]:
        """The answer behind one of `members` or `rays`, and how many copies of it that is."""
        return self._origins.get((member.is_ray, member.point.tobytes()), (member, 1.0))

    def read(self, call: Call) -> Finding:
        compared = len(self.rays) if self.members else 0
        finding = Finding(call.oracle, self._set_cuts(call.number, self.cite(call, 0)))
        for answer in self.answered(call):
            for copies in [1.0] if answer.is_ray else sorted(set(self.oracle.copies)):
                member = self._keep(answer, copies)
                if copies and not member.is_ray:
                    finding.verdicts.append(Verdict(call.number, member.point, MEMBER))
        if self.members:
            finding.verdicts += map(self._far_along, list(self.rays.values())[compared:])
        self.last_inexact = call.number if self._gap(call) > 0 else None
        reached, bound = self._range(call)
        is_short = self.oracle.copies[1] == np.inf and reached <= 0 < bound < np.inf
        self._shortfall = (bound - reached) / (abs(self._direction(call)).max() or 1.0) if is_short else 0.0
        return finding

    def tilted_from_rays(self, direction: Vector) -> Vector:
        """Unlimited copies need a `bound` of at most 0. So after one above it, members are made dearer (Farley)."""
        cost = self.problem.cost[self.oracle.variables]
        if self._shortfall and (costs := self.ray_rows @ cost).max() > 0:
            direction = direction - 2 * self._shortfall * abs(direction).max() / costs[costs > 0].min() * cost
        return super().tilted_from_rays(direction)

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
        copies = max(self.oracle.copies) if bound > 0 else min(self.oracle.copies)
        if bound == np.inf or copies == np.inf:
            return []
        cut = {"tag": call.reply.get("tag"), "a": self._direction(call).tolist(), "b": bound}
        if copies == 1:
            return [cut]
        return [cut | {"b": copies * bound + 2 * EPSILON * abs(copies * bound), "copies": int(copies)}]

    def _keep(self, answer: Member, copies: float) -> Member:
        """The sum of so many copies of an answer. Infinitely many make a ray."""
        if copies == 1:
            member = answer
        elif copies < np.inf:
            member = answer._replace(point=copies * answer.point + 0.0)
        else:
            member, copies = answer._replace(is_ray=True), 1.0
        kept, key = self.rays if member.is_ray else self.members, member.point.tobytes()
        if key not in kept and (member.point.any() or not member.is_ray):
            kept[key] = member
            if self.oracle.copies != (1, 1):
                self._origins[member.is_ray, key] = answer, copies
        return member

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
