"""The restated model, against every solution of the given one."""

from itertools import product

import numpy as np
from scipy import sparse

from cutplane.adapters.covering import as_covering, trimmed
from cutplane.adapters.program import Program

POINTS = np.array(list(product(range(-1, 4), repeat=4)), float)
LINKING = np.array([0, 1])


def generate(rng):
    """Row 0 is a demand, or nearly one. Row 1 may be another linking row, and row 2 is a block's."""
    demand = rng.choice([1, -1, 2]) * np.array([1, 1, rng.choice([0, 1, 1, 2]), 0])
    matrix = np.array(
        [demand, rng.choice([0, 0, 1, -2], 4) * rng.choice([0, 1]), rng.choice([0, 1, 2, 3, 3, -2], 4)], float
    )
    activity = matrix @ rng.integers(0, 4, 4)
    sides = activity - rng.choice([0, 0.5, np.inf], 3), activity + rng.choice([0, 0, 1.5, np.inf], 3)
    cost, lower = rng.choice([0] * 12 + [1.0, -1], (2, 4))
    cost[3], sides[0][2] = 1, -np.inf if rng.random() < 0.7 else sides[0][2]
    bounds = lower, np.full(4, 3.0)
    return Program(list("abcd"), "minimize", cost, 0, None, sparse.csr_array(matrix), *sides, *bounds, np.ones(4, bool))


def holds(program, points):
    activity = points @ program.matrix.T
    in_rows = ((program.row_lower <= activity) & (activity <= program.row_upper)).all(axis=1)
    return in_rows & ((program.lower <= points) & (points <= program.upper)).all(axis=1)


def test_the_costs_are_the_same_and_every_trimmed_solution_is_feasible():
    rng, with_surplus = np.random.default_rng(0), 0
    for _ in range(400):
        given = generate(rng)
        restated, demands = as_covering(given, LINKING)
        solutions = POINTS[holds(restated, POINTS)]
        plans = np.reshape([trimmed(each, demands) for each in solutions], solutions.shape)
        assert holds(given, plans).all()
        assert set(plans @ given.cost) == set(solutions @ given.cost) == set(POINTS[holds(given, POINTS)] @ given.cost)
        with_surplus += (plans != solutions).any()
    assert with_surplus >= 5
