"""The shapes of large problems, at sizes that reach each formulation, against HiGHS on the whole LP."""

import numpy as np
import pytest
from scipy import sparse

from solvers.methods import proximal_bundle
from solvers.problem.arrays import read_matrix, stack
from solvers.relaxation.relaxation import Relaxation
from tests.support.cases import Case, Record, drive, function, judged, solved
from tests.support.large_cases import assignment_columns, cover_dual, dense_scenarios, sparse_districts

FAMILIES = {
    "many dense scenarios": lambda: dense_scenarios(300, 20),
    "few scenarios in many variables": lambda: dense_scenarios(5, 400),
    "a large sparse master": lambda: sparse_districts(600, 600),
    "more components than an LP is given": lambda: sparse_districts(1500, 150, entries=1),
    "many oracles": lambda: sparse_districts(60, 120, oracles=60),
    "a dual with bounded prices": lambda: cover_dual(120),
    "column generation": lambda: assignment_columns(5, 40),
    "column generation with spare variables": lambda: assignment_columns(4, 30, spare=True),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_auto_needs_few_rounds(name):
    assert solved(FAMILIES[name]().case()).progress.iteration <= (150 if "dual" in name else 40)


@pytest.mark.parametrize("method", ["level", "proximal_bundle"])
@pytest.mark.parametrize("name", ["many dense scenarios", "a large sparse master"])
def test_the_other_stabilised_methods_see_each_component(name, method):
    assert solved(FAMILIES[name]().case(), method).progress.oracle_calls <= 60


@pytest.mark.parametrize("name", ["more components than an LP is given", "column generation with spare variables"])
def test_resumes_every_few_calls(name):
    case, record = FAMILIES[name]().case(), Record()
    while not drive(case, case.job(), record, calls=6).outcome:
        pass
    assert solved(case, record=record).progress.iteration <= solved(case).progress.iteration + 5


@pytest.mark.parametrize(("first", "second"), [("kelley", "auto"), ("auto", "kelley")])
def test_a_change_of_method_keeps_the_grouping_that_the_proof_cites(first, second):
    case, record = sparse_districts(1200, 12, entries=1).case(), Record()
    judged(case, first, record, max_oracle_calls=4)
    solved(case, second, record)


def test_a_snapshot_that_names_no_grouping_has_that_of_the_first_release():
    case, record = sparse_districts(1200, 12, entries=1).case(), Record()
    judged(case, "kelley", record, max_oracle_calls=4)
    record.snapshot = record.snapshot | {"reductions": [{}]}
    assert solved(case, record=record).snapshot()["reductions"] == [{"groups": 1000}]


def test_free_variables_need_neither_a_box_nor_the_lp(monkeypatch):
    """A least-absolute-deviation fit that is exact, so that its optimum is the constant."""
    rng = np.random.default_rng(0)
    rows, center = rng.normal(size=(12, 600)), rng.normal(size=600)
    oracle = function(lambda x: (7 + abs(rows @ (x - center)).sum(), np.sign(rows @ (x - center)) @ rows))
    solve_lp, sizes = Relaxation.solve_lp, []
    monkeypatch.setattr(Relaxation, "solve_lp", lambda self: (sizes.append(self.cuts.size), solve_lp(self)))
    result = solved(Case({"dimension": 600}, [oracle], 7)).result()
    assert max(sizes) < 10 and result["reach"] >= 10 * abs(result["x"]).max()


def test_a_smooth_function_of_many_free_variables_is_proved_nearby():
    rng = np.random.default_rng(0)
    weights, center = rng.uniform(0.2, 5, 200), 5 * rng.normal(size=200)
    oracle = function(lambda x: (10 + weights @ (x - center) ** 2, 2 * weights * (x - center)))
    solved(Case({"dimension": 200}, [oracle], 10), max_oracle_calls=120)


def test_a_gentle_slope_is_followed_in_many_variables_too():
    def f(x):
        value, slope = max((10 - x[0], -1), (10 - 1e-7 * x[0], -1e-7), (x[0] - 1e7 + 9, 1))
        return value + abs(x[1:]).sum(), np.append(slope, np.sign(x[1:]))

    solved(Case({"dimension": 6000, "start": -3 * np.eye(1, 6000)[0]}, [function(f)], 9), max_oracle_calls=60)


def test_no_mixture_meets_the_linking_constraints():
    family = assignment_columns(3, 12)
    extra = {"a": np.ones(36), "lower": 12.5}
    solved(family.case("infeasible").posed(constraints=[*family.problem["constraints"], extra], upper=1))


@pytest.mark.parametrize("size", [50, 2000, 2001])
def test_sparse_answers_stay_sparse(size):
    matrix = read_matrix([{"indices": [k % size], "values": [1.0]} for k in range(5000)], size)
    assert sparse.issparse(stack([np.ones((1, size)), matrix])) and matrix.nnz == 5000


def test_a_failed_subproblem_is_not_blamed_on_floating_point(monkeypatch):
    case, record = dense_scenarios(20, 10).case().posed(upper=500), Record()
    drive(case, case.job(), record, calls=3)
    monkeypatch.setattr(proximal_bundle, "proximal_step", lambda *_: None)
    monkeypatch.setattr("solvers.rounds.fallbacks.weighted_center", lambda *_: None)
    monkeypatch.setattr(Relaxation, "_solve", lambda self: None)
    status, message = drive(case, case.job(), record).outcome
    assert status == "stalled" and "subproblems" in message and "floating point" not in message
