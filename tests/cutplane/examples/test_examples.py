"""Each example is solved through its oracle, and compared with an optimum that is found without it."""

import itertools

import numpy as np
import orjson
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog, minimize
from scipy.sparse.csgraph import connected_components, shortest_path

import solvers
from cutplane.examples import (
    arborescence,
    benders,
    checker,
    cutting_stock,
    disc,
    facilities,
    graphs,
    held_karp,
    hinge,
    lazy_rows,
    lpboost,
    matching,
    matrix_completion,
    maxcut,
    nonsmooth,
    online_paths,
    portfolio,
    salesman,
    set_cover,
    spanning_trees,
    subtour,
)
from cutplane.models import JobRequest
from cutplane.verify import verify
from tests.support.facilities import whole_mip

plain_and_smart = pytest.mark.parametrize("smart", [False, True], ids=["plain", "smart"])


def run(example):
    """The finished run, and its certificate as it would be downloaded."""
    job = JobRequest.model_validate(example.job(["http://127.0.0.1/"])).plain()
    journal = []

    def answer(query):
        reply = example.oracles[0].answer(query)
        journal.append(solvers.Call(len(journal) + 1, 0, query, reply))
        return reply

    finished = solvers.solve(job, [answer])
    documents = orjson.dumps(finished.snapshot(), default=lambda array: array.tolist())
    certificate = solvers.certificate(job, journal, orjson.loads(documents))
    return finished, orjson.loads(orjson.dumps(certificate, default=lambda array: array.tolist()))


def assert_solves(example, optimum, accuracy=1e-5):
    finished, certificate = run(example)
    assert finished.outcome.status == "optimal", finished.outcome.message
    assert finished.result()["objective"] == pytest.approx(optimum, rel=accuracy, abs=accuracy)
    assert certificate["bound"] == pytest.approx(optimum, rel=accuracy, abs=accuracy)
    assert verify(certificate).holds, verify(certificate).message
    return finished.result(), certificate


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))[1:-1]


def test_facility_location_equals_the_whole_mip():
    instance = facilities.random_instance(6, 12, seed=1)
    finished, _ = run(facilities.from_instance(instance))
    assert finished.outcome.status == "optimal"
    assert finished.result()["objective"] == pytest.approx(whole_mip(instance).fun, rel=2e-6)


def test_the_salesmans_tour_is_the_shortest_of_all():
    cities = graphs.random_cities(9, seed=0)
    lengths = graphs.distances(cities)
    tours = np.array([(0, *order) for order in itertools.permutations(range(1, 9))])
    finished, _ = run(salesman.from_cities(cities))
    assert finished.outcome.status == "optimal"
    assert finished.result()["objective"] == lengths[tours, np.roll(tours, 1, axis=1)].sum(axis=1).min()


def test_cutting_stock_equals_the_program_with_every_pattern():
    widths, orders = np.array([45, 36, 31, 14]), np.array([97, 610, 395, 211])
    patterns = np.array([pieces for pieces in itertools.product(range(8), repeat=4) if widths @ pieces <= 100])
    best = linprog(np.ones(len(patterns)), -patterns.T, -orders).fun
    result, _ = assert_solves(cutting_stock.from_orders(100, widths, orders), best)
    cut = sum(share["weight"] * np.array(share["tag"]) for share in result["combination"] if share.get("ray"))
    assert (cut >= orders - 1e-6).all()


def test_disc():
    assert_solves(disc.generate(), np.hypot(1, 1))


@plain_and_smart
def test_matching_equals_the_integer_program(smart):
    edges = matching.random_triangles(5, 30, seed=1)
    degrees = (np.arange(30)[:, None, None] == edges).any(axis=2)
    best, relaxed = (-linprog(-np.ones(len(edges)), degrees, np.ones(30), integrality=i).fun for i in (1, 0))
    assert best < relaxed
    assert_solves(matching.from_edges(edges, smart=smart), best)


@plain_and_smart
def test_maxcut_equals_the_best_unit_vectors(smart):
    weights = maxcut.random_weights(5, seed=0)

    def negative_cut(flat):
        vectors = flat.reshape(5, 5) / np.linalg.norm(flat.reshape(5, 5), axis=1)[:, None]
        return -np.sum(weights * (1 - vectors @ vectors.T)) / 4

    best = -minimize(negative_cut, np.random.default_rng(0).normal(size=25), tol=1e-9).fun
    assert_solves(maxcut.from_weights(weights, smart=smart), best)


