"""Whether inequalities leave any room, found by pushing them all inwards at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Matrix, Vector, beside, or_one, stack
from solvers.subproblems.linear_program import LinearProgram
from solvers.subproblems.region import Region

THIN = 1e-11  # less room than this, relative to the size of the rows' terms, is rounding
LARGEST_DIMENSION = 2000  # for an LP with a row for each bound


class Deepest(NamedTuple):
    x: Vector
    room: float  # negative when no point satisfies the rows
    duals: Vector  # which rows leave no more room, positive on upper sides


def deepest(
    box: tuple[Vector, Vector], rows: Matrix, low: Vector, high: Vector, push: Vector, near: Vector
) -> Deepest | None:
    """Maximise t over the box, with low + t·push ≤ rows·x ≤ high − t·push."""
    lower, upper = np.append(box[0], -np.inf), np.append(box[1], 1.0)
    cost, units = np.append(np.zeros(len(near)), -1.0), 1e-4 * np.append(or_one(box[1] - box[0]), 1.0)
    lp, endless = LinearProgram(cost, lower, upper, np.append(near, 0.0), units), np.full(len(low), np.inf)
    lp.add_rows(beside(rows, push[:, None]), -endless, high)
    lp.add_rows(beside(rows, -push[:, None]), low, endless)
    if (solution := lp.solve()) is None:
        return None
    return Deepest(solution.z[:-1], solution.z[-1], solution.duals.reshape(2, -1).sum(axis=0))


def flattened(region: Region, near: Vector) -> Region:
    """The same region, with the inequalities that hold with equality all over it restated as equations."""
    if not len(region.b) + len(region.targets):
        return region
    while len(near) <= LARGEST_DIMENSION and (flatter := _flattened_once(region, near)) is not None:
        region = flatter
    return region


def _flattened_once(region: Region, near: Vector) -> Region | None:
    """Where there is no room, multipliers combine some inequalities into 0 ≤ 0, so each of those is an equation."""
    count, n, widths = len(region.b), len(near), region.upper - region.lower
    rows = stack([region.a, sparse.eye_array(n, format="csr"), region.equations])
    low = np.concatenate([np.full(count, -np.inf), region.lower, region.targets])
    high = np.concatenate([region.b, region.upper, region.targets])
    # Beside the whole of a huge box, real room would be too little for the LP to see.
    steps = np.clip(abs(near) + 1, 1e-6 * widths, widths)
    push = np.concatenate([abs(region.a) @ steps, steps, np.zeros(len(region.targets))])
    found = deepest((region.lower - widths, region.upper + widths), rows, low, high, push, near)
    if found is None:
        return None
    x, blame = np.clip(found.x, region.lower, region.upper), found.duals * push
    sizes = abs(rows) @ (abs(x) + 1e-3 * np.minimum(widths, 1.0))
    if abs(blame).max() < 1e-7 or found.room > THIN * (abs(found.duals) @ sizes):
        return None
    tight, pressed = np.flatnonzero(blame[:count] > 1e-7), blame[count : count + n]
    rest = np.setdiff1d(np.arange(count), tight)
    return replace(
        region,
        lower=np.where(pressed > 1e-7, region.upper, region.lower),
        upper=np.where(pressed < -1e-7, region.lower, region.upper),
        a=region.a[rest],
        b=region.b[rest],
        equations=stack([region.equations, region.a[tight]]),
        targets=np.concatenate([region.targets, region.a[tight] @ x]),
    )
