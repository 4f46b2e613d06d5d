"""Cutting stock by column generation (Gilmore and Gomory): the fewest rolls that give the pieces ordered.

x[0] counts rolls, and x[1:] the pieces of each width. A pattern is a way to cut one roll, and may be used any number of
times, so it is a ray (1, pieces) of the set of plans. The direction holds the price of a roll and of each piece, and a
knapsack finds the pattern that gains most. The job's `combination` says how many rolls to cut by each: in fractions,
or with `whole` in whole numbers.
"""

import numpy as np
from numpy.typing import ArrayLike

from cutplane.examples.example import Array, Example
from cutplane.kit import Ray, oracle

LEAST_GAIN = 1e-9  # of a roll's price; less is rounding


def from_orders(roll: int, widths: ArrayLike, orders: ArrayLike, whole: bool = False) -> Example:
    """The widths of the roll and of the pieces are whole numbers."""
    sizes = np.asarray(widths, dtype=int)

    @oracle("optimization")
    def best_pattern(direction: Array) -> Ray | Array:
        pieces = knapsack(direction[1:], sizes, roll)
        if direction[0] + direction[1:] @ pieces > LEAST_GAIN * abs(direction[0]):
            return Ray(np.r_[1, pieces], tag=pieces)
        return np.zeros(len(direction))  # no pattern pays, so the best plan cuts nothing

    problem = {
        "dimension": 1 + len(sizes),
        "names": ["rolls", *(f"width {size}" for size in sizes)],
        "objective": np.eye(1 + len(sizes))[0],
        "lower": np.r_[0, orders],
    }
    return Example("cutting stock", problem | ({"integer": True} if whole else {}), [best_pattern])


def knapsack(values: Array, sizes: Array, room: int) -> Array:
    """How many of each item to take, by dynamic programming over the room used."""
    best, counts = np.zeros(room + 1), np.zeros((room + 1, len(sizes)), dtype=int)
    for used in range(1, room + 1):
        totals = np.where(sizes <= used, values + best[np.maximum(used - sizes, 0)], 0.0)
        if totals[item := totals.argmax()] > 0:
            best[used], counts[used] = totals[item], counts[used - sizes[item]]
            counts[used, item] += 1
    return np.asarray(counts[room])


def generate(widths: int = 6, seed: int = 0, whole: bool = False) -> Example:
    rng = np.random.default_rng(seed)
    sizes = rng.choice(np.arange(15, 120), widths, replace=False)
    return from_orders(200, sizes, rng.integers(10, 100, widths), whole)
