"""What oracles that answer for a direction d have in common.

Each tells something of the support function σ(d), the greatest d·y over the set. An upper bound on σ(d) is the cut
d·y ≤ σ(d). A member that attains it widens the hull of the members, all of which is feasible. Column generation chooses
the directions, so as to close the gap between those two. Where σ(d) is infinite, a ray takes the member's place.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from solvers.problem.arrays import Vector, read_vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import MEMBER, Finding, Verdict
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.base import Reduction

LEAST_TYPICAL = 1e-2  # entry of a direction; LP solvers commonly ignore costs under 1e-7
LARGEST_ENTRY = 1e12  # that scaling up may make
LEVEL = 1e-9  # a slope along a ray that is this small beside its terms is a subproblem's error
TILT = 1e-14  # of those terms, by which such a slope is made to fall
DUST = 1e-12  # an entry this small beside the largest is rounding


class Member(NamedTuple):
    call: int
    point: Vector
    tag: Any = None
    position: int = 0  # within its call's reply
    is_ray: bool = False  # if so, `point` is the ray


class Columns(NamedTuple):
    """What one oracle has given, as rows."""

    oracle: Oracle
    points: Vector
    rays: Vector

    @property
    def rows(self) -> Vector:
        return np.concatenate([self.points, self.rays])

    @property
    def is_point(self) -> Vector:
        return np.arange(len(self.points) + len(self.rays)) < len(self.points)


class Request(NamedTuple):
    """A direction worth asking about. The rest is in the units of direction·y."""

    direction: Vector
    reached: float  # by the hull so far; −∞ while it is empty
    stake: float  # how much further the cuts let the set reach, or must for the problem to be feasible
    enough: float  # a gain too small to matter
    span: tuple[float, float]  # of direction·y over the search box


class Support(Reduction):
    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self.members: dict[bytes, Member] = {}
        self.rays: dict[bytes, Member] = {}
        self.last_inexact: int | None = None  # the latest call, if it did not claim to give the best member

    @property
    def points(self) -> Vector:
        """The members, as rows."""
        return np.array([member.point for member in self.members.values()])

    @property
    def ray_rows(self) -> Vector:
        return np.array([ray.point for ray in self.rays.values()]).reshape(-1, self.size)

    @property
    def columns(self) -> Columns:
        return Columns(self.oracle, self.points, self.ray_rows)

    def rises_along_ray(self, direction: Vector) -> bool:
        rays = self.ray_rows
        return bool((rays @ direction > LEVEL * (abs(rays) @ abs(direction))).any())

    def tilted_from_rays(self, direction: Vector) -> Vector:
        """The direction is level along each ray in use. Rounding may make it rise, and the oracle repeat that ray."""
        rays = self.ray_rows
        slopes, terms = rays @ direction, abs(rays) @ abs(direction)
        level = np.flatnonzero((slopes > -TILT * terms) & (slopes <= LEVEL * terms) & (terms > 0))
        if not len(level):
            return direction
        # The least change that makes each of them fall, if any does: opposite rays allow none.
        return np.asarray(direction - np.linalg.lstsq(rays[level], (slopes + TILT * terms)[level])[0])

    def furthest(self, direction: Vector) -> Vector:
        points = self.points
        return np.asarray(points[(points @ direction).argmax()])

    def scale_for(self, direction: Vector) -> float:
        """1, so that the oracle sees the objective's own units, unless its solver would take those for zero.

        Shrinking a direction would be worse: beside one huge cost, all the others would fall under that tolerance.
        Any other factor is a power of two, which rounds nothing.
        """
        if not direction.any():
            return 1.0
        typical = min(_typical_entry(direction), _typical_entry(self.problem.cost[self.oracle.variables]))
        factor = min(1 / typical, LARGEST_ENTRY / abs(direction).max(), 1e300)
        return 1.0 if typical >= LEAST_TYPICAL or factor < 1 else float(2.0 ** np.ceil(np.log2(factor)))

    @abstractmethod
    def aim(self, request: Request, rng: np.random.Generator) -> None:
        """Set the plan for the next `examine`."""

    def read(self, call: Call) -> Finding:
        verdicts = []
        for index, entry in enumerate([call.reply, *call.reply.get("points", ())]):
            if entry.get("point") is not None:
                point = read_vector(entry["point"], self.size)
                self.members.setdefault(point.tobytes(), Member(call.number, point, entry.get("tag"), index))
                verdicts.append(Verdict(call.number, point, MEMBER))
        return Finding(call.oracle, self._set_cuts(call.number, self.cite(call, 0)), verdicts)

    def examine(self, x: Vector) -> Dialogue[Finding | None]:
        yield [(self.oracle.index, self.plan | {"direction": np.array(self.plan["direction"])})]
        return None

    def _below_threshold(self, call: Call) -> list[dict[str, Any]]:
        direction = read_vector(call.query["direction"], self.size)
        return [{"tag": None, "a": direction.tolist(), "b": float(call.query["threshold"])}]


def _typical_entry(vector: Vector) -> float:
    sizes = abs(vector)
    return float(np.quantile(sizes[sizes > DUST * sizes.max()], 0.5, method="lower")) if sizes.any() else np.inf
