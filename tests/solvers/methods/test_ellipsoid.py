from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.methods.ellipsoid import Ellipsoid, cut
from solvers.subproblems.frame import Frame, Polytope
from tests.support.cases import Case, ball
from tests.support.proposals import proposals, strictly_inside


def sliced(d, depth, rng):
    """A random ellipsoid, a unit normal in its coordinates, and the ellipsoid after the cut."""
    before, g = Frame(rng.normal(size=d), rng.normal(size=(d, d))), rng.normal(size=d)
    g /= np.linalg.norm(g)
    after = deepcopy(before)
    cut(after, Polytope(np.array([g]), np.array([-depth], float)), 0)
    return before, g, after


@pytest.mark.parametrize("d", [1, 2, 5, 30])
def test_volume_falls_by_the_promised_ratio_and_more_with_depth(d):
    cuts = (sliced(d, depth, np.random.default_rng(d)) for depth in (0, 0.1, 0.9))
    ratios = [np.linalg.det(after.axes) / np.linalg.det(before.axes) for before, _, after in cuts]
    assert np.exp(-1 / (2 * d)) >= ratios[0] > ratios[1] > ratios[2] > 0


@pytest.mark.parametrize("d", [2, 5])
@pytest.mark.parametrize("depth", [-0.05, 0, 0.4])
def test_the_new_ellipsoid_holds_what_survives_and_touches_its_pole_and_rim(d, depth):
    rng = np.random.default_rng(0)
    before, g, after = sliced(d, depth, rng)
    sphere = rng.normal(size=(1000, d))
    sphere /= np.linalg.norm(sphere, axis=1)[:, None]
    across = sphere[0] - (sphere[0] @ g) * g
    rim = -depth * g + np.sqrt(1 - depth**2) * across / np.linalg.norm(across)
    radii = np.linalg.norm(after.coordinates(before.point(np.vstack([-g, rim, sphere[sphere @ g <= -depth]]))), axis=1)
    assert_allclose(radii[:2], 1)
    assert radii.max() <= 1 + 1e-9


def test_one_dimension_is_bisection():
    interval = Frame(np.array([4.0]), np.array([[4.0]]))
    cut(interval, Polytope(np.ones((1, 1)), np.zeros(1)), 0)
    assert (interval.origin.item(), interval.axes.item()) == (2, 2)


def test_a_run_keeps_the_optimum_inside_and_asks_nothing_that_is_known(monkeypatch):
    cost = np.array([1, 2, 2])
    case = Case({"dimension": 3, "objective": cost, "lower": -3, "upper": 4}, [ball(np.ones(3), 1)], 2)
    seen = proposals(monkeypatch, Ellipsoid, case)
    for x, region, state in seen:
        assert strictly_inside(x, region)
        assert np.linalg.norm(np.linalg.solve(state["factor"], 1 - cost / 3 - state["center"])) <= 1
    volumes = [np.linalg.det(state["factor"]) for *_, state in seen]
    assert len(volumes) > 10 and all(after <= np.exp(-1 / 6) * before for before, after in pairwise(volumes))
