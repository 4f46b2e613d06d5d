"""Each formulation of the step's QP, against scipy's solution of the same program."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

from solvers.problem.arrays import to_dense
from solvers.problem.cuts import SET
from solvers.subproblems import proximal
from solvers.subproblems.proximal import EXACT, Program, active_set, interior_point, sparse
from solvers.subproblems.region import Region

SHAPES = {
    "few cuts": (25, 8, 1),
    "few cuts, components": (25, 12, 3),
    "many components": (4, 40, 10),
    "few of each": (4, 9, 1),
}


def random_program(seed, n, cuts, components, bounded):
    rng = np.random.default_rng(seed)
    component = np.append(np.arange(cuts) % components, [SET, SET])
    side = np.where(rng.random((2, n)) < 0.6 * bounded, rng.uniform(0, 0.3, (2, n)), np.inf)
    equation = rng.normal(size=(1, n))
    rows = rng.normal(size=(cuts + 2, n)), rng.uniform(0, 1, cuts + 2)
    region = Region(-side[0], side[1], *rows, np.vstack([equation, 2 * equation]), np.zeros(2))
    return Program(rng.normal(size=n), region, component, components)


def model(program, u):
    theta = np.full(program.components + 1, -np.inf)
    np.maximum.at(theta, program.component, program.region.a @ u - program.region.b)
    return program.cost @ u + theta[:-1].sum()


def reference(program):
    lifted, n = program.lifted(), len(program.cost)
    cost = program.lifted_cost * (program.level is None)
    rows = [LinearConstraint(to_dense(lifted.a), ub=lifted.b), LinearConstraint(to_dense(lifted.equations)[:1], 0, 0)]
    result = minimize(
        lambda z: (z[:n] @ z[:n] / 2 + cost @ z, cost + np.append(z[:n], np.zeros(program.components))),
        np.zeros(len(cost)),
        jac=True,
        method="SLSQP",
        bounds=Bounds(lifted.lower, lifted.upper),
        constraints=rows,
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return result.x[:n]


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solve", [interior_point.solve, sparse.solve])
def test_interior_points_find_the_step_and_its_multipliers(solve, shape, bounded):
    program = random_program(0, *SHAPES[shape], bounded)
    region, (u, duals, equation_duals) = program.region, solve(program, EXACT)
    assert u == pytest.approx(reference(program), abs=2e-3)
    assert np.bincount(program.component + 1, duals)[1:] == pytest.approx(1, abs=1e-7)
    slope = u + program.cost + duals @ region.a + equation_duals @ region.equations
    assert slope[(u > region.lower + 0.01) & (u < region.upper - 0.01)] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_active_set_step_is_that_of_a_slightly_smaller_t(seed):
    program = random_program(seed, 4, 9, 1, bounded=True)
    u, duals, _ = active_set.solve(program)
    assert u == pytest.approx(reference(program), abs=0.05) and duals[:-2].sum() == pytest.approx(1)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_level_step_is_the_projection(shape):
    program = random_program(1, *SHAPES[shape], bounded=False)
    start, least = model(program, np.zeros(len(program.cost))), model(program, reference(program))
    program = replace(program, level=(start + least) / 2)
    assert proximal.solve(program).u == pytest.approx(reference(program), abs=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_smoothed_step_is_strictly_inside_and_gives_up_little(shape):
    program = random_program(2, *SHAPES[shape], bounded=True)
    u, exact = proximal.solve(program, accuracy=0.2).u, reference(program)
    assert ((program.region.a @ u)[-2:] < program.region.b[-2:]).all()
    assert (program.region.lower < u).all() and (u < program.region.upper).all()
    loss = model(program, u) + u @ u / 2 - model(program, exact) - exact @ exact / 2
    assert 0 < loss <= 0.3 * abs(model(program, u))
