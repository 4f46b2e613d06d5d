"""Subproblems that are given as arrays."""

import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

from cutplane import CutplaneError, adapters
from cutplane.adapters.highs import OPTIMAL, LinearProgram, WarmSolver
from cutplane.examples.benders import random_capacity_plan
from tests.support.cases import Case, solved
from tests.support.shell import ROOT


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


def oracle_of(*subproblems, dimension=1, **options):
    return adapters.recourse({"dimension": dimension}, subproblems, weights=1, **options)


def at_most(limit):
    """y ≥ x at a cost of 2 a unit, with y ≤ limit."""
    return adapters.Subproblem(q=2, T=[[-1]], W=[[1]], row_lower=0, lower=-np.inf, upper=limit)


@pytest.mark.parametrize("size", [1e-3, 1, 1e4, 1e9, 1e13])
@pytest.mark.parametrize("excess", [0, 1e-16, 1e-13, 1e-10, 1e-9, 1e-8, 1e-6, 1e-3])
def test_near_the_boundary_a_reply_is_the_value_or_a_cut_that_removes_the_query(size, excess):
    x = size * (1 + excess)
    reply = oracle_of(at_most(size))([x])
    if "cuts" in reply:
        [cut] = reply["cuts"]
        assert cut["a"] @ [x] > cut["b"] == cut["a"] @ [size]
    else:
        [component] = reply["components"]
        assert x - size <= max(1e-7, 1e-8 * size)
        assert component["value"] == pytest.approx(2 * x, rel=1e-12, abs=1e-6)


def test_a_cut_from_far_away_is_exact():
    [cut] = oracle_of(at_most(0.1))([1e15])["cuts"]
    assert cut["b"] / cut["a"][0] == 0.1


def test_parallel_cuts_are_sent_once():
    [cut] = oracle_of(at_most(3), at_most(1), at_most(2))([5])["cuts"]
    assert (cut["b"], cut["tag"]) == (1, "subproblem 1")


def test_a_subproblem_that_no_x_can_mend_makes_the_job_infeasible():
    clash = adapters.Subproblem(1, [[0.1], [0.3]], [[1], [3]], row_lower=[1, -np.inf], row_upper=[np.inf, 2])
    solved(Case({"dimension": 1}, [({"kind": "subgradient"}, oracle_of(clash).answer)], "infeasible"))


def test_a_subproblem_may_have_no_variables():
    oracle = oracle_of(adapters.Subproblem([], [[2]], np.zeros((1, 0)), row_upper=6, constant=7))
    assert oracle([3 + 1e-8])["components"][0]["value"] == 7
    assert oracle([4])["cuts"][0]["b"] == 6


def test_tiny_costs_are_not_lost_in_the_solvers_tolerance():
    cheapest_first = adapters.Subproblem([3e-9, 1e-9, 2e-9], [[-1]], [[1, 1, 1]], row_lower=0, upper=1)
    [component] = oracle_of(cheapest_first)([1.5])["components"]
    assert (component["value"], *component["subgradient"]) == pytest.approx((2e-9, 2e-9), rel=1e-9, abs=0)


@pytest.mark.parametrize("processes", [0, 1])
def test_an_unbounded_subproblem_is_an_error(processes):
    oracle = oracle_of(at_most(9), adapters.Subproblem(-1, [[-1]], [[1]], row_lower=0), processes=processes)
    with pytest.raises(CutplaneError, match="subproblem 1: it is unbounded"):
        oracle([1])


@pytest.mark.parametrize("processes", [0, 2])
def test_a_solver_that_gives_up_declines(processes):
    _, oracle, _ = capacity_plan(0, options={"simplex_iteration_limit": 0, "presolve": "off"}, processes=processes)
    assert "subproblem 0: HiGHS ended with the status 'Iteration limit" in oracle.answer({"x": [50] * 3})["declined"]


def test_each_scenario_starts_from_its_own_basis():
    _, scenarios = random_capacity_plan(3, 4, 5, seed=0)
    solver = WarmSolver({"presolve": "off"})
    matrix = csc_array(scenarios[0].W)

    def iterations(index):
        q, side = scenarios[index].q, scenarios[index].h - scenarios[index].T @ [20, 20, 20]
        program = LinearProgram(q, matrix, side, np.full(7, np.inf), np.zeros(12), np.full(12, np.inf))
        solver.solve(index, program, expected=(OPTIMAL,))
        return solver._highs.getInfo().simplex_iteration_count

    assert sum([iterations(index) for index in range(5)][1:]) > 0
    assert [iterations(index) for index in range(5)] == [0] * 5


@pytest.mark.parametrize("threads", [(1, 2), (2, 1)])
def test_it_does_not_matter_how_many_threads_an_earlier_solve_had(threads):
    def values():
        return [oracle_of(at_most(9), options={"threads": count})([1])["components"][0]["value"] for count in threads]

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(values).result() == [2, 2]


def test_an_oracle_that_has_been_used_can_be_pickled():
    _, oracle, _ = capacity_plan(0)
    first = oracle([50] * 3)["components"][0]["value"]
    assert pickle.loads(pickle.dumps(oracle))([50] * 3)["components"][0]["value"] == pytest.approx(first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say how the 2 subproblems add up"),
        ({"probabilities": [0.5, 0.6]}, "sum to 1.1, not 1"),
        ({"probabilities": [1]}, "2 subproblems, but 1"),
        ({"probabilities": [1.5, -0.5]}, "0 or more"),
        ({"probabilities": {"low": 0.5, "high": 0.5}}, "the same labels"),
        ({"probabilities": 0.5, "weights": 1}, "not both"),
    ],
)
def test_probabilities_are_checked(options, message):
    with pytest.raises(adapters.ModelError, match=message):
        adapters.recourse({"dimension": 1}, [at_most(1), at_most(2)], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": [1, 2]}, "q must be one number or 1"),
        ({"q": np.inf}, "not finite"),
        ({"T": [[1], [1]]}, "the same rows"),
        ({"T": [[1, 1]]}, "T has 2 columns, but the problem has 1"),
        ({"W": [[np.nan]]}, "W holds a number that is not finite"),
        ({"row_lower": np.nan}, "row_lower holds NaN"),
        ({"lower": 2, "upper": 1}, "bounds of variable 0"),
        ({"sense": "max"}, '"minimize" or "maximize"'),
    ],
)
def test_arrays_are_checked(change, message):
    with pytest.raises(adapters.ModelError, match=message):
        oracle_of(adapters.Subproblem(**{"q": 1, "T": [[1]], "W": [[1]]} | change))


def test_the_example_in_the_reference(capsys):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/adapters.md").read_text(), re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == code.split("  # ")[-1]


def test_no_modelling_package_is_imported_until_it_is_used():
    script = """
import sys
sys.modules["highspy"] = None
from cutplane import adapters
print(sorted({"scipy", "pyomo", "cvxpy", "clarabel"} & set(sys.modules)))
adapters.recourse({"dimension": 1}, adapters.Subproblem(1, [[1]], [[1]]))([0])
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert ended.stdout == "[]\n"
    assert "needs highspy; install it with `pip install highspy`" in ended.stderr


def test_the_problem_may_be_written_by_name():
    problem = {"names": ["a", "b"], "objective": {"b": 2}, "lower": {"a": 0}, "integer": ["b"]}
    oracle = adapters.recourse(problem, adapters.Subproblem([3], [[1, 1]], [[1]], row_lower=5))
    assert oracle([1, 2])["components"][0]["value"] == pytest.approx(6)
