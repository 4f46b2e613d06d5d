"""Dynamic programming, against every solution listed."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from cutplane.adapters.highs import LinearProgram
from cutplane.adapters.knapsack import Knapsack


def knapsack(row, low, high, lower, upper, integer=True):
    vectors = (np.array(each, float) for each in ([low], [high], lower, upper))
    program = LinearProgram(np.zeros(len(row)), sparse.csc_array([row], dtype=float), *vectors)
    return Knapsack.of(program, np.full(len(row), integer))


def test_it_finds_the_best_solution_with_any_signs_and_bounds():
    rng = np.random.default_rng(0)
    for _ in range(150):
        row, lower, side = rng.integers(-6, 10, 4), rng.integers(-2, 2, 4), rng.integers(-10, 25)
        upper = lower + rng.integers(0, 6, 4)
        low, high = (side, np.inf) if rng.random() < 0.5 else (-np.inf, side)
        points = np.array(list(product(*map(range, lower, upper + 1))))
        points = points[(low <= points @ row) & (points @ row <= high)]
        found, cost = knapsack(row, low, high, lower, upper), rng.normal(size=4)
        assert (found is None) == (not len(points))
        if found:
            assert found.minimise(cost).tolist() == points[np.argmin(points @ cost)].tolist()


def test_nearly_best_solutions_include_those_inside_a_face():
    found = knapsack([1, 1], -np.inf, 2, [0, 0], [3, 3])
    met = {tuple(y) for size in range(1, 6) for y in found.nearly_best(np.full(2, -1.0 * size))}
    assert met == {(2, 0), (1, 1), (0, 2)}


def test_the_row_limits_a_variable_with_no_bound():
    assert knapsack([3, -10], -np.inf, 0, [0, 0], [np.inf, 1]).minimise(np.array([-1.0, 2.0])).tolist() == [3, 1]


@pytest.mark.parametrize(
    "given",
    [
        ([2, 3], 4, 4, [0, 0], [1, 1]),
        ([2, 3.5], -np.inf, 4, [0, 0], [1, 1]),
        ([2, 3], -np.inf, 4, [0, 0], [1, 1], False),
        ([2, -3], -np.inf, 4, [0, 0], [1, np.inf]),
        ([2, 0], -np.inf, 4, [0, 0], [1, np.inf]),
        ([2, 3], -np.inf, 1e12, [0, 0], [1, 1]),
    ],
)
def test_other_models_are_left_to_highs(given):
    assert knapsack(*given) is None
