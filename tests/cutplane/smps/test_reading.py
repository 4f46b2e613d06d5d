import gzip
import re

import pytest

from cutplane import smps
from cutplane.errors import DocumentError
from tests.support.smps_files import STOCK, save

SAVED = {
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "DOS": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "code page": lambda text: ("* Café\n" + text).encode("cp1252"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "no indentation": lambda text: re.sub("(?m)^ +", "", text),
    "blank lines": lambda text: text.replace("\n", "  \n\n"),
    "Fortran": lambda text: text.replace("4.0", ".4D+01").replace("3.0", "30.D-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def expected_cost(program, early):
    """Of the second stage."""
    return sum(component["value"] for component in program.oracle()([early])["components"])


def stoch(*lines):
    return "\n".join(["STOCH", *lines, "ENDATA"])


def test_the_first_stage_is_the_problem(tmp_path):
    program = smps.read(save(tmp_path))
    row = {"a": {"indices": [0], "values": [1]}, "lower": None, "upper": 10, "name": "ROOM"}
    assert program.problem.items() >= {"dimension": 1, "names": ["EARLY"], "objective": [1]}.items()
    assert program.problem["constraints"] == [row]
    assert program.probabilities == [0.25, 0.5, 0.25]
    assert expected_cost(program, 3) == pytest.approx(3 * (0.5 * 1 + 0.25 * 3))


@pytest.mark.parametrize("encode", SAVED.values(), ids=SAVED)
def test_it_is_read_however_it_was_saved(tmp_path, encode):
    plain = smps.read(save(tmp_path))
    assert smps.read(save(tmp_path, {k: encode(text) for k, text in STOCK.items()})).fingerprint == plain.fingerprint


def test_the_files_are_found_from_any_of_them(tmp_path):
    for name, text in zip(["a.b.MPS", "a.b.time.gz", "A.B.STO"], STOCK.values(), strict=True):
        (tmp_path / name).write_text(text)
    assert len({smps.read(path).fingerprint for path in list(tmp_path.iterdir())}) == 1
    (tmp_path / "a.b.tim").write_text(STOCK["tim"])
    with pytest.raises(DocumentError, match="could both be the time file"):
        smps.read(tmp_path / "a.b.MPS")
    (tmp_path / "A.B.STO").unlink()
    with pytest.raises(DocumentError, match=r"needs its stoch file beside it, named a\.b\.sto"):
        smps.read(tmp_path / "a.b.tim")


def test_files_with_other_names_are_given_with_the_stoch_file(tmp_path):
    core, time = save(tmp_path), tmp_path / "stock.tim"
    stoch = (tmp_path / "stock.sto").rename(tmp_path / "stock-3.sto")
    assert smps.read(stoch, core=core, time=str(time)).probabilities == [0.25, 0.5, 0.25]
    with pytest.raises(DocumentError, match=r"needs its time file.*--core and --time"):
        smps.read(stoch, core=core)
    with pytest.raises(DocumentError, match="both given as the core file"):
        smps.read(core, core=time)
    with pytest.raises(DocumentError, match=r"can't read other\.tim"):
        smps.read(stoch, core=core, time="other.tim")


def test_stored_jobs_still_know_their_files(tmp_path):
    """A taker compares the fingerprint with its job's, and resuming compares the version."""
    program = smps.read(save(tmp_path))
    assert program.fingerprint == "e4f337b58799ff00b0a773f83704fe7a"
    assert program.oracle().version == "376939946538601091ab472f84eaaa6c"


@pytest.mark.parametrize("lines", [[], ["INDEP DISCRETE"], ["SCENARIOS"]])
def test_with_no_random_data_the_core_file_is_the_scenario(tmp_path, lines):
    for sample in (None, 5):
        program = smps.read(save(tmp_path, sto=stoch(*lines)), sample=sample)
        assert (program.probabilities, expected_cost(program, 1)) == ([1], pytest.approx(3 * 2))
        assert "lists no random data" in program.notes[-1]


def test_the_first_scenario_may_replace_the_first_stage_for_all(tmp_path):
    lines = [" SC A ROOT 0.5 NOW", " RIGHT ROOM 8", " EARLY ROOM 2", " UP BND EARLY 3", " SC B A 0.5 LATER"]
    problem = smps.read(save(tmp_path, sto=stoch("SCENARIOS", *lines))).problem
    [row] = problem["constraints"]
    assert (row["a"]["values"], row["upper"], problem["upper"]) == ([2], 8, [3])
    with pytest.raises(DocumentError, match="line 4: ROOM is in the first stage"):
        smps.read(save(tmp_path, sto=stoch("SCENARIOS", *lines[:-1], " SC B ROOT 0.5 NOW")))


@pytest.mark.parametrize("bound", ["FX BND LATE {} LATER", "FX LATE {} LATER", "LO BND LATE {}", "LO LATE {}"])
def test_a_bound_may_be_random(tmp_path, bound):
    program = smps.read(save(tmp_path, sto=stoch("INDEP", *(f" {bound.format(value)} 0.5" for value in (1, 2)))))
    assert expected_cost(program, 9) == pytest.approx(3 * 1.5)


def test_a_first_stage_may_have_no_rows(tmp_path):
    core = re.sub(r" L  ROOM\n|ROOM +\S+", "", STOCK["cor"])
    for row in ("COST", "DEMAND"):
        program = smps.read(save(tmp_path, cor=core, tim=STOCK["tim"].replace("ROOM", row)))
        assert (program.problem["constraints"], expected_cost(program, 0)) == ([], pytest.approx(12))


def test_a_sample_follows_the_distribution_and_its_seed(tmp_path):
    def sample(size, seed):
        return smps.read(save(tmp_path), sample=size, seed=seed)

    assert expected_cost(sample(20_000, 0), 4) == pytest.approx(1.5, abs=0.08)  # four standard errors
    assert sample(50, 1).fingerprint == sample(50, 1).fingerprint != sample(50, 2).fingerprint
    # Python's first four numbers for the seed 0 are 0.84, 0.76, 0.42 and 0.26: the demands 6, 6, 4 and 4.
    assert expected_cost(sample(4, 0), 0) == pytest.approx(3 * 5)
    assert "the bounds are for this sample" in " ".join(sample(4, 0).notes)


def test_too_many_scenarios_need_a_sample(tmp_path):
    places = ["RIGHT DEMAND", "EARLY DEMAND", "LATE DEMAND"]
    path = save(tmp_path, sto=stoch("INDEP", *(f" {place} {k} 0.01" for place in places for k in range(1, 101))))
    with pytest.raises(DocumentError, match=r"1,000,000 scenarios.*--sample"):
        smps.read(path)
    assert sum(smps.read(path, sample=9).probabilities) == pytest.approx(1)


def test_rounded_probabilities_are_scaled_and_impossible_outcomes_dropped(tmp_path):
    lines = [f" RHS DEMAND {demand} {chance}" for demand, chance in [(1, 0.333), (2, 0.333), (9, 0), (3, 0.333)]]
    program = smps.read(save(tmp_path, sto=stoch("INDEP DISCRETE", *lines)))
    assert program.probabilities == pytest.approx([1 / 3] * 3)
    assert "sum to 0.999" in program.notes[-1]


def test_a_scenario_may_repeat_the_first_stage_and_give_two_rows_on_a_line(tmp_path):
    text = stoch("SCENARIOS DISCRETE REPLACE", " SC A 'ROOT' 1 NOW", " RIGHT ROOM 10 DEMAND 5")
    assert expected_cost(smps.read(save(tmp_path, sto=text)), 1) == pytest.approx(12)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        ("tim", "ENDATA", " LATE DEMAND LAST\nENDATA", "line 5: this period must begin after LATER"),
        ("tim", "ENDATA", "ROWS\n ROOM NOW\nENDATA", "no period for the row DEMAND; add it to ROWS"),
        ("tim", "LATER", "now", "already a period named now"),
        ("tim", "LATE      DEMAND    LATER", "", "at least two periods"),
        ("tim", "LATE  ", "LAET  ", "no column named 'LAET'"),
        ("tim", "EARLY ", "LATE  ", "first period must begin"),
        ("cor", "RHS\n", "    LATE ROOM 1\nRHS\n", "first-stage row ROOM uses the second-stage column LATE"),
        ("cor", "RHS\n", "    EARLY COST 1\nRHS\n", "line 10: the column EARLY has a second entry"),
        ("cor", "ENDATA", "BOUNDS\n UP B LAET 1\nENDATA", "line 13: this bound is on 'LAET'"),
        ("cor", "ENDATA", " OTHER COST 1\nENDATA", "several right sides"),
        ("cor", "DEMAND    3.0", "DEMAND    -1e30", "DEMAND is infinite"),
        ("sto", "DISCRETE", "NORMAL", "line 2: the distribution NORMAL is not supported"),
        ("sto", "DISCRETE", "DISCRETE ADD", "ADD is not supported"),
        ("sto", "INDEP         DISCRETE", "NODES", "the section NODES is not supported"),
        ("sto", "ENDATA", "CHANCE\nENDATA", "the section CHANCE is not supported"),
        ("sto", "ENDATA", " MI BND LATE 3 LATER 1\nENDATA", "random bounds of the kind MI"),
        ("sto", "ENDATA", " UP BND EARLY 3 LATER 1\nENDATA", "EARLY is in the first stage"),
        ("sto", "ENDATA", " ICC\n L C1 DEMAND 1\nENDATA", "ICC is not supported, since chance constraints"),
        ("sto", "LATER", "NOW", "NOW is the first period, which can have only one outcome"),
        ("sto", "ENDATA", " RIGHT ROOM 3 LATER 1\nENDATA", "ROOM is in the first stage"),
        ("sto", "ENDATA", "BLOCKS\n BL B LATER 1\n RHS DEMAND 1\nENDATA", "already random"),
        ("sto", "ENDATA", "BLOCKS\n LATE COST 1\nENDATA", "begins with BL"),
        ("sto", "ENDATA", "SCENARIOS\n SC A ROOT 1 LATER\nENDATA", "can't be combined"),
        ("sto", "ENDATA", "SCENARIOS\n SC A B 1 LATER\nENDATA", "parent B"),
        ("sto", "ENDATA", "", "cut short"),
        ("sto", "ENDATA", "ENDATA\n LATE COST 1 1", "more after ENDATA"),
        ("sto", "0.5", "0.4", "RIGHT DEMAND sum to 0.9, not 1"),
        ("sto", "0.5", "-0.5", "not between 0 and 1"),
        ("sto", "4.0", "4,5", "line 4: '4,5' is not a number"),
        ("sto", "4.0", "1e999", "not a number"),
        ("sto", "4.0", "4_0", "not a number"),
        ("sto", "4.0        LATER", "4 000", "the period is '000'"),
        ("sto", "RIGHT     DEMAND    4", "RIHGT DEMAND 4", "no column named 'RIHGT'"),
        ("sto", "DEMAND    4", "DEMNAD 4", "no constraint or objective named 'DEMNAD'"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, suffix, old, new, cause):
    with pytest.raises(DocumentError, match=cause):
        smps.read(save(tmp_path, **{suffix: STOCK[suffix].replace(old, new)}))
