"""Warm starts after a change to an oracle that has no `version`."""

import numpy as np
import pytest
from scipy.optimize import linprog

from solvers import certificate
from tests.support.cases import Case, Record, drive, function, plain, solved


def capacity_plan(prices, outputs, running, demands, **settings):
    """Build plants, and run them to meet each demand. What is unmet costs 50 a unit."""
    n, count = len(prices), len(demands)

    def operate(x):
        plans = [linprog([*running, 50], np.eye(n, n + 1), outputs * x, [np.ones(n + 1)], [d]) for d in demands]
        return np.mean([plan.fun for plan in plans]), np.mean([p.ineqlin.marginals for p in plans], axis=0) * outputs

    limits = np.c_[-np.tile(np.diag(outputs), (count, 1)), np.kron(np.eye(count), np.eye(n, n + 1))]
    meets = np.c_[np.zeros((count, n)), np.kron(np.eye(count), np.ones(n + 1))]
    whole = linprog(np.r_[prices, np.tile([*running, 50], count) / count], limits, np.zeros(n * count), meets, demands)
    return Case(
        {"dimension": n, "objective": prices, "lower": 0, "upper": 40}, [function(operate, **settings)], whole.fun
    )


def what_if(seed):
    """The first job's record, and the case in which a plant that it did not build is 40% more productive."""
    rng, first = np.random.default_rng(seed), Record()
    prices, running, demands = rng.uniform(6, 9, 4), rng.uniform(1, 4, 4), rng.uniform(10, 30, 2)
    built = solved(capacity_plan(prices, np.ones(4), running, demands), record=first).result()["x"]
    return first, capacity_plan(prices, 1 + 0.4 * (np.arange(4) == built.argmin()), running, demands)


@pytest.mark.parametrize("seed", range(6))
def test_a_change_to_an_unused_variable_never_leaves_the_old_plan(seed):
    first, changed = what_if(seed)
    run = drive(changed, changed.job(), Record(inherited=first.journal))
    if run.outcome.status == "optimal":
        assert run.result()["objective"] == pytest.approx(changed.optimum, rel=2e-6)
    else:
        assert "has changed since" in run.outcome.message and "subgradient is" not in run.outcome.message


def test_an_oracle_with_a_version_repeats_only_the_old_optimum():
    data = np.array([6.0, 8]), np.ones(2), [1, 2], [10, 20]
    solved(capacity_plan(*data), record=(first := Record()))
    calls = [
        drive(case, case.job() | {"audit": False}, Record(inherited=first.journal)).progress.oracle_calls
        for case in (capacity_plan(*data, version="1"), capacity_plan(*data))
    ]
    assert calls[0] == 1 < calls[1] <= 4


def test_a_job_that_warned_of_a_contradiction_is_not_certified_however_it_ends():
    def too_low_at_one(x):
        return 1 + abs(x[0]) - 5e-4 * (x[0] == 1), np.sign(x)

    case = Case({"dimension": 1, "lower": -9, "upper": 1, "start": [1]}, [function(too_low_at_one)], 1)
    record = Record()
    drive(case, case.job(), record, calls=1)
    run = drive(case, case.job(max_oracle_calls=2), record)
    assert run.outcome.status == "limit_reached" and run.result()["warnings"] and not run.result()["certified"]
    assert not certificate(case.job(), record.journal, plain(record.snapshot))["certified"]
