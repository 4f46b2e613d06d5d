"""Choosing each round's point: the method's proposal if it is sound, else the first fallback that is."""

from collections.abc import Iterator

import numpy as np

from solvers.checks.answers import Answers
from solvers.methods.base import Method
from solvers.methods.steps import nearest, weighted_center
from solvers.problem.arrays import Vector
from solvers.relaxation.relaxation import Relaxation

MOST_REFINEMENTS = 50
MODEL_SLACK = 0.05  # of a point's promise, by which the listed pieces may fall short of the model there


def next_point(method: Method, answers: Answers, rng: np.random.Generator, stuck: bool) -> tuple[Vector, bool] | None:
    """A point worth asking about and whether the method proposed it, or None if there is none.

    `stuck` says that the method's last proposals taught nothing.
    """
    relaxation = method.relaxation
    while True:
        for point, proposed in _candidates(method, rng, stuck):
            x = _admitted(relaxation, point)
            # The oracles may have seen all their parts of x in other points. Its round then needs no call.
            if x is not None and (answers.unsettled(x) or answers.value(x) < relaxation.upper_bound):
                return x, proposed
        if relaxation.lp_is_stale or relaxation.gap_is_closed or not relaxation.look_further():
            return None


def _candidates(method: Method, rng: np.random.Generator, stuck: bool) -> Iterator[tuple[Vector | None, bool]]:
    relaxation = method.relaxation
    if stuck and relaxation.lp_is_stale:
        return
    closed_in_box = relaxation.gap <= relaxation.problem.stop.gap_allowed(relaxation.upper_bound)
    if stuck or (closed_in_box and not relaxation.lp_is_stale):
        # If the gap has closed in the search box alone, what lies at the box's edge decides.
        yield relaxation.vertex, False
    yield _proposal(method, rng), True
    if relaxation.lp_is_stale or relaxation.gap_is_closed:
        return  # the run is over, or the LP has yet to say whether it is
    if relaxation.flatten():
        if relaxation.proof.bound == np.inf:
            return
        yield _proposal(method, rng), True
    yield weighted_center(relaxation), False
    yield relaxation.vertex, False
    relaxation.reset()
    relaxation.solve_lp()
    yield relaxation.vertex, False


def _proposal(method: Method, rng: np.random.Generator) -> Vector | None:
    """The method's point, once the listed pieces of the model agree there with the whole of it."""
    relaxation = method.relaxation
    if method.sees_components:
        return method.propose(rng)
    for point in (relaxation.incumbent, relaxation.vertex):
        if point is not None:
            relaxation.model.refine(point)
    for _ in range(MOST_REFINEMENTS):
        x = method.propose(rng)
        if x is None or relaxation.incumbent is None or not np.isfinite(x).all():
            break
        if not relaxation.model.refine(
            x, slack=MODEL_SLACK * max(0.0, relaxation.upper_bound - relaxation.model.value(x))
        ):
            break
    return x


def _admitted(relaxation: Relaxation, point: Vector | None) -> Vector | None:
    """The point, if it respects what is known. One that misses narrowly is mended; a subproblem can be wrong."""
    if point is None or not np.isfinite(point).all():
        return None
    x = relaxation.problem.admit(point)
    if x is None or relaxation.region.depth(x) > 1e-9:
        mended = nearest(relaxation, point)
        return x if mended is None else relaxation.problem.admit(mended)
    return x
