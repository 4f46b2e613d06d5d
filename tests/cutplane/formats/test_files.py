import gzip
import math
import re

import pytest

from benchmarks.model_files import USUAL_WRITERS, round_trip
from cutplane.errors import DocumentError
from cutplane.formats.files import read_object
from cutplane.formats.linear import read_linear
from tests.support.plan_files import LP, MPS, PLAN
from tests.support.programs import require

SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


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
        ("a:\xa01\nb: 2", "line 1 holds a non-breaking space"),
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


def test_comments_in_a_code_page_do_no_harm(saved):
    assert read_linear(saved("plan.lp", LP.encode("cp1252"))).problem == PLAN


@pytest.mark.parametrize("tiny", [1e-9, 1e-12, 1e-30])
def test_a_tiny_coefficient_is_kept(saved, tiny):
    for text in (LP, MPS):
        problem = read_linear(saved("plan", text.replace("2.5", str(tiny)))).problem
        assert problem["constraints"][0]["a"]["values"] == [1, tiny]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("writer", USUAL_WRITERS)
def test_what_a_modelling_tool_writes_gives_the_models_own_optimum(tmp_path, writer, suffix):
    if writer == "glpsol":
        require("glpsol")
    assert {round_trip(writer, suffix, seed, tmp_path) for seed in range(20)} == {"right"}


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
