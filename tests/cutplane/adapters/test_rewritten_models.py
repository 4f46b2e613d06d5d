"""The first few seeds of benchmarks/rewritten_models.py."""

import pytest

import cutplane
from tests.support.adapter_trials import check_what_if, trials


@pytest.mark.parametrize("seed", range(12))
def test_every_adapter_and_every_rewriting_gives_the_packages_own_optimum(seed):
    for trial in trials(seed):
        trial.check()


@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_a_warm_start_after_a_change_ends_at_the_cold_optimum(service, seed):
    with cutplane.Client(service.url) as client:
        check_what_if(client, seed)
