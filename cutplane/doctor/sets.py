"""Whether answers describe one convex set.

Whatever its kind, an oracle names members and half-spaces, and every member must lie in every half-space.
A `rounding` is how far a number may be from the one that the oracle computed, if it prints few digits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutplane.doctor.findings import Finding, beyond, contradiction, show
from cutplane.doctor.interview import Exchange, Interview
from cutplane.doctor.region import Array
from cutplane.models import FUNCTION_KINDS, Kind, Oracle
from cutplane.protocol.digits import EXACT, Digits

FAR = 1e3  # times a member's size, for the point along a ray that stands for it


class Member(NamedTuple):
    point: Array
    source: str
    rounding: Array | float = 0.0


class HalfSpace(NamedTuple):
    a: Array
    b: float
    exchange: Exchange
    rounding_of_a: Array | float = 0.0
    rounding_of_b: Array | float = 0.0


def diagnose(
    interview: Interview, oracle: Oracle, promised_member: Array | None, digits: Digits = EXACT
) -> Iterator[Finding]:
    by_thresholds = oracle.kind in ("violation", "validity")
    if by_thresholds and (flipped := list(_flipped_thresholds(interview))):
        yield from flipped
        return
    members = [member for exchange in interview.transcript for member in _members(exchange, oracle.kind, digits)]
    members += _along_rays(interview, members[0], digits) if members else []
    halves = [half for exchange in interview.transcript for half in _half_spaces(exchange, oracle.kind, digits)]
    findings = list(_members_outside(members, halves, oracle)) if members and halves else []
    if by_thresholds:
        findings = findings or list(_sums_reach_too_far(interview))
    # Given cuts, a hole is real only if one of them removes a member; otherwise it is rounding on a face.
    elif not halves or any(finding.fatal for finding in findings):
        findings += _holes(interview)
    if not findings and promised_member is not None and oracle.kind not in FUNCTION_KINDS:
        findings += _false_promise(promised_member, interview, halves, oracle.tolerance)
    yield from findings


def _members(exchange: Exchange, kind: Kind, digits: Digits) -> Iterator[Member]:
    if kind in ("separation", "membership", "subgradient") and exchange.accepted:
        yield Member(exchange.vector, f"accepted in call {exchange.call}")
    if (point := exchange.point) is not None:
        yield Member(point, f"returned in call {exchange.call}", digits.error(point))
    for other in exchange.other_points:
        yield Member(other, f"among the `points` of call {exchange.call}", digits.error(other))


def _along_rays(interview: Interview, start: Member, digits: Digits) -> Iterator[Member]:
    for exchange in interview.transcript:
        if (ray := exchange.ray) is not None:
            length = FAR * max(np.abs(start.point).max(), 1.0) / np.abs(ray).max()
            rounding = start.rounding + length * digits.error(ray)
            yield Member(start.point + length * ray, f"on the `ray` of call {exchange.call}", rounding)


def _half_spaces(exchange: Exchange, kind: Kind, digits: Digits) -> Iterator[HalfSpace]:
    vector, point = exchange.vector, exchange.point
    yield from (HalfSpace(a, b, exchange, digits.error(a), digits.error(b)) for a, b in exchange.cuts)
    if kind in ("violation", "validity") and exchange.nothing_reaches:
        yield HalfSpace(vector, exchange.query["threshold"], exchange)
    if point is None:
        return
    error = digits.error(point)
    if kind == "optimization" and (support := exchange.support) is not None:
        yield HalfSpace(vector, support, exchange, 0.0, np.abs(vector) @ error + digits.error(support))
    # The way from a projection back to x is a normal, unless it is so short that rounding chose its direction.
    elif kind == "projection" and not np.allclose(vector, point, rtol=1e-4, atol=1e-4):
        normal = vector - point
        yield HalfSpace(normal, float(normal @ point), exchange, error, (np.abs(normal) + np.abs(point)) @ error)


def _excess(members: list[Member], halves: list[HalfSpace]) -> Array:
    """By how much each member (a column) breaks each half-space (a row), relative to the size of the terms."""
    points = np.array([member.point for member in members]).T
    normals, sides = np.array([half.a for half in halves]), np.array([[half.b] for half in halves])
    of_points = np.array([np.broadcast_to(member.rounding, len(points)) for member in members]).T
    of_normals = np.array([np.broadcast_to(half.rounding_of_a, len(points)) for half in halves])
    of_sides = np.array([[half.rounding_of_b] for half in halves])
    rounding = of_normals @ (np.abs(points) + of_points) + np.abs(normals) @ of_points + of_sides
    scale = np.abs(normals) @ np.abs(points) + np.abs(sides) + np.abs(normals).max(axis=1, keepdims=True)
    return np.asarray(beyond(normals @ points - sides, rounding) / np.maximum(scale, np.finfo(float).tiny))


def _members_outside(members: list[Member], halves: list[HalfSpace], oracle: Oracle) -> Iterator[Finding]:
    excess = _excess(members, halves)
    row, column = np.unravel_index(excess.argmax(), excess.shape)
    if (size := float(excess[row, column])) <= oracle.tolerance:
        return
    (a, b, exchange, *_), member = halves[row], members[column]
    call, query, other = exchange.call, show(exchange.vector), f"{show(member.point)}, {member.source}"
    match oracle.kind:
        case "optimization" if excess.min() >= -oracle.tolerance:
            name = "flipped sign"
            text = "Every point minimises direction·y, but it must maximise it. Negate the direction."
        case "optimization":
            name = "not the best point"
            text = (
                f"For the direction {query}, call {call} says that no member scores above {b:.6g}, but {other}, "
                f"scores {a @ member.point:.6g}. An oracle that may miss the best point must send a `bound`: its "
                "solver's own, or null for a heuristic."
            )
        case "projection":
            name = "not the nearest point"
            text = (
                f"Call {call} projected {query} to {show(exchange.vector - a)}, but a step from there towards "
                f"{other}, comes nearer. Either the projection is not Euclidean and exact, or the set is not convex."
            )
        case "violation":
            name = "missed point"
            text = (
                f"Call {call} found no member that reaches {b:.6g} in the direction {query}, but {other}, reaches "
                f"{a @ member.point:.6g}."
            )
        case _:
            name = "cut removes an accepted point"
            text = (
                f"Call {call} returned the cut a = {show(a)}, b = {b:.6g}, but {other}, has a·y = "
                f"{a @ member.point:.6g}. A cut must hold for every member: either b is too small, a is wrong, "
                "or the set is not convex."
            )
    yield contradiction(name, text, size, oracle.tolerance)


def _holes(interview: Interview) -> Iterator[Finding]:
    for start, between, end in interview.triples:
        if start.accepted and end.accepted and not between.accepted:
            yield Finding(
                "not convex",
                f"Calls {start.call} and {end.call} accepted {show(start.vector)} and {show(end.vector)}, but call "
                f"{between.call} rejected {show(between.vector)}, which lies between them. The set must be convex; "
                "if it is, check that `feasible` is not inverted.",
            )
            return


def _false_promise(point: Array, interview: Interview, halves: list[HalfSpace], tolerance: float) -> Iterator[Finding]:
    calls = [each.call for each in interview.transcript if not each.accepted and np.array_equal(each.vector, point)]
    if halves:
        excess = _excess([Member(point, "promised")], halves)[:, 0]
        calls += [half.exchange.call for half, size in zip(halves, excess, strict=True) if size > tolerance]
    if calls:
        yield Finding("false interior point", f"Call {calls[0]} shows that `interior_point` is not in the set.")


def _flipped_thresholds(interview: Interview) -> Iterator[Finding]:
    if [exchange.call for exchange in interview.transcript[:2]] != [1, 2]:
        return
    low, high = interview.transcript[:2]
    if low.nothing_reaches and not high.nothing_reaches:
        yield Finding(
            "flipped sign",
            f"By call {low.call}, no member reaches the threshold {low.query['threshold']:g}; by call {high.call}, "
            f"one reaches {high.query['threshold']:g}. `valid` means that direction·y <= threshold for every member.",
        )


def _sums_reach_too_far(interview: Interview) -> Iterator[Finding]:
    for first, both, second in interview.triples:
        if not both.nothing_reaches:
            yield Finding(
                "contradictory thresholds",
                f"Calls {first.call} and {second.call} each bound direction·y, and so their sum bounds it for the sum "
                f"of their directions; but call {both.call} says that a member passes that bound.",
            )
            return
