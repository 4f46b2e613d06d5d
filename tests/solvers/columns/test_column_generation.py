"""Column generation, against the same problems written out in full."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog

from cutplane.examples import spanning_trees
from solvers import solve
from tests.support.cases import Case, Record, drive, quadratic, solved
from tests.support.weak_cases import Ball, Cube, Shape

SIDE = 5
SUMS = np.vstack([np.kron(np.eye(SIDE), np.ones(SIDE)), np.kron(np.ones(SIDE), np.eye(SIDE))])


class Assignments(Shape):
    """The doubly stochastic matrices: a set with no interior."""

    def furthest(self, direction):
        chosen = np.zeros((SIDE, SIDE))
        chosen[linear_sum_assignment(-direction.reshape(SIDE, SIDE))] = 1
        return chosen.ravel()


def budgeted_assignment(kind, share=0.9):
    rng = np.random.default_rng(0)
    cost, uses = rng.uniform(1, 10, SIDE**2), rng.uniform(0, 1, (4, SIDE**2))
    budgets = share * uses.sum(axis=1) / SIDE
    constraints = [{"a": use, "upper": budget} for use, budget in zip(uses, budgets, strict=True)]
    problem = {"dimension": SIDE**2, "objective": cost, "lower": 0, "upper": 1, "constraints": constraints}
    full = linprog(cost, uses, budgets, SUMS, np.ones(2 * SIDE))
    return Case(problem, [Assignments().seen_by(kind, name="matcher")], full.fun if full.success else "infeasible")


def assert_mixes_its_points(result, record, oracle="matcher"):
    shares = [share for share in result["combination"] if share["oracle"] == oracle]
    replies = {call.number: call.reply for call in record.journal}
    assert all(share["weight"] > 0 and share["tag"] == replies[share["call"]]["tag"] for share in shares)
    assert sum(share["weight"] for share in shares) == pytest.approx(1, abs=1e-12)
    return sum(share["weight"] * np.array(share["tag"]) for share in shares)


@pytest.mark.parametrize("kind", ["optimization", "violation"])
def test_side_constraints(kind):
    record = Record()
    run = solved(budgeted_assignment(kind), record=record)
    assert assert_mixes_its_points(run.result(), record) == pytest.approx(run.result()["x"], abs=1e-12)
    assert run.progress.oracle_calls <= 30


@pytest.mark.parametrize("kind", ["optimization", "violation"])
def test_budgets_that_no_mixture_meets(kind):
    solved(budgeted_assignment(kind, share=0.3))


def test_a_convex_objective():
    # Adding the same to every entry moves a matrix straight away from all the doubly stochastic ones.
    nearest = 0.5 * np.eye(SIDE).ravel() + 0.3 * np.eye(SIDE)[::-1].ravel() + 0.2 * np.roll(np.eye(SIDE), 1, 0).ravel()
    oracles = [Assignments().seen_by("optimization", name="matcher"), quadratic(nearest + 0.2)]
    record = Record()
    result = solved(Case({"dimension": SIDE**2}, oracles, 1), record=record).result()
    assert assert_mixes_its_points(result, record) == pytest.approx(nearest, abs=2e-3)


def test_blocks_joined_by_a_constraint():
    blocks = [
        Cube(0, 1).seen_by("optimization", name="first", variables=[0, 1]),
        Cube(0, 2).seen_by("optimization", name="second", variables=[3, 2]),
    ]
    problem = {"dimension": 4, "sense": "maximize", "objective": [4, 1, 3, 2]}
    record = Record()
    result = solved(Case(problem | {"constraints": [{"a": [1] * 4, "upper": 3.5}]}, blocks, 11), record=record).result()
    assert assert_mixes_its_points(result, record, "first") == pytest.approx([1, 0])
    assert assert_mixes_its_points(result, record, "second") == pytest.approx([0.5, 2])


def test_a_variable_outside_the_set_may_be_unbounded():
    solved(
        Case({"dimension": 2, "objective": [1, 1]}, [Cube(0, 1).seen_by("optimization", variables=[0])], "unbounded")
    )


def test_a_set_far_beyond_the_first_search_box():
    solved(Case({"dimension": 2, "objective": [3, 4]}, [Ball([1e4, -1e4], 2).seen_by("optimization")], -1e4 - 10))


@pytest.mark.parametrize("kind", ["violation", "validity"])
def test_an_empty_set(kind):
    oracle = {"kind": kind}, lambda query: {"point": None, "valid": True}
    solved(Case({"dimension": 2, "objective": [1, 1], "lower": 0, "upper": 1}, [oracle], "infeasible"))


def test_a_violation_oracle_that_only_just_reaches_each_threshold():
    def grudging(query):
        direction, threshold = query["direction"], query["threshold"]
        length = np.linalg.norm(direction)
        return {"point": max(threshold, -length) * direction / length**2 if threshold <= length else None}

    case = Case({"dimension": 2, "objective": [3, 4], "lower": -2, "upper": 2}, [({"kind": "violation"}, grudging)], -5)
    assert solved(case).progress.oracle_calls <= 50


def test_an_optimiser_that_minimises_is_told_so():
    minimiser = {"kind": "optimization"}, lambda query: {"point": Cube(0, 1).furthest(-query["direction"])}
    case = Case({"dimension": 2}, [minimiser, quadratic(np.array([-1, 0.5]))], "failed")
    status, message = drive(case, case.job(), Record()).outcome
    assert status == "failed" and "maximise" in message


def test_an_unreachable_gap_stalls():
    problem = {"dimension": 2, "objective": [1, 1], "constraints": [{"a": [1, 0], "lower": -0.6}]}
    case = Case(problem, [Ball([0, 0], 1).seen_by("optimization")], -1.4)
    run = drive(case, case.job(absolute_gap=0, relative_gap=0), Record())
    assert run.outcome.status == "stalled" and run.progress.oracle_calls < 60


def test_the_spanning_tree_example_mixes_at_most_two_trees():
    example = spanning_trees.generate()
    run = solve(example.job(), [oracle.answer for oracle in example.oracles])
    assert run.outcome.status == "optimal" and 1 <= len(run.result()["combination"]) <= 2
