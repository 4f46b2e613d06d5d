import numpy as np
import pytest

from solvers.subproblems.dual_projection import _by_newton
from solvers.subproblems.projection import project
from solvers.subproblems.region import Region


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_the_dense_qp(seed):
    rng, n = np.random.default_rng(seed), 80
    inside, a, equations = rng.uniform(0, 1, n), rng.normal(size=(8, n)), rng.normal(size=(3, n))
    equations = np.vstack([equations, equations.sum(axis=0)])
    region = Region(np.zeros(n), np.ones(n), a, a @ inside + 0.1, equations, equations @ inside)
    z = 10.0 ** (seed % 3) * rng.normal(size=n)
    assert _by_newton(z, region) == pytest.approx(project(z, region, np.ones(n)).x, abs=1e-6)
