"""The first few seeds of benchmarks/rewritten_models.py."""

import pytest

import cutplane
from tests.support.adapter_trials import check_what_if, trials


@pytest.mark.parametrize("seed", range(12))
def test_every_adapter_and_every_rewriting_gives_the_packages_own_optimum(seed):
    for trial in trials(seed):
        trial.check()


@pytest.mark.parametrize(
    ("seed", "rewriting"),
    [
        pytest.param(264, "in_other_units", id="pricing, with variables near 1e9"),
        pytest.param(310, "huge_for_no_bound", id="pricing, with no mixture until a member lies at 1e13"),
        pytest.param(384, "huge_for_no_bound", id="pricing, with a weight of 1e-10 on a member at 1e10"),
        pytest.param(422, "in_other_units", id="a scenario's own bound of 3e-9 on x"),
        pytest.param(699, "in_other_units", id="1e10 for no side, in a row whose unit makes it 1e4"),
        pytest.param(953, "in_other_units", id="a quadratic model whose optimum is on its domain's edge, far from 0"),
        pytest.param(623, "shifted", id="the same, with the rest of the model in one piece"),
    ],
)
def test_extreme_numbers(seed, rewriting):
    (trial,) = (trial for trial in trials(seed) if rewriting in trial.name)
    trial.check()


@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_a_warm_start_after_a_change_ends_at_the_cold_optimum(service, seed):
    with cutplane.Client(service.url) as client:
        check_what_if(client, seed)