def test_the_paper_scales_the_objective_and_loosens_the_oracle():
    """On a 5-cycle the best Gram matrix has −cos(π/5) on each edge."""
    example = maxcut.from_weights(np.eye(5, k=1) + np.eye(5, k=4), paper=True)
    assert np.linalg.norm(example.problem["objective"]) == pytest.approx(1)
    assert_solves(example, np.sqrt(10) * np.cos(np.pi / 5), accuracy=2e-3)


@plain_and_smart
def test_lpboost_equals_the_program_with_every_stump(smart):
    features, labels = lpboost.random_table(20, 3, seed=0)
    features = features.round(0)
    stumps = np.array([sign * np.where(f > t, 1, -1) for f in features.T for t in f for sign in (1, -1)])
    rows, bounds = np.c_[-np.ones(len(stumps)), stumps * labels], [(None, None)] + [(0, 0.25)] * 20
    best = linprog(np.eye(21)[0], rows, np.zeros(len(rows)), [[0] + [1] * 20], [1], bounds).fun
    assert_solves(lpboost.from_table(features, labels, smart=smart), best)


@pytest.mark.parametrize("make", [nonsmooth.cb2, nonsmooth.maxquad, nonsmooth.maxq, nonsmooth.goffin, nonsmooth.l1hilb])
def test_classic_functions_reach_their_published_minima(make):
    example = make() if make in (nonsmooth.cb2, nonsmooth.maxquad) else make(10)
    assert_solves(example, example.optimum)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("dimension", [1, 8])
def test_random_functions_reach_their_planted_minima(dimension, quadratic):
    assert_solves(nonsmooth.generate(dimension, quadratic=quadratic), 1)


def test_arborescence_equals_the_best_choice_of_parents():
    arcs, costs = arborescence.random_arcs(5, seed=3)
    choices = [list(choice) for choice in itertools.product(*(np.flatnonzero(arcs[:, 1] == v) for v in range(1, 5)))]

    def reaches_the_root(choice):
        parent = np.r_[0, arcs[choice, 0]]
        return not parent[parent[parent[parent]]].any()

    assert_solves(arborescence.from_arcs(arcs, costs), min(costs[c].sum() for c in choices if reaches_the_root(c)))


@pytest.mark.parametrize("rows_per_call", [1, 5])
def test_lazy_rows_equal_the_whole_program(rows_per_call):
    arrays = lazy_rows.random_arrays(5, 300, seed=0)
    assert_solves(
        lazy_rows.from_arrays(*arrays, rows_per_call=rows_per_call), linprog(*arrays, bounds=(None, None)).fun
    )


def test_matrix_completion_equals_douglas_rachford():
    entries = matrix_completion.random_matrix(5, 2, 0.3, seed=0)
    z = np.zeros((5, 5))
    for _ in range(1000):
        filled = np.where(np.isnan(entries), z, entries)
        left, values, right = np.linalg.svd(2 * filled - z)
        z += left * np.maximum(values - 0.5, 0) @ right - filled
    assert_solves(matrix_completion.from_matrix(entries), np.linalg.norm(filled, "nuc"), accuracy=3e-5)


def test_benders_equals_the_extensive_form():
    cost, scenarios = benders.random_capacity_plan(3, 3, 4, seed=0)
    probability, q, W, T, h = zip(*scenarios, strict=True)
    objective = np.r_[cost, np.ravel(np.array(probability)[:, None] * q)]
    best = linprog(objective, -np.c_[np.vstack(T), block_diag(*W)], -np.concatenate(h)).fun
    _, certificate = assert_solves(benders.from_scenarios(cost, scenarios), best)
    assert {cut.get("component") for cut in certificate["cuts"]} == {0, 1, 2, 3, None}


