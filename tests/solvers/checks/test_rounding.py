"""Oracles that print few digits."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.checks.digits import Digits
from tests.support.cases import Case, Record, drive, function, solved
from tests.support.printed_cases import (
    FORMATS,
    ends_within_its_rounding,
    exact_case,
    lowest_of_planes,
    planes,
    printed,
    printing,
)

SLOPES = np.array([[29, 63], [-51, 69], [59, 47], [48, -85], [-65, -81]]) / 7
OFFSETS = np.array([33, -18, -15, 37, -23]) / 3
BOX = {"dimension": 2, "lower": -5, "upper": 5}
FIVE_PLANES = Case(BOX, [planes(SLOPES, OFFSETS)], lowest_of_planes(SLOPES, OFFSETS, 5))


@pytest.mark.parametrize("form", FORMATS.values())
@pytest.mark.parametrize("seed", [*range(16), 265])  # in the last, the first values are short by chance
def test_honest_oracles_end_within_their_rounding(seed, form):
    ends_within_its_rounding(exact_case(seed), form)


@pytest.mark.parametrize(("form", "seen"), [(".6g", "6 significant digits"), (".4f", "4 decimals")])
def test_a_job_that_the_digits_hold_back_says_so_and_goes_on_with_a_larger_gap(form, seen):
    case, record = printing(FIVE_PLANES, form), Record()
    run = drive(case, case.job(relative_gap=1e-7), record)
    assert run.outcome.status == "stalled" and seen in run.outcome.message and "%.17g" in run.outcome.message
    assert run.progress.lower_bound <= run.result()["objective"] <= run.progress.upper_bound
    assert run.progress.lower_bound <= case.optimum <= run.progress.upper_bound
    solved(case, record=record, absolute_gap=2 * run.progress.gap)


def test_such_a_job_resumes_from_any_call():
    case, record = printing(FIVE_PLANES, ".4f"), Record()
    while not (run := drive(case, case.job(), record, calls=1)).outcome:
        pass
    assert run.progress.lower_bound <= case.optimum <= run.progress.upper_bound < case.optimum + 2e-4


@pytest.mark.parametrize("method", ["auto", "kelley"])
@pytest.mark.parametrize("integer", [True, False])
def test_short_exact_answers_are_held_to_every_digit(method, integer):
    """Prices in cents, whose optimum is at a whole point."""
    center, rates = np.array([2.0, -3.0]), np.array([1234.56, 78.25])
    oracle = function(lambda x: (100.25 + rates @ abs(x - center), rates * np.sign(x - center)))
    run = solved(Case(BOX | {"integer": integer}, [oracle], 100.25), method, relative_gap=1e-9)
    assert run.progress.upper_bound == run.result()["objective"]


def test_a_slip_of_one_in_whole_numbers_is_still_caught():
    def off_by_one(x):
        return 123456 + 10 * abs(x[0]) - (x[0] == 4), 10 * np.sign(x)

    case = Case({"dimension": 1, "lower": 0, "upper": 4, "start": [4]}, [function(off_by_one)], "failed")
    solved(case, "kelley", relative_gap=0)


@pytest.mark.parametrize("form", FORMATS.values())
def test_a_slip_is_caught_through_the_rounding(form):
    _, honest = planes(SLOPES, OFFSETS)
    steep = {"kind": "subgradient"}, lambda query: honest(query) | {"subgradient": 1.5 * honest(query)["subgradient"]}
    solved(printing(replace(FIVE_PLANES, oracles=[steep], optimum="failed"), form))


@pytest.mark.parametrize("form", [".6g", ".9g", ".4f", ".6f"])
def test_no_error_is_understated(form):
    rng, digits = np.random.default_rng(0), Digits()
    numbers = rng.normal(size=(40, 3)) * 10.0 ** rng.integers(-6, 4, (40, 3))
    for row in numbers:
        digits.see(seen := np.array(printed(row, form)))
        assert not digits.are_few or (abs(seen - row) <= digits.error(seen))[seen != 0].all()
    assert digits.are_few
