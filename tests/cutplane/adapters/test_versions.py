"""An adapter's version changes with its answers, and with nothing else."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import csc_array

from cutplane import adapters, smps
from tests.support.shell import ROOT
from tests.support.smps_files import RandomProgram, save
from tests.support.two_stage_models import WRITERS, draw

ARRAYS = {"q": [2, 3], "T": [[1], [0]], "W": [[1, 0], [1, 1]], "row_lower": [4, 5], "row_upper": [9, 9], "upper": 7}


def version(weights=1, problem=None, **changes):
    subproblem = adapters.Subproblem(**ARRAYS | changes)
    return adapters.recourse({"dimension": 1} | (problem or {}), subproblem, weights=weights).version


def test_every_number_counts():
    changes = [{field: np.nextafter(np.array(value, float), 0)} for field, value in ARRAYS.items()]
    changes += [{}, {"lower": 1}, {"constant": 1}, {"linking_cost": 1}, {"sense": "maximize"}, {"weights": 2}]
    changes += [{"problem": {"sense": "maximize"}}, {"W": [[1, 1], [0, 1]]}]
    assert len({version(**change) for change in changes}) == len(changes)


def test_the_first_stage_and_the_way_of_writing_do_not():
    assert version() == version(problem={"objective": [5], "upper": 3}) == version(W=csc_array(ARRAYS["W"]), lower=-0.0)


def versions_of_models():
    two, conic = draw(3), draw(3, "second_order")
    problem = {"dimension": two.size}
    models = [write(two.scenarios[0], two.size) for write in WRITERS.values()]
    oracles = [adapters.recourse(problem, model, "x") for model in models]
    oracles += [adapters.recourse(problem, WRITERS["cvxpy"](conic.scenarios[0], two.size), "x")]
    first = WRITERS["pyomo"](two.first, two.size)
    return [
        oracle.version for oracle in (*oracles, *oracles[0].split(1), adapters.pricing(adapters.problem(first), first))
    ]


def test_it_is_the_same_in_another_process():
    script = f"from runpy import run_path; print(run_path({__file__!r})['versions_of_models']())"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert ended.stdout == f"{versions_of_models()}\n"


def test_an_oracle_keeps_the_data_that_it_was_made_from():
    demand, matrix = np.zeros(1), csc_array([[1.0]])

    def scenarios():
        for demand[0], matrix.data[0] in [(4, 1), (10, 2)]:
            yield adapters.Subproblem(1, [[1]], matrix, row_lower=demand)

    oracle = adapters.recourse({"dimension": 1}, scenarios(), weights=1)
    demand[0] = matrix.data[0] = 99
    assert [component["value"] for component in oracle([1])["components"]] == pytest.approx([3, 4.5])


def test_an_smps_program_has_the_version_of_its_second_stage(tmp_path):
    def versions(seed, sample=None):
        program = smps.read(save(tmp_path, RandomProgram(seed, "INDEP").texts()), sample=sample)
        assert program.job("queue")["oracles"][0]["version"] == program.oracle().version
        return [oracle["version"] for shares in (1, 2) for oracle in program.job("queue", shares=shares)["oracles"]]

    assert versions(0) == versions(0)
    assert len({*versions(0), *versions(1), *versions(0, sample=20)}) == 9
