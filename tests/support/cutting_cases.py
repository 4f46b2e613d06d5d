"""Seeded cutting-stock and bin-packing problems, with an oracle that takes a direction and gives one best pattern."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.support.cases import Case

SHARES_OF_A_ROLL = (0.05, 0.5), (0.1, 0.7), (0.2, 0.5), (0.02, 0.3)


class Orders(NamedTuple):
    roll: int
    widths: np.ndarray
    demands: np.ndarray

    @property
    def enough_rolls(self):
        """As many as first fit decreasing uses."""
        rooms = []
        for width in sorted(np.repeat(self.widths, self.demands), reverse=True):
            place = next((place for place, room in enumerate(rooms) if room >= width), len(rooms))
            rooms[place : place + 1] = [(rooms[place] if place < len(rooms) else self.roll) - width]
        return len(rooms)

    def case(self, copies, optimum=None):
        """x counts the rolls, and then the pieces of each width. A roll may also be left uncut, at no cost."""
        n = 1 + len(self.widths)
        rows = [{"a": a, "lower": demand} for a, demand in zip(np.eye(n)[1:], self.demands, strict=True)]
        problem = {"dimension": n, "objective": np.eye(n)[0], "lower": 0, "integer": True, "constraints": rows}
        return Case(problem, [({"kind": "optimization", "copies": copies}, self.best_pattern)], optimum)

    def best_pattern(self, query):
        direction = np.asarray(query["direction"])
        pattern = np.append(1, knapsack(direction[1:], self.widths, self.roll, self.demands))
        return {"point": (pattern * (direction @ pattern > 0)).tolist()}

    def whole_mip(self, **options):
        """Kantorovich's model, with a copy of those variables for each roll."""
        rolls, m = self.enough_rolls, len(self.widths)
        fits = sparse.kron(sparse.eye_array(rolls), np.append(-self.roll, self.widths)[None])
        cut = sparse.kron(np.ones((1, rolls)), np.eye(1 + m)[1:])
        return milp(
            np.tile(np.eye(1 + m)[0], rolls),
            constraints=[LinearConstraint(fits, ub=0), LinearConstraint(cut, lb=self.demands)],
            bounds=Bounds(0, np.tile(np.append(1, self.demands), rolls)),
            integrality=1,
            options={"mip_rel_gap": 0} | options,
        )


def cutting_stock(seed):
    rng = np.random.default_rng(seed)
    count, roll = rng.integers(8, 26), int(rng.choice([100, 200, 1000, 5600]))
    least, most = SHARES_OF_A_ROLL[rng.integers(len(SHARES_OF_A_ROLL))]
    widths = rng.choice(np.arange(int(least * roll), int(most * roll)), count, replace=False)
    return Orders(roll, widths, rng.integers(1, 301, count))


def bin_packing(items, seed):
    """Falkenauer's uniform class."""
    return Orders(150, np.random.default_rng(seed).integers(20, 101, items), np.ones(items, int))


def knapsack(values, sizes, room, most):
    """By dynamic programming, over bundles of 1, 2, 4, … of an item."""
    bundles = []
    for item in np.flatnonzero(values > 0):
        left, count = min(most[item], room // sizes[item]), 1
        while left > 0:
            bundles.append((item, min(count, left)))
            left, count = left - count, 2 * count
    best, is_taken = np.zeros(room + 1), np.zeros((len(bundles), room + 1), bool)
    for taken, (item, count) in zip(is_taken, bundles, strict=True):
        size = count * sizes[item]
        with_it = best[: room + 1 - size] + count * values[item]
        taken[size:] = with_it > best[size:]
        best[size:] = np.maximum(with_it, best[size:])
    counts = np.zeros(len(values), int)
    for taken, (item, count) in zip(is_taken[::-1], bundles[::-1], strict=True):
        if taken[room]:
            counts[item], room = counts[item] + count, room - count * sizes[item]
    return counts
