import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.methods.center_of_gravity import CenterOfGravity
from solvers.problem.problem import Problem
from solvers.relaxation.relaxation import Relaxation
from tests.support.cases import Case, Record, ball, solved
from tests.support.proposals import proposals, strictly_inside

BALL = Case({"dimension": 4, "objective": [1, 2, 2, 4], "lower": -3, "upper": 4}, [ball(np.ones(4), 1)], 4)


@pytest.mark.parametrize("is_flat", [False, True], ids=["solid", "on an equation"])
def test_samples_of_a_stretched_simplex_have_its_centroid_and_variance(is_flat):
    legs = np.array([1e-3, 1, 1, 30, 1e3])
    # Repeating the slanted face drags the analytic centre, where the walk starts, far from the centroid.
    faces = [{"a": 1 / legs, "lower": 1 if is_flat else None, "upper": 1}] * 30
    problem = Problem.read(
        {"problem": {"dimension": 5, "lower": 0, "upper": legs, "constraints": faces}, "oracles": []}
    )
    method, corners = CenterOfGravity(Relaxation(problem), sweeps=30), 5 if is_flat else 6
    assert_allclose(method.propose(np.random.default_rng(0)) / legs, 1 / corners, atol=0.02)
    variance = (corners - 1) / (corners**2 * (corners + 1))
    assert (method.samples / legs).var(axis=0).mean() == pytest.approx(variance, rel=0.25)


def test_calls_stay_within_grunbaums_count(monkeypatch):
    seen = proposals(monkeypatch, CenterOfGravity, BALL)
    assert all(strictly_inside(x, region) for x, region, _ in seen)
    assert 10 < len(seen) <= 2.2 * 4 * np.log(1e7)


def test_parallel_cuts_do_not_flatten_the_samples():
    # Every query is accepted, so every cut has the objective's normal.
    case = Case({"dimension": 20, "objective": np.ones(20), "lower": 0, "upper": 1}, [ball(np.zeros(20), 9)], 0)
    solved(case, {"name": "center_of_gravity", "sweeps": 1}, absolute_gap=0.5, max_oracle_calls=150)


def test_a_run_is_repeatable():
    first, second = Record(), Record()
    for record in (first, second):
        solved(BALL, "center_of_gravity", record, absolute_gap=0.1)
    assert first.journal == second.journal