@pytest.mark.parametrize("scale", [1, 1e7, 1e10])
def test_benders_on_a_feasibility_cut_answers_or_removes_the_query(scale):
    for seed in range(30, 36):
        cost, [unit] = benders.random_capacity_plan(4, 5, 1, seed)
        [recourse] = benders.from_scenarios(cost, [unit._replace(h=scale * unit.h)]).oracles
        shares = np.random.default_rng(seed).uniform(0.5, 1, 4)
        just_enough = shares * unit.h.sum() / (unit.T @ shares).sum()
        expected = scale * linprog(unit.q, -unit.W, unit.T @ just_enough - unit.h).fun
        for lacking in (0, 1e-16, 1e-15, 1e-13, 1e-10, 3e-9, 1e-6):
            x = scale * just_enough * (1 - lacking)
            reply = recourse.answer({"x": x})
            if "cuts" in reply:
                assert lacking > 1e-9 and reply["cuts"][0]["a"] @ x > reply["cuts"][0]["b"]
            else:
                assert lacking < 1e-6 and reply["components"][0]["value"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("module", [held_karp, subtour])
def test_both_tour_bounds_equal_the_program_with_every_cut(module):
    cities = np.r_[graphs.random_cities(5, seed=1), graphs.random_cities(5, seed=2) + 900]
    u, v = np.triu_indices(10, 1)
    crossing, degrees = subsets(10)[:, u] != subsets(10)[:, v], np.eye(10)[:, u] + np.eye(10)[:, v]
    best = linprog(graphs.distances(cities)[u, v], -1.0 * crossing, np.full(1022, -2), degrees, np.full(10, 2)).fun
    assert_solves(module.from_cities(cities), best)


def test_the_set_cover_certificate_holds_the_primal_solution():
    costs, covers = set_cover.random_sets(15, 40, seed=0)
    best = linprog(costs, -covers, -np.ones(15), bounds=(0, 1)).fun
    _, certificate = assert_solves(set_cover.from_sets(costs, covers), best)
    cover = set_cover.recover(certificate, 40)
    assert costs @ cover == pytest.approx(best, rel=1e-5)
    assert (covers @ cover).min() > 1 - 1e-4


def test_the_checker_equals_the_program_that_it_hides():
    best = linprog(*lazy_rows.random_arrays(3, 20, seed=0), bounds=(-5, 5)).fun
    finished, _ = run(checker.generate(3, 20, seed=0))
    assert finished.result()["objective"] == pytest.approx(best, rel=1e-4)


def test_values_alone_find_the_minimum():
    finished, _ = run(nonsmooth.values_only(nonsmooth.generate(3)))
    assert finished.result()["objective"] == pytest.approx(1, rel=1e-4)


def test_spanning_trees_equal_the_best_mixture_of_all_trees():
    costs, delays, budget = spanning_trees.random_matrices(5, seed=0)
    graphs_of_four_edges = np.zeros((210, 5, 5))
    for graph, edges in zip(graphs_of_four_edges, itertools.combinations(np.c_[np.triu_indices(5, 1)], 4), strict=True):
        graph[*np.transpose(edges)] = 1
    trees = np.array([graph for graph in graphs_of_four_edges if connected_components(graph)[0] == 1])
    best = linprog(np.tensordot(trees, costs), [np.tensordot(trees, delays)], [budget], np.ones((1, 125)), [1]).fun

    result, _ = assert_solves(spanning_trees.from_matrices(costs, delays, budget), best)
    mixed = sum(share["weight"] * costs[*np.transpose(share["tag"])].sum() for share in result["combination"])
    assert mixed == pytest.approx(best, rel=1e-5)


def test_the_portfolio_keeps_within_its_regret_bound():
    ratios = portfolio.random_ratios(100, 3, seed=0)
    invested = {"type": "eq", "fun": lambda x: x.sum() - 1}
    best = minimize(lambda x: -np.log(ratios @ x).sum(), np.ones(3) / 3, bounds=[(0, 1)] * 3, constraints=invested)
    result = run(portfolio.from_ratios(ratios))[0].result()
    assert result["total_loss"] - best.fun <= result["regret_bound"]


def test_online_paths_learn_the_best_route():
    arcs, delays = online_paths.random_grid(3, 200, seed=0)
    totals = np.zeros((9, 9))
    totals[*arcs.T] = delays.sum(axis=0)
    best = shortest_path(totals)[0, 8]
    result = run(online_paths.from_arcs(arcs, delays))[0].result()
    assert result["total_loss"] - best <= min(result["regret_bound"], 0.1 * best)


def test_sampled_hinge_gradients_come_near_the_linear_program():
    features, labels = lpboost.random_table(100, 3, seed=0)
    signed, bounds = features * labels[:, None], [(-2, 2)] * 3 + [(0, None)] * 100
    best = linprog(np.r_[0, 0, 0, np.full(100, 0.01)], -np.c_[signed, np.eye(100)], -np.ones(100), bounds=bounds).fun
    x = run(hinge.from_table(features, labels, calls=500))[0].result()["x"]
    assert np.maximum(1 - signed @ x, 0).mean() == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize(
    "module",
    [
        *(arborescence, benders, checker, held_karp, hinge, lazy_rows, lpboost, matching, matrix_completion),
        *(maxcut, nonsmooth, online_paths, portfolio, set_cover, spanning_trees, subtour),
    ],
)
def test_a_seed_gives_one_valid_job(module):
    job = module.generate(seed=1).job(["http://127.0.0.1/"])
    assert job == module.generate(seed=1).job(["http://127.0.0.1/"])
    assert JobRequest.model_validate(job).problem.dimension == job["problem"]["dimension"]
