"""Bounds that are one-sided, far from the start, or huge."""

import numpy as np
import pytest

from tests.support.cases import METHODS, Case, distance_l1, function, solved


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
def test_the_search_goes_on_towards_a_real_bound(side, sign, method):
    solved(Case({"dimension": 1, side: 100 * sign}, [distance_l1(50.0 * sign)], 0.0), method)


def test_an_order_with_a_cap_and_no_floor():
    sales = function(lambda order: (3 * min(order[0], 60), 3.0 * (order < 60)))
    solved(Case({"dimension": 1, "sense": "maximize", "objective": [-1], "upper": 100}, [sales], 120.0))


@pytest.mark.parametrize("huge", [None, 1e8, 1e9, 1e10, 1e15])
def test_a_huge_bound_on_whole_numbers_is_no_bound(huge):
    exact = {"a": [30, -3, 3000], "lower": 39324, "upper": 39324}
    problem = {"dimension": 3, "objective": [40, 6, 500], "lower": 0, "upper": [huge, 17, huge], "constraints": [exact]}
    anything = {"kind": "separation"}, lambda _: {"feasible": True}
    assert solved(Case(problem | {"integer": True}, [anything], 6952.0)).result()["x"].tolist() == [11, 2, 13]


def test_a_huge_bound_that_binds_is_kept():
    problem = {"dimension": 2, "objective": [-1, 0], "lower": 0, "upper": [3e8, 9], "integer": True}
    case = Case(problem, [distance_l1(2.4, variables=[1])], -3e8 + 0.4, {"absolute_gap": 0.1, "relative_gap": 0})
    assert solved(case).result()["x"].tolist() == [3e8, 2]


def test_free_whole_numbers_whose_parts_the_oracles_have_all_seen():
    """The best point then costs no call, and the search must notice that its cutoff has fallen."""
    centers, weights = np.array([0.6, 0.3, -0.1]), [1.0, 400.0, 3.0]
    oracles = [distance_l1(centers[j], weights[j], variables=[j]) for j in range(3)]
    solved(Case({"dimension": 3, "lower": [-2, 0, None], "upper": [2, None, None], "integer": [1, 2]}, oracles, 120.3))
