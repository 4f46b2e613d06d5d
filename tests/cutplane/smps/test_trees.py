import json
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

import cutplane
from cutplane import smps
from cutplane.cli import app
from cutplane.errors import DocumentError
from tests.support.scenario_trees import RandomTree, check_tree
from tests.support.service import PATIENCE, Service
from tests.support.shell import ROOT, background, environment
from tests.support.smps_files import save

# After some NOISE, guess a COIN, and pay for the error. With a fair coin of ±1 that costs 1; knowing it, nothing.
COIN = {
    "cor": """\
NAME
ROWS
 N  COST
 G  NOISE
 E  COIN
COLUMNS
    START   COST   1    NOISE  1
    PAD     NOISE  1
    GUESS   COIN   1
    OVER    COST   1    COIN   -1
    UNDER   COST   1    COIN   1
BOUNDS
 FR B GUESS
ENDATA
""",
    "tim": "TIME\nPERIODS\n START COST ONE\n PAD NOISE TWO\n OVER COIN THREE\nENDATA",
}


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


def coin(folder, *lines, **options):
    return smps.read(save(folder, COIN, sto="\n".join(["STOCH", *lines, "ENDATA"])), **options)


def independent(noises, period="THREE"):
    noise = [f" RHS NOISE {k} {1 / noises}" for k in range(noises)]
    return ["INDEP", *noise, f" RHS COIN 1 {period} 0.5", f" RHS COIN -1 {period} 0.5"]


def listed(noises):
    lines = ["SCENARIOS"]
    for k in range(noises):
        lines += [f" SC H{k} ROOT {0.5 / noises} TWO", f" RHS NOISE {k} COIN 1"]
        lines += [f" SC T{k} H{k} {0.5 / noises} THREE", " RHS COIN -1"]
    return lines


def expected_cost(program):
    return sum(component["value"] for component in program.oracle()([0])["components"])


def chain(folder, periods, outcomes):
    """Each period has one column, and one row with a random side."""
    later = range(1, periods)
    core = ["ROWS", " N COST", *(f" G R{t}" for t in later), "COLUMNS", " X0 COST 1", *(f" X{t} R{t} 1" for t in later)]
    time = ["TIME", "PERIODS", " X0 COST P0", *(f" X{t} R{t} P{t}" for t in later)]
    stoch = ["STOCH", "INDEP", *(f" RHS R{t} {k} {1 / outcomes}" for t in later for k in range(outcomes))]
    return save(
        folder, {k: "\n".join([*lines, "ENDATA"]) for k, lines in {"cor": core, "tim": time, "sto": stoch}.items()}
    )


@pytest.mark.parametrize(("seed", "integers"), [*((seed, False) for seed in range(14)), (0, True), (2, True)])
def test_random_trees_agree_with_the_whole_model(client, tmp_path, seed, integers):
    check_tree(client, seed, tmp_path, integers)


def test_a_decision_uses_what_is_known_in_its_period_and_no_more(tmp_path):
    assert expected_cost(coin(tmp_path, *independent(3))) == pytest.approx(1)
    assert expected_cost(coin(tmp_path, *listed(3))) == pytest.approx(1)
    assert expected_cost(coin(tmp_path, *independent(3, "TWO"))) == pytest.approx(0)


@pytest.mark.parametrize("written", [independent, listed])
@pytest.mark.parametrize(("sample", "subproblems"), [(1, 2), (21, 10), (10_000, 100)])
def test_a_sampled_scenario_does_not_see_its_future(tmp_path, written, sample, subproblems):
    program = coin(tmp_path, *written(100), sample=sample)
    assert program.probabilities == pytest.approx([1 / subproblems] * subproblems)
    assert expected_cost(program) == pytest.approx(1)
    assert program.notes[1].startswith(f"{2 * subproblems} of its 200 scenarios")


def test_a_sampled_tree_has_the_right_weights_on_average(tmp_path):
    chances = {("RHS", "NOISE"): [0.6, 0.25, 0.1, 0.05], ("PAD", "NOISE"): [0.3, 0.7], ("RHS", "COIN"): [0.5, 0.3, 0.2]}
    lines = [f" {' '.join(place)} {k + 1} {p}" for place, own in chances.items() for k, p in enumerate(own)]
    files = smps.program.read_files(save(tmp_path, COIN, sto="\n".join(["STOCH", "INDEP", *lines, "ENDATA"])))
    means, count = Counter(), 500
    for seed in range(count):
        nodes = smps.Program(*files, 6, seed, True).nodes
        assert Counter(node["period"] for node in nodes) == {"TWO": 3, "THREE": 6}
        for node in nodes:
            means.update(dict.fromkeys(node["values"].items(), node["probability"] / count))
    expected = {(place, k + 1): p for place, own in chances.items() for k, p in enumerate(own)}
    assert means == pytest.approx(expected, abs=0.03)


def test_later_decisions_and_nodes_have_the_names_of_their_scenarios(tmp_path):
    lines = [
        " SC A ROOT 0.3 THREE",
        " RHS COIN 2",
        " SC B A 0.1 THREE",
        " RHS COIN 5",
        " SC C A 0.6 TWO",
        " RHS NOISE 1",
    ]
    program = coin(tmp_path, "SCENARIOS", *lines)
    first, second = program.oracle().solutions([0])
    expected = {"GUESS@ROOT": 2, "OVER@A": 0, "UNDER@A": 0, "OVER@B": 0, "UNDER@B": 3}
    assert {name: first[name] for name in expected} == pytest.approx(expected)
    assert list(second) == ["PAD@C", "GUESS@C", "OVER@C", "UNDER@C"]
    node = {"name": "B", "period": "THREE", "parent": "ROOT", "probability": pytest.approx(0.1)}
    assert program.nodes[2] == node | {"values": {("RHS", "COIN"): 5}}


