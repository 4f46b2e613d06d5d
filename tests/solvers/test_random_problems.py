import pytest

from tests.support.cases import METHODS, judged, solved
from tests.support.posed_cases import posed_case
from tests.support.random_cases import random_case


@pytest.mark.parametrize("seed", [*range(48), 925, 11690, 11726])
def test_auto_agrees_with_the_reference(seed):
    solved(random_case(seed))


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"auto"}))
@pytest.mark.parametrize("seed", range(100, 104))
def test_other_methods_report_nothing_wrong(method, seed):
    judged(random_case(seed), method, max_oracle_calls=150)


@pytest.mark.parametrize("seed", range(48))
def test_the_way_a_problem_is_written_does_not_change_its_optimum(seed):
    solved(posed_case(seed))
