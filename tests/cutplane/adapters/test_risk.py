"""CVaR against the whole model, and confidence intervals against a closed form."""

import math

import numpy as np
import pytest

import cutplane
from cutplane import adapters
from cutplane.adapters import CVaR, ModelError, Subproblem
from cutplane.adapters.risk import RiskAverse
from tests.support.cases import solved
from tests.support.risk_cases import Newsvendor, risk_case
from tests.support.two_stage_models import case_of

STOCK = {"names": ["stock"], "objective": [1], "lower": 0, "upper": 20}


def shortages(demands=(10, 4, 7), upper=np.inf, **options):
    subproblems = [Subproblem([5], [[1]], [[1]], demand, upper=upper) for demand in demands]
    return adapters.recourse(STOCK, subproblems, **{"probabilities": [0.1, 0.6, 0.3], **options})


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as client:
        yield client


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 8])
def test_cvar_matches_the_whole_model(seed):
    solved(case_of(*risk_case(seed)))


@pytest.mark.parametrize(("seed", "processes"), [(4, 0), (9, 2)])
def test_cvar_with_integers_through_a_service(client, seed, processes):
    problem, oracle, optimum = risk_case(seed, processes=processes)
    job = client.solve(problem, oracle)
    assert (job.status, job.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))
    assert adapters.tables(job, oracle).stages.rows[-1] == ("total", pytest.approx(optimum, rel=1e-5))


def test_a_tail_that_splits_a_scenario():
    oracle = shortages(risk=CVaR(0.75, weight=0.5))
    mean, tail = 0.1 * 40 + 0.6 * 10 + 0.3 * 25, (0.1 * 40 + 0.15 * 25) / 0.25
    assert sum(term["value"] for term in oracle([2])["components"]) == pytest.approx((mean + tail) / 2)
    assert dict(adapters.tables([2], oracle).stages.rows) == pytest.approx(
        {"first": 2, "recourse": mean, "risk": (tail - mean) / 2, "total": 2 + (mean + tail) / 2}
    )
    assert oracle.labels == ["0", "1", "2", "the worst 25%"]
    assert [each["cost"] for each in oracle.evaluate([2])] == [40, 10, 25]


def test_a_gap_may_hide_which_scenario_is_worst():
    terms = [{"value": 0.1 * 40}, {"value": 0.6 * 10, "error": 0.6 * 50}, {"value": 0.3 * 25}]
    averse = RiskAverse(lambda *_: {"components": terms}, shortages()._scenarios, CVaR(0.9))
    assert averse([2], exact=True)["components"][-1] == pytest.approx({"value": 40, "error": 20})


def test_the_version_covers_the_risk():
    risks = [None, CVaR(0.9), CVaR(0.8), CVaR(0.9, 0.5), CVaR(0.9, 1)]
    assert len({shortages(risk=risk).version for risk in risks}) == 4


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: CVaR(95), "level must be"),
        (lambda: CVaR(1), "level must be"),
        (lambda: CVaR(0.9, weight=math.nan), "weight must be"),
        (lambda: shortages(risk=0.95), "risk must be"),
        (lambda: shortages(risk=CVaR(0.9), probabilities=None, weights=1), "`risk` needs probabilities"),
        (lambda: shortages(risk=CVaR(0.9)).split(2), "can't be split"),
    ],
)
def test_risks_that_are_refused(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()


@pytest.mark.parametrize("seed", [0, 1])
def test_intervals_hold_the_truth_in_both_senses(client, seed):
    case = Newsvendor.seeded(seed)._replace(size=200)
    found = adapters.intervals(
        client, case.problem, case.draw, {"stock": 0}, samples=10, replications=4, confidence=0.99
    )
    assert all(case.covered(0, found))
    assert np.ptp(found.cost) < 0.3 * abs(case.true_cost(0))
    assert "99% confidence, from 10 fresh samples" in str(found)


def test_intervals_are_students_for_a_users_own_oracle(client):
    centres = iter([1, 2, 6])

    def draw(_):
        centre = next(centres)
        return cutplane.oracle("subgradient")(lambda x: (2 * abs(x[0] - centre), 2 * np.sign(x - centre)))

    found = adapters.intervals(client, STOCK, draw, [0], samples=3, replications=3)
    half = 4.302653 * np.std([1, 2, 6], ddof=1) / math.sqrt(3)
    assert found.cost == pytest.approx((6 - 2 * half, 6 + 2 * half))
    assert found.optimum == pytest.approx((3 - half, 6 + 2 * half), abs=1e-3)
    assert found.gap == pytest.approx(3 + half * 2.919986 / 4.302653, abs=1e-3)


def test_a_plan_that_fails_in_a_sample_has_no_finite_cost(client):
    highest = iter([8, 12, 9])
    found = adapters.intervals(
        client, STOCK, lambda _: shortages([next(highest), 4, 7], upper=1), [9], samples=3, replications=2
    )
    assert (found.infeasible, found.cost, found.optimum[1], found.gap) == (1, (math.inf, math.inf), math.inf, math.inf)
    assert "infeasible in 1 of the samples" in str(found)


@pytest.mark.parametrize(
    ("problem", "draw", "message"),
    [
        (STOCK, lambda _: shortages(risk=CVaR(0.9)), "with `risk`"),
        (STOCK, lambda _: shortages(), "every sample was the same"),
        (STOCK, lambda _: shortages([99, 4, 7], upper=1), "no plan is feasible"),
        (STOCK | {"upper": 2}, lambda _: shortages(), "stock = 2.5"),
        (STOCK | {"integer": [0]}, lambda _: shortages(), "stock = 2.5"),
        (STOCK | {"constraints": [{"a": {"stock": 2}, "upper": 4, "name": "room"}]}, lambda _: shortages(), "room"),
    ],
)
def test_intervals_that_would_not_be_valid(client, problem, draw, message):
    with pytest.raises(ModelError, match=message):
        adapters.intervals(client, problem, draw, [2.5], samples=2, replications=2)