def test_trees_with_the_same_scenarios_have_their_own_fingerprints_and_versions(tmp_path):
    early, late = coin(tmp_path, *independent(2, "TWO")), coin(tmp_path, *independent(2))
    assert early.fingerprint != late.fingerprint and early.oracle().version != late.oracle().version


def test_a_tree_too_large_is_refused_with_its_size_and_a_sample_that_fits(tmp_path):
    with pytest.raises(DocumentError, match=r"1\.0e\+9 scenarios and 1\.1e\+9 nodes.*--sample 512 "):
        smps.read(chain(tmp_path, 10, 10))
    assert "512 of its" in smps.read(chain(tmp_path, 10, 10), sample=512).notes[1]
    for sample in (None, 100):
        with pytest.raises(DocumentError, match=r"even a sample needs 524,288 scenarios, so merge some periods"):
            smps.read(chain(tmp_path, 20, 3), sample=sample)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["INDEP", " RHS NOISE 1 THREE 1"], "line 3: NOISE is in the period TWO.*known in THREE"),
        ([*listed(1), " RHS NOISE 7"], "line 7: NOISE is in the period TWO"),
        (["BLOCKS", " BL B THREE 1", " UP BND GUESS 1"], "GUESS is in the period TWO"),
        (["INDEP", " OVER NOISE 1 1"], "the row NOISE can't use the column OVER"),
        (["INDEP", " RHS COIN 1 TWO 0.5", " RHS COIN 2 THREE 0.5"], "already random"),
        (["INDEP", " RHS COIN 1 FOUR 1"], "the time file's periods are ONE, TWO, THREE"),
        (["SCENARIOS", " SC A ROOT 1 ONE", " SC B A 0.5 THREE"], "sum to 1.5, not 1; each is that of a whole scenario"),
    ],
)
def test_a_tree_that_makes_no_sense_is_refused(tmp_path, lines, cause):
    with pytest.raises(DocumentError, match=cause):
        coin(tmp_path, *lines)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" PAD TWO\n", "", "no period for the column PAD; add it to COLUMNS"),
        (" PAD TWO", " PAD TWO\n PAD THREE", "PAD is already in the period TWO"),
        (" PAD TWO", " PDA TWO", "no column named 'PDA'"),
        (" PAD TWO", " PAD THREE", "second-stage row NOISE uses the stage-3 column PAD"),
        (" START ONE", " START TWO", "the first period needs a column"),
    ],
)
def test_an_explicit_time_file_must_place_every_row_and_column(tmp_path, old, new, cause):
    time = (
        "TIME\nPERIODS\n ONE\n TWO\n THREE\nROWS\n COST ONE\n NOISE TWO\n COIN THREE\nCOLUMNS\n START ONE\n PAD TWO\n"
    )
    time += " GUESS TWO\n OVER THREE\n UNDER THREE\nENDATA"
    files = COIN | {"sto": "\n".join(["STOCH", *independent(2), "ENDATA"])}
    assert smps.read(save(tmp_path, files, tim=time)).fingerprint == smps.read(save(tmp_path, files)).fingerprint
    with pytest.raises(DocumentError, match=cause):
        smps.read(save(tmp_path, files, tim=time.replace(old, new)))


def test_a_taker_with_named_files_keeps_or_relaxes_integers_as_the_job_does(service, tmp_path):
    tree = RandomTree(0, integers=True)
    stoch = tree.write(tmp_path)["path"].rename(tmp_path / "other.sto")
    files = [stoch, "--core", *tmp_path.glob("*.cor"), "--time", *tmp_path.glob("*.tim"), "--queue", "trees"]
    files += ["--url", service.url]

    def objective(*options):
        result = CliRunner().invoke(app, ["submit", *map(str, files), "--wait", "--json", *options])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)["objective"]

    with background(
        [sys.executable, "-m", "cutplane", "oracle", "work", *files], env=environment(PYTHONPATH=str(ROOT))
    ):
        whole, relaxed = objective(), objective("--relax-integers")
    assert whole == pytest.approx(tree.optimum(), rel=1e-5) and whole != pytest.approx(relaxed, rel=1e-4)
    tree.whole = set()
    assert relaxed == pytest.approx(tree.optimum(), rel=1e-5)


def test_a_tree_survives_the_death_of_the_service_and_no_answer_is_asked_for_twice(tmp_path):
    tree, asked, held, released = RandomTree(3), [], threading.Event(), threading.Event()
    program = smps.read(**tree.write(tmp_path))
    subtrees = program.oracle()

    @cutplane.oracle("subgradient", components=subtrees.components)
    def held_at_the_third_call(x, components=None):
        if len(asked) == 2:
            held.set()
            assert released.wait(PATIENCE)
        asked.append((list(x), components))
        return subtrees(x, components)

    with (
        Service(tmp_path / "service", lease_seconds=1) as service,
        cutplane.Client(service.url, patience=PATIENCE) as client,
        ThreadPoolExecutor() as threads,
    ):
        solving = threads.submit(client.solve, program.problem, held_at_the_third_call, audit=False)
        assert held.wait(PATIENCE)
        service.kill()
        service.start()
        released.set()
        job = solving.result()
    assert (job.status, job.objective) == ("optimal", pytest.approx(tree.optimum(), rel=1e-5))
    assert asked.count(asked[0]) == asked.count(asked[1]) == 1
