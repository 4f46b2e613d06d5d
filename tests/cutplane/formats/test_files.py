import gzip
import math
import re

import pytest

from cutplane.errors import DocumentError
from cutplane.formats.files import read_object
from cutplane.formats.linear import read_linear

SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}
MPS = """\
NAME          PLAN
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  LIMIT
 E  BALANCE
COLUMNS
    x         PROFIT    3.0        LIMIT     1.0
    x         BALANCE   1.0
    y         PROFIT    2.0        LIMIT     2.5
    z         BALANCE   -1.0
RHS
    RHS       LIMIT     4.0        PROFIT    -7.0
BOUNDS
 UP BND       x         3.0
 FR BND       z
ENDATA
"""
LP = """\
\\ Café plan
Maximize
 profit: 3 x + 2 y + 7
Subject To
 limit: x + 2.5 y <= 4
 balance: x - z = 0
Bounds
 x <= 3
 z free
End
"""
PLAN = {
    "dimension": 3,
    "names": ["x", "y", "z"],
    "sense": "maximize",
    "objective": [3, 2, 0],
    "constant": 7,
    "lower": [0, 0, None],
    "upper": [3, None, None],
    "constraints": [
        {"a": {"indices": [0, 1], "values": [1, 2.5]}, "lower": None, "upper": 4},
        {"a": {"indices": [0, 2], "values": [1, -1]}, "lower": 0, "upper": 0},
    ],
}


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("encode", SAVED.values(), ids=SAVED)
def test_every_format_is_read_however_it_was_saved(saved, encode):
    expected = {"name": "Café", "stop": {"relative_gap": 1e-6}}
    for name in ("job.json", "job.txt"):
        assert read_object(saved(name, encode('\n{"name": "Café",\n"stop": {"relative_gap": 1e-6}}\n'))) == expected
    for name in ("JOB.YML", "job.txt"):
        assert read_object(saved(name, encode("name: Café\nstop:\n  relative_gap: 1e-6\n"))) == expected
    assert read_linear(saved("plan.mps", encode(MPS))).problem == PLAN
    assert read_linear(saved("plan.lp.gz", gzip.compress(encode(LP)))).problem == PLAN


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1e-6", 1e-6), ("1E5", 1e5), ("-.5", -0.5), ("2.", 2), ("-.inf", -math.inf), ("100_000", 100_000)],
        *[("010", 10), ("1:30", "1:30"), ("no", "no"), ("2024-01-02", "2024-01-02"), ("'1e-6'", "1e-6")],
        *[("", None), ("~", None), ("true", True), ("{<<: {a: 1, b: 1}, b: 2}", {"a": 1, "b": 2})],
    ],
)
def test_yaml_values_mean_what_they_look_like(saved, text, value):
    assert read_object(saved("job.yaml", f"value: {text}")) == {"value": value}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("- 1", "one object"),
        ("a: 1\na: 2", "'a' appears again at line 2"),
        ("a:\n\tsecret: hunter2", "spaces, not tabs"),
        ("a: 1\n---\na: 2", "single document"),
        ("a: 1\n\x1a", "line 2 holds the control character U+001A"),
        ("a: !!python/object:os.system {}", "line 1"),
        ("a: !!int hunter2", "tag"),
        ("a: &a [*a]", "nested deeper"),
        ("a: " + "[" * 600, "nested deeper"),
        ("k0: &k0 [1]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(40)), "aliases expand"),
        ("name: Café".encode("cp1252"), "save it as UTF-8"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_bad_yaml_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(DocumentError, match=rf"job\.yaml: .*{re.escape(cause)}") as refusal:
        read_object(saved("job.yaml", content))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("Minimize\nEnd\n", "no variables"),
        (MPS[: MPS.index("RHS")], "HiGHS can't read it as an MPS file"),
        (MPS.replace("LIMIT     2.5", "LIMTI     2.5"), 'would be lost.*"LIMTI"'),
        (LP.replace("y <= 4", "y + 1 <= 5"), "would be lost.*constant"),
        (LP.replace("+ 7", "+ [ 2 x^2 ] / 2"), "quadratic"),
        (LP.replace("End", "Semi-continuous\n x\nEnd"), "not convex"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_model_that_is_not_a_linear_program_is_refused(saved, content, cause):
    with pytest.raises(DocumentError, match=cause):
        read_linear(saved("model", content))


def test_comments_in_a_code_page_and_negligible_entries_do_no_harm(saved):
    assert read_linear(saved("plan.lp", LP.replace("x - z", "x - z + 1e-15 y").encode("cp1252"))).problem == PLAN


def test_integers_are_relaxed_with_a_note_and_the_jobs_own_fields_win(saved):
    part = read_linear(saved("plan.lp", LP.replace("End", "General\n y\nEnd")))
    assert any("relaxed" in note and "--keep-integers" in note for note in part.notes)
    row = {"a": [0, 0, 1], "upper": 1}
    merged = part.under({"upper": None, "objective": None, "radius": 9, "constraints": [row]})
    assert merged == PLAN | {"upper": None, "radius": 9, "constraints": [*PLAN["constraints"], row]}


@pytest.mark.parametrize(
    "content", [LP.replace("End", "General\n y\nEnd"), MPS.replace("ENDATA", " LI BND y 0\nENDATA")], ids=["lp", "mps"]
)
def test_integers_are_kept_on_request(saved, content):
    part = read_linear(saved("plan", content), keep_integers=True)
    assert part.problem == PLAN | {"integer": [1]}
    assert not any("relaxed" in note for note in part.notes)


def test_names_that_a_job_would_refuse_are_left_out(saved):
    part = read_linear(saved("plan.mps", MPS.replace(" y ", f" {'y' * 201} ")))
    assert part.problem.keys() == PLAN.keys() - {"names"}
    assert any("names are left out" in note for note in part.notes)


def with_sense(lines):
    return MPS.replace("OBJSENSE\n    MAX\n", lines)


@pytest.mark.parametrize(
    ("content", "sense"),
    [
        ("*SENSE:Maximize\n" + with_sense(""), "maximize, as the file says"),
        ("*SENSE:Minimize\n" + with_sense(""), "minimize, as the file says"),
        ("*SENSE:Maximize\n" + with_sense("OBJSENSE\n MIN\n"), "minimize, as the file says"),
        (with_sense("OBJSENSE MAXIMIZE\n"), "maximize, as the file says"),
        (with_sense("objsense\tmax\n"), "maximize, as the file says"),
        (with_sense("OBJSENSE\n* profit\n\nMaximise\n"), "maximize, as the file says"),
        (with_sense(""), "minimize, since the file states no sense"),
        (MPS.replace("RHS\n", "RHS     RIGHT\n").replace("BOUNDS\n", "BOUNDS BND\n"), "maximize, as the file says"),
        (MPS.replace("  ", " \N{NO-BREAK SPACE}"), "maximize, as the file says"),
        (MPS.replace("BOUNDS\n", "    RHS  LIMIT  4.0  PROFIT  -7.0\nBOUNDS\n"), "maximize, as the file says"),
        (LP, "maximize, as the file says"),
    ],
    ids=lambda value: repr(value[:45]),
)
def test_the_sense_is_read_however_it_is_stated_and_is_reported(saved, content, sense):
    part = read_linear(saved("plan", content))
    assert part.problem == PLAN | {"sense": sense.partition(",")[0]}
    assert f"the sense was read as {sense}" in part.notes


@pytest.mark.parametrize("choice", ["OBJNAME PROFIT\n", "OBJNAME\n    PROFIT\n"])
def test_objname_chooses_the_objective(saved, choice):
    two = MPS.replace("ROWS\n", choice + "ROWS\n N  COST\n").replace("    z  ", "    y  COST  9.0\n    z  ")
    assert read_linear(saved("plan.mps", two)).problem == PLAN


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_sense("OBJSENSE BIGGEST\n"), "write MAX or MIN"),
        (with_sense("OBJSENSE\n"), "give that its value"),
        (MPS.replace("LIMIT     2.5", "LIMIT"), "no number after LIMIT"),
        (with_sense("OBJNAME LIMIT\n"), "no N row"),
        (MPS.replace("    y    ", "    name "), "'name'.*keyword"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_mps_file_that_would_be_misread_is_refused(saved, content, cause):
    with pytest.raises(DocumentError, match=cause):
        read_linear(saved("plan.mps", content))
