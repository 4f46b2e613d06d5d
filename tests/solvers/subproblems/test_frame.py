import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.subproblems.frame import hull
from solvers.subproblems.region import Region


def region(equations, targets, a=(), b=()):
    """Four variables of very different widths, the last one fixed."""
    a, equations = (np.array(rows, float).reshape(-1, 4) for rows in (a, equations))
    lower, upper = np.array([0, -1e3, 0, 2]), np.array([1, 1e3, 1e-3, 2])
    return Region(lower, upper, a, np.array(b, float), equations, np.array(targets, float))


@pytest.mark.parametrize(
    ("equations", "targets", "dimension"),
    [
        ([], [], 3),
        ([[1, 1, 1, 1]], [3], 2),
        ([[1, 1, 1, 1], [2, 2, 2, 2], [0, 0, 0, 1]], [3, 6, 2], 2),
        (np.eye(4), [0.5, 7, 0, 2], 0),
    ],
)
def test_the_hull_spans_the_solutions_of_the_equations(equations, targets, dimension):
    flat = region(equations, targets)
    frame = hull(flat, np.zeros(4))
    assert frame.dimension == dimension
    u = np.random.default_rng(0).normal(size=(5, dimension))
    points = frame.point(u)
    assert_allclose(points @ flat.equations.T, np.tile(targets, (5, 1)), atol=1e-11)
    assert (points[:, 3] == 2).all()
    assert_allclose(frame.coordinates(points), u, atol=1e-9)


def test_rows_that_are_constant_on_the_hull_are_left_out():
    # The equations fix the first variable, and the inequality repeats one of them.
    flat = region([[1, 1, 1, 0], [0, 1, 1, 0]], [1, 1], a=[[1, 1, 1, 0]], b=[1])
    assert len(hull(flat, np.zeros(4)).polytope(flat).distances) == 4


def test_a_rounded_frame_is_dikins_ellipsoid():
    box = region([], [])
    frame = hull(box, (box.lower + box.upper) / 2).rounded(box)
    assert_allclose(np.linalg.norm(frame.axes, axis=1), (box.upper - box.lower) / np.sqrt(8))
    assert hull(box, box.upper + 1).rounded(box) is None
