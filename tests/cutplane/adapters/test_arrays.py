"""Subproblems that are given as arrays."""

import numpy as np
import pytest
from scipy.optimize import linprog

from cutplane import adapters
from cutplane.examples.benders import random_capacity_plan
from tests.support.cases import Case, solved


def capacity_plan(seed, **options):
    cost, scenarios = random_capacity_plan(3, 4, 5, seed)
    problem = {"dimension": 3, "objective": cost, "lower": 0}
    subproblems = [adapters.Subproblem(each.q, each.T, each.W, row_lower=each.h) for each in scenarios]
    oracle = adapters.recourse(problem, subproblems, probabilities=0.2, **options)
    rows = np.c_[np.vstack([each.T for each in scenarios]), np.kron(np.eye(5), scenarios[0].W)]
    costs = np.concatenate([cost, *(0.2 * each.q for each in scenarios)])
    whole = linprog(costs, A_ub=-rows, b_ub=-np.concatenate([each.h for each in scenarios]))
    return problem, oracle, whole.fun


@pytest.mark.parametrize("processes", [0, 2])
def test_a_capacity_plan_matches_the_whole_program(processes):
    problem, oracle, optimum = capacity_plan(0, processes=processes)
    solved(Case(problem, [({"kind": "subgradient"}, oracle.answer)], optimum))


def test_shares_add_up_to_the_whole():
    problem, oracle, optimum = capacity_plan(1)
    shares = oracle.split(3)
    assert [share.name for share in shares] == ["recourse_0", "recourse_1", "recourse_2"]
    solved(Case(problem, [({"kind": "subgradient"}, share.answer) for share in shares], optimum))
