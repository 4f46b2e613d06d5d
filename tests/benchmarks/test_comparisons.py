"""The arithmetic behind the comparisons in docs/benchmarks.md."""

import numpy as np
import pytest

from benchmarks import paper
from benchmarks.attempts import attempt
from benchmarks.rivals import ellalgo, kelley_by_hand, rival_attempt
from benchmarks.two_stage import CapacityPlan
from cutplane.examples import matching, nonsmooth
from tests.support.cases import solved

PENTAGON = matching.from_edges([(k, (k + 1) % 5) for k in range(5)])


@pytest.mark.parametrize("rival", [ellalgo, kelley_by_hand, None])
@pytest.mark.parametrize(("example", "optimum"), [(PENTAGON, -2), (nonsmooth.generate(3), 1)], ids=["set", "function"])
def test_every_solver_closes_in_on_the_optimum_from_both_sides(rival, example, optimum):
    run = rival_attempt(example, rival) if rival else attempt(example, "auto")
    assert run.solved and run.values[-1] - run.bounds[-1] <= 2e-6
    assert run.bounds.max() - 1e-6 <= optimum <= run.values.min() + 1e-6


def test_a_capacity_plan_is_the_same_problem_by_oracle_and_whole():
    solved(CapacityPlan(6, 8, 5).family().case())


def test_an_integral_counts_the_error_before_each_call():
    assert paper.integral(np.array([4.0, 4, 1, 0.5])) == 2.25


@pytest.mark.parametrize(("order", "nodes", "edges"), [(3, 11, 20), (4, 23, 71), (5, 47, 236)])
def test_mycielski_graphs_have_their_published_sizes(order, nodes, edges):
    graph = paper.mycielski(order)
    assert (len(np.unique(graph)), len(np.unique(np.sort(graph), axis=0))) == (nodes, edges)


def test_a_data_folder_gives_both_tables_and_a_plot(tmp_path, monkeypatch, capsys):
    (tmp_path / "color02").mkdir()
    (tmp_path / "color02" / "triangle.col").write_text("p edge 3 4\ne 1 2\ne 2 1\ne 2 3\ne 1 3\n")
    monkeypatch.chdir(tmp_path)
    paper.main(["--data", str(tmp_path)])
    printed = capsys.readouterr()
    assert "3 variables" in printed.err and printed.out.count("| 1 of 1 |") == 10
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("instances", "cell"), [(13, "(283.8) |"), (12, ".0 |")])
def test_the_papers_mean_stands_only_beside_a_whole_family(instances, cell, tmp_path, monkeypatch, capsys):
    (tmp_path / "color02").mkdir()
    for number in range(instances):
        (tmp_path / "color02" / f"{number}.col").write_text("e 1 2\ne 2 3\ne 1 3\n")
    monkeypatch.chdir(tmp_path)
    paper.main(["--data", str(tmp_path), "--oracles", "plain", "--methods", "kelley"])
    (row,) = [line for line in capsys.readouterr().out.splitlines() if f"| plain | {instances} |" in line]
    assert row.endswith(cell)
