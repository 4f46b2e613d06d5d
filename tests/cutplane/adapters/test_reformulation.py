"""Whole models by column generation, against HiGHS on the whole model or a known optimum."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import cutplane
from cutplane import adapters
from cutplane.adapters import reformulation
from tests.support import block_mips
from tests.support.block_mips import BlockMip, in_highspy


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


def bin_packing(sizes, bins):
    model, items = pyo.ConcreteModel(), range(len(sizes))
    model.used = pyo.Var(range(bins), domain=pyo.Binary)
    model.put = pyo.Var(items, range(bins), domain=pyo.Binary)
    model.fits = pyo.Constraint(
        range(bins), rule=lambda m, b: pyo.quicksum(sizes[i] * m.put[i, b] for i in items) <= 100 * m.used[b]
    )
    model.once = pyo.Constraint(items, rule=lambda m, i: sum(m.put[i, :]) == 1)
    model.cost = pyo.Objective(expr=sum(model.used.values()))
    return model


def twins(seed=0):
    """Two identical blocks, in which only their rows tell the variables apart."""
    own = np.array([[1.0, 2, 3], [3, 0, 1]])
    matrix = np.vstack([np.kron(np.eye(2), own), np.ones(6)])[:, np.random.default_rng(seed).permutation(6)]
    sides = np.array([[-np.inf, 1, -np.inf, 1, 0], [7, 9, 7, 9, 5]], float)
    return BlockMip(
        -1, np.ones(6), 0, matrix, *sides, np.zeros(6), np.full(6, 3.0), np.ones(6, bool), np.r_[1, 1, 2, 2, 0]
    )


@pytest.mark.parametrize("seed", range(12))
def test_plans_bounds_and_statuses_agree_with_the_whole_model(client, seed, tmp_path):
    block_mips.solved(client, seed, tmp_path)


def test_fifty_identical_bins_are_one_oracle_and_the_plan_is_loaded(client):
    sizes = [50, 30, 20, 45, 35, 20, 60, 25, 15, 40, 40, 20]  # each three fill a bin
    model = bin_packing(sizes, 50)
    problem, blocks = adapters.dantzig_wolfe(model, model.once)
    assert [oracle.copies for oracle in blocks] == [50]
    job = client.solve(problem, *blocks)
    with pytest.raises(adapters.ModelError, match=r"load blocks\.plan\(job\)"):
        adapters.load(job, model)
    adapters.load(blocks.plan(job), model)
    assert (job.status, pyo.value(model.cost)) == ("optimal", 4)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) >= 0

    _, smaller = adapters.dantzig_wolfe(bin_packing([size + 1 for size in sizes], 50), "once")
    with pytest.raises(adapters.ModelError, match="the job's plan misses by 3 the model's constraint"):
        smaller.plan(job)
    with pytest.raises(adapters.ModelError, match="another model's"):
        adapters.dantzig_wolfe(bin_packing(sizes, 5), "once")[1].plan(job)


def test_a_pattern_may_be_cut_any_number_of_times(client):
    pattern = pyo.ConcreteModel()
    pattern.rolls = pyo.Var(bounds=(1, 1), domain=pyo.Integers)
    pattern.cut = pyo.Var([50, 30, 20], domain=pyo.NonNegativeIntegers)
    pattern.fits = pyo.Constraint(expr=sum(width * pattern.cut[width] for width in pattern.cut) <= 100)
    problem = {"names": ["rolls", "cut[50]", "cut[30]", "cut[20]"], "objective": [1, 0, 0, 0], "integer": True}
    problem["lower"] = [0, 41, 40, 40]
    job = client.solve(problem, adapters.pricing(problem, pattern, copies={"lower": 0, "upper": None}))
    assert (job.status, job.objective) == ("optimal", 41)


@pytest.mark.parametrize("seed", range(4))
def test_identical_blocks_are_found_in_any_order_and_with_rows_negated(seed):
    mip = twins(seed)
    mip.matrix[0], mip.row_lower[0], mip.row_upper[0] = -mip.matrix[0], -7, np.inf
    assert [oracle.copies for oracle in adapters.dantzig_wolfe(in_highspy(mip), "link")[1]] == [2]


@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("cost", 0, 1 + 1e-9),
        ("lower", 0, 1),
        ("upper", 0, 4),
        ("integer", 0, False),
        ("row_upper", 0, 8),
        ("matrix", (4, 0), 2),
        ("matrix", 0, None),
    ],
)
def test_blocks_that_differ_in_anything_stay_apart(field, place, value):
    mip = twins()
    if value is None:  # the same entries, on other variables
        mip.matrix[0, mip.matrix[0] > 0] = np.roll(mip.matrix[0, mip.matrix[0] > 0], 1)
    else:
        getattr(mip, field)[place] = value
    assert [oracle.copies for oracle in adapters.dantzig_wolfe(in_highspy(mip), "link")[1]] == [None, None]


def test_facilities_that_share_a_customer_need_not_be_full(client):
    model = pyo.ConcreteModel()
    model.open, model.sent = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
    model.capacity = pyo.Constraint(range(3), rule=lambda m, site: m.sent[site] <= 10 * m.open[site])
    model.demand = pyo.Constraint(expr=sum(model.sent.values()) == 13.5)
    model.cost = pyo.Objective(expr=100 * sum(model.open.values()) + sum(model.sent.values()))
    problem, blocks = adapters.dantzig_wolfe(model, model.demand)
    adapters.load(blocks.plan(client.solve(problem, *blocks)), model)
    assert pyo.value(model.cost) == pytest.approx(213.5)


def test_an_exact_demand_is_met_with_patterns_that_are_not_full(client):
    model = bin_packing([30], 4)
    model.put.domain = pyo.NonNegativeIntegers
    model.cost.expr += model.used[0] + 2 * model.used[1] + 3 * model.used[2]
    model.once[0] = sum(model.put.values()) == 7
    problem, blocks = adapters.dantzig_wolfe(model, model.once)
    job = client.solve(problem, *blocks)
    with pytest.raises(adapters.ModelError, match=r"load blocks\.plan\(job\)"):
        adapters.load(job, model)
    plan = blocks.plan(job)
    assert [sum(value for name, value in plan.items() if name.startswith(each)) for each in ("used", "put")] == [3, 7]


def test_a_block_with_no_solution_makes_the_job_infeasible(client):
    mip = twins()
    mip.row_upper[0] = 0
    problem, blocks = adapters.dantzig_wolfe(in_highspy(mip), [4])
    assert client.solve(problem, *blocks).status == "infeasible"
    assert "block_1 contradict each other" in blocks.notes[-1]


def test_without_integers_the_linking_constraints_have_named_duals(client):
    mip = replace(twins(), integer=np.zeros(6, bool))
    problem, blocks = adapters.dantzig_wolfe(in_highspy(mip), "link")
    job = client.solve(problem, *blocks)
    mip.check(job, blocks.plan(job), [])
    assert (job.constraint_names, job.duals) == (["link4"], [pytest.approx(1)])


def test_too_many_blocks_share_oracles(monkeypatch):
    monkeypatch.setattr(reformulation, "MAX_ORACLES", 2)
    model = bin_packing([50, 30], 5)
    model.cost.expr = sum((1 + place) * model.used[place] for place in model.used)
    assert [len(oracle.variables) for oracle in adapters.dantzig_wolfe(model, model.once)[1]] == [9, 6]


def test_linking_constraints_may_be_given_in_several_ways():
    model, highs = bin_packing([50, 30], 3), in_highspy(twins())
    for given in (model.once, "once", [model.once[0], "once[1]"], model.once[:], model.once.values()):
        assert adapters.dantzig_wolfe(model, given)[1].notes[0].endswith("oracles: 1, linking constraints: 2")
    added = highs.addConstrs(highs.qsum(highs.getVariables()) >= side for side in (1, 2))
    for given in ([4, added], ["link4", range(5, 7)], {"old": "link", "new": np.array([5, 6])}):
        assert adapters.dantzig_wolfe(highs, given)[1].notes[0].endswith("oracles: 1, linking constraints: 3")


def test_mistakes_are_named():
    model = bin_packing([50, 30], 3)
    for given, message in [
        (model.used, "'used' is not one of the model's constraints"),
        (bin_packing([1], 1).once, "belongs to another model"),
        ([model.once, model.fits], "there is no block"),
    ]:
        with pytest.raises(adapters.ModelError, match=message):
            adapters.dantzig_wolfe(model, given)
    with pytest.raises(adapters.ModelError, match="no constraint called 'demand'"):
        adapters.dantzig_wolfe(in_highspy(twins()), "demand")
    model.cost.expr = model.used[0] ** 2
    with pytest.raises(adapters.ModelError, match="must be linear"):
        adapters.dantzig_wolfe(model, model.once)
