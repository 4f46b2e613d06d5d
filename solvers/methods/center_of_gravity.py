"""The centre of gravity (Levin; Newman), estimated by sampling (Bertsimas and Vempala).

Any cut through the centroid removes at least 1/e of the volume (Grünbaum), so about 2.2 d log(1/ε) calls suffice in
d dimensions. The centroid is the mean of uniform samples, drawn by hit-and-run: pick a direction, and jump to a
uniform point of the chord along it. The samples that survive a cut are uniform in what remains, and start the next
walk; when too few survive, it starts from the analytic centre.

The walk mixes quickly in a round body, so directions are drawn from the last samples' covariance, plus the inverse of
the log barrier's Hessian. Without that floor, a run of parallel cuts flattens the samples faster than they spread.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, memory, option
from solvers.problem.arrays import Vector
from solvers.subproblems.barrier import analytic_center
from solvers.subproblems.frame import Frame, Polytope, hull

FEWEST_SURVIVORS = 0.05  # as a share of the chains
WARM_UP = 3  # extra sweeps after a start from one point


@dataclass
class CenterOfGravity(Method):
    """Query the sampled centroid of the known inequalities. Few calls, but the dearest steps."""

    name = "center_of_gravity"
    max_dimension = 100  # each snapshot holds about 3n² numbers

    sweeps: int = option(2, "Each chain's steps for one query, in multiples of the dimension.", between=(0, 1000))
    samples: Vector | None = memory()

    def propose(self, rng: np.random.Generator) -> Vector | None:
        region = self.relaxation.below(self.relaxation.upper_bound)
        center = analytic_center(region, self.relaxation.near if self.samples is None else self.samples.mean(axis=0))
        if center is None or (frame := hull(region, center).rounded(region)) is None:
            return None
        polytope = frame.polytope(region)
        chains, shape = self._start(frame, polytope, rng)
        total = np.zeros(frame.dimension)
        for _ in range(self.sweeps):
            chains = sweep(polytope, chains, shape, rng)
            total += chains.mean(axis=0)
        self.samples = frame.point(chains) if np.isfinite(chains).all() else None
        return frame.point(total / self.sweeps)

    def _start(self, frame: Frame, polytope: Polytope, rng: np.random.Generator) -> tuple[Vector, Vector]:
        """Chains spread over the polytope, and a root of the covariance from which to draw their directions."""
        d, count = frame.dimension, 100 + 3 * frame.dimension
        if self.samples is not None:
            samples = frame.coordinates(self.samples)
            inside = np.flatnonzero((samples @ polytope.normals.T < polytope.distances).all(axis=1))
            if len(inside) >= FEWEST_SURVIVORS * count:
                shape = np.linalg.qr(np.vstack([(samples - samples.mean(axis=0)) / np.sqrt(count), np.eye(d)])).R
                return samples[np.resize(rng.permutation(inside), count)], shape
        chains = np.zeros((count, d))
        for _ in range(WARM_UP):
            chains = sweep(polytope, chains, np.eye(d), rng)
        return chains, np.eye(d)


def sweep(polytope: Polytope, chains: Vector, shape: Vector, rng: np.random.Generator) -> Vector:
    """One step of every chain (a row) along each of d random directions, orthogonal before `shape` acts."""
    (normals, distances), (count, d) = polytope, chains.shape
    directions = np.linalg.qr(rng.normal(size=(d, d)))[0] @ shape
    slacks, moves = distances[:, None] - normals @ chains.T, rng.random((d, count))
    for rates, move in zip(directions @ normals.T, moves, strict=True):
        urgency = rates[:, None] / slacks  # the reciprocal of the step that reaches each row
        behind, ahead = 1 / urgency.min(axis=0, initial=0.0), 1 / urgency.max(axis=0, initial=0.0)
        move[:] = behind + move * (ahead - behind)
        slacks -= rates[:, None] * move
    return np.asarray(chains + moves.T @ directions)
