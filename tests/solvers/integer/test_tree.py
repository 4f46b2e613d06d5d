"""The master's own search tree, and the turns that it takes with HiGHS."""

import numpy as np
import pytest

from cutplane.examples import facilities
from solvers import Call, Run
from solvers.integer import master_search, node_program
from tests.support.cases import Case, Record, plain, solved
from tests.support.facilities import whole_mip

INSTANCE = facilities.random_instance(12, 15, seed=1)


@pytest.fixture(scope="module")
def case():
    example = facilities.from_instance(INSTANCE)
    oracles = [({"kind": "subgradient"}, example.oracles[0].answer)]
    return Case(example.problem, oracles, whole_mip(INSTANCE).fun, slack=2e-6)


def test_a_long_search_reports_its_bound_between_calls(case, monkeypatch):
    monkeypatch.setattr(master_search, "TREE_NODES", 1)
    monkeypatch.setattr(master_search, "SEARCHES_A_TURN", 1000)
    run, record, bounds = Run(case.job()), Record(), []
    run.pace(0, 0)
    run.pace(oracle_seconds=1, solver_seconds=0)
    while not run.outcome:
        if not (queries := run.step()) and not run.outcome:
            bounds.append(run.progress.lower_bound)
            idle = Record(record.journal[:], run.snapshot())
        record.journal += [_told(case, run, query) for query in queries]
    assert run.outcome.status == "optimal" and len(set(bounds)) > 1 and max(bounds) <= case.optimum * (1 + 1e-9)
    solved(case, record=idle)


def test_only_a_long_search_asks_about_more_fractional_points(case, monkeypatch):
    solved(case, record=(short := Record()))
    monkeypatch.setattr(master_search, "TREE_NODES", 1)
    solved(case, record=(long := Record()))
    few, many = (sum((np.array(call.query["x"]) % 1).any() for call in each.journal) for each in (short, long))
    assert few < many


def _told(case, run, query):
    run.tell(query.number, reply := case.answer(query))
    return Call(query.number, query.oracle, plain(query.fields), reply)


@pytest.mark.parametrize("limits", [{"TREE_NODES": 1, "SEARCHES_A_TURN": 1}, {"TREE_NODES": 1, "MOST_OPEN_NODES": 0}])
def test_highs_takes_over_from_a_tree_that_gets_nowhere(case, monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setattr(master_search, name, value)
    solved(case)


def test_highs_takes_over_when_the_trees_lp_fails(case, monkeypatch):
    monkeypatch.setattr(node_program, "OPTIONS", node_program.OPTIONS | {"objective_bound": -1e9})
    solved(case)
