import numpy as np
import pytest

from solvers.relaxation import relaxation
from tests.support.cases import Record, drive, solved
from tests.support.dual_cases import dual_case, dual_error


@pytest.mark.parametrize("seed", range(12))
def test_duals_are_those_of_highs_on_the_whole_model(seed):
    case, expected = dual_case(seed)
    result = solved(case).result()
    assert dual_error(case, result["duals"], expected) < 1e-3
    assert result["constraint_names"] == [f"row {index}" for index in range(len(expected))]


@pytest.mark.parametrize("seed", [4, 7, 13])
def test_a_proof_without_the_lp_leaves_no_dual_on_a_slack_constraint(seed, monkeypatch):
    monkeypatch.setattr(relaxation, "SMALL_LP", 0)
    case, expected = dual_case(seed)
    duals = solved(case).result()["duals"]
    assert dual_error(case, duals, expected) < 1e-6 and np.array_equal(duals == 0, expected == 0)


def test_only_an_optimal_job_without_integers_has_duals():
    case, _ = dual_case(1)
    assert "duals" not in drive(case, case.job(max_oracle_calls=2), Record()).result()
    whole = case.posed(integer=[0])
    run = drive(whole, whole.job(), Record())
    assert run.outcome.status == "optimal" and "duals" not in run.result()
