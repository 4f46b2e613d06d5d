"""A job's `combination`: the answers that make up a point, with their weights."""

from typing import Any

from solvers.problem.arrays import Vector
from solvers.problem.problem import Oracle
from solvers.reductions.optimization import Optimization
from solvers.reductions.support import Member, Support

Share = dict[str, Any]


def share(oracle: Oracle, answer: Member, weight: float) -> Share:
    usual = {"oracle": oracle.name, "call": abs(answer.call), "tag": answer.tag, "weight": float(weight)}
    unusual = {"index": answer.position, "ray": answer.is_ray, "inherited": answer.call < 0}
    return usual | {name: value for name, value in unusual.items() if value}


def mixture_shares(reduction: Support, weights: Vector) -> list[Share]:
    """From the weights of its members and then of its rays. With `copies`, two of those may be one answer."""
    shares: dict[tuple[bool, bytes], Share] = {}
    for member, weight in zip([*reduction.members.values(), *reduction.rays.values()], weights, strict=True):
        if weight:
            answer, copies = reduction.origin(member) if isinstance(reduction, Optimization) else (member, 1.0)
            entry = shares.setdefault((answer.is_ray, answer.point.tobytes()), share(reduction.oracle, answer, 0.0))
            entry["weight"] += float(copies * weight)
    return [entry for entry in shares.values() if entry["weight"]]
