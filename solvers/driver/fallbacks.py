"""Choosing each round's point: the method's proposal if it is sound, else the first fallback that is."""

from collections.abc import Iterator

import numpy as np

from solvers.methods.base import Method
from solvers.methods.steps import nearest, weighted_center
from solvers.problem.arrays import Vector
from solvers.relaxation.answers import Ledger
from solvers.relaxation.relaxation import Relaxation

MOST_REFINEMENTS = 50


def next_point(method: Method, ledger: Ledger, rng: np.random.Generator, stuck: bool) -> tuple[Vector, bool] | None:
    """A point worth asking about and whether the method proposed it, or None if there is none.

    `stuck` says that the method's last proposals taught nothing.
    """
    known = method.known
    while True:
        for point, proposed in _candidates(method, rng, stuck):
            x = _admitted(known, point)
            if x is not None and ledger.unsettled(x):
                return x, proposed
        if known.stale or not (known.box_hides_bound and known.widen()):
            return None
        known.tighten()


def _candidates(method: Method, rng: np.random.Generator, stuck: bool) -> Iterator[tuple[Vector | None, bool]]:
    known = method.known
    if stuck and known.stale:
        return
    if stuck or known.gap <= known.problem.stop.gap_allowed(known.upper):
        # If the gap has closed in the search box alone, what lies at the box's edge decides.
        yield known.vertex, False
    yield _proposal(method, rng), True
    if known.stale:
        return  # the LP has yet to say whether the run is over
    if known.flatten():
        yield _proposal(method, rng), True
    yield weighted_center(known), False
    yield known.vertex, False
    known.reset()
    known.tighten()
    yield known.vertex, False


def _proposal(method: Method, rng: np.random.Generator) -> Vector | None:
    """The method's point, once the listed pieces of the model agree there with the whole of it."""
    known = method.known
    for point in (known.best, known.vertex):
        if point is not None:
            known.model.refine(point)
    for _ in range(MOST_REFINEMENTS):
        x = method.propose(rng)
        if x is None or known.best is None or not np.isfinite(x).all():
            break
        if not known.model.refine(x, slack=0.05 * max(0.0, known.upper - known.model.value(x))):
            break
    return x


def _admitted(known: Relaxation, point: Vector | None) -> Vector | None:
    """The point, if it respects what is known. One that misses narrowly is mended; a subproblem can be wrong."""
    if point is None or not np.isfinite(point).all():
        return None
    x = known.problem.admit(point)
    if x is None or known.region.depth(x) > 1e-9:
        mended = nearest(known, point)
        return x if mended is None else known.problem.admit(mended)
    return x
