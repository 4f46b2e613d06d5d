import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from solvers.methods.volumetric import Volumetric, volumetric_center
from solvers.subproblems.frame import Polytope
from tests.support.cases import Case, ball
from tests.support.proposals import proposals, strictly_inside


def random_polytope(d, rows, seed):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(rows, d))
    return Polytope(normals / np.linalg.norm(normals, axis=1)[:, None], rng.uniform(0.1, 2, rows))


@pytest.mark.parametrize("seed", range(3))
def test_the_centre_minimises_the_log_determinant(seed):
    normals, distances = polytope = random_polytope(3, 15, seed)

    def barrier(u):
        scaled = normals / (distances - normals @ u)[:, None]
        return np.linalg.slogdet(scaled.T @ scaled)[1] / 2 if (normals @ u < distances).all() else np.inf

    least = minimize(barrier, np.zeros(3), method="Nelder-Mead", tol=1e-9).fun
    assert barrier(volumetric_center(polytope, 1e-9).u) == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("d", [2, 5, 10])
def test_the_rows_kept_are_in_proportion_to_the_dimension(d):
    normals, distances = polytope = random_polytope(d, 2000, d)
    center = volumetric_center(polytope, 0.05)
    assert d < len(center.rows) <= d / 0.05
    assert (normals @ center.u < distances).all()


def test_a_row_repeated_a_hundred_times_hardly_moves_the_centre():
    # Of −1 ≤ u ≤ 1: the analytic centre would be at −0.98.
    center = volumetric_center(Polytope(np.r_[np.ones(100), -1][:, None], np.ones(101)), 0.2)
    assert_allclose(center.u, 0, atol=0.3)


def test_a_start_outside_is_refused():
    assert volumetric_center(Polytope(np.array([[1.0], [-1]]), np.array([-1.0, 2])), 0.01) is None


def test_calls_grow_no_faster_than_dimension_times_digits(monkeypatch):
    case = Case({"dimension": 4, "objective": [1, 2, 2, 4], "lower": -3, "upper": 4}, [ball(np.ones(4), 1)], 4)
    seen = proposals(monkeypatch, Volumetric, case)
    assert all(strictly_inside(x, region) for x, region, _ in seen)
    assert 10 < len(seen) <= 4 * np.log(1e7)
