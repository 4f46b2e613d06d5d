import re

import highspy
import pytest

from benchmarks.model_files import by_highs, random_model
from cutplane.errors import DocumentError
from cutplane.formats.linear import read_linear
from cutplane.formats.model import read_model
from cutplane.formats.mps import clean_mps
from tests.support.plan_files import LP, MPS, PLAN

RHS = "RHS\n    RHS       LIMIT     4.0        PROFIT    -7.0\n"
SAME = {
    "GLPK's remarks": MPS.replace("LIMIT\n", "LIMIT $ at most\n").replace("-1.0\n", "-1.0   $empty\n"),
    "indented comments": re.sub(r"(?m)^(?=[A-Z])", "   * x PROFIT 1\n  *a note\n", MPS),
    "lower case": re.sub(r"(?m)^[A-Z]+|^ [A-Z]+ ", lambda word: word[0].lower(), MPS),
    "no indentation": re.sub(r"(?m)^ +", "", MPS),
    "all indented": re.sub(r"(?m)^", "  ", MPS),
    "no sets' names": MPS.replace("RHS       ", "").replace("BND", ""),
    "a title and a farewell": f"The plan for May\n{MPS}That is all\n",
    "a spare number": MPS.replace("BND       z", "BND z 0.0"),
    "a column in two parts": MPS.replace("    x         BALANCE   1.0\n", "").replace(RHS, f" x BALANCE 1\n{RHS}"),
    "a blank name repeats": MPS.replace("x         BALANCE", "          BALANCE"),
    "a row's name with a space": MPS.replace("LIMIT", "CAP 1"),
    "a row's name with a dollar": MPS.replace("LIMIT", "$LIM"),
    "long names with spaces, as from CPLEX": MPS.replace("LIMIT", "the upper limit"),
    "lazy constraints": MPS.replace(" E  BALANCE", "LAZYCONS 2\n E  BALANCE"),
    "user cuts": MPS.replace(" E  BALANCE", "USERCUTS\n E  BALANCE"),
    "empty sections": MPS.replace("ENDATA", "RANGES\nSOS\nQUADOBJ\nENDATA"),
    "huge bounds": MPS.replace("ENDATA", " UP BND y 1e+30\n LO BND z -Infinity\nENDATA"),
    "bounds before right sides": MPS.replace(RHS, "").replace("ENDATA", f"{RHS}ENDATA"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_each_way_to_write_it_gives_the_same_problem(saved, text):
    assert read_linear(saved("plan.mps", text), keep_integers=True).problem == PLAN


@pytest.mark.parametrize("name", ["NAME", "RHS", "OBJSENSE", "ENDATA", "12", "*y", "$y", "y 2"])
def test_a_column_may_have_any_name(saved, name):
    text = MPS.replace("y       ", name.ljust(8))
    assert read_linear(saved("plan.mps", text)).problem == PLAN | {"names": ["x", name, "z"]}


@pytest.mark.parametrize("row", ["LIMIT", "CAP 1"])
@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (["BV"], (0, 1, True)),
        (["UI 5"], (0, 5, True)),
        (["LI -2"], (-2, None, True)),
        (["LI -10E20", "UI 10E20"], (None, None, True)),
        (["UI 1e+30"], (0, None, True)),
        (["FX 0", "BV"], (0, 0, True)),
        (["UP -2"], (None, -2, False)),
        (["UP -2", "LO -5"], (-5, -2, False)),
        (["UP 0"], (0, 0, False)),
        (["MI"], (None, None, False)),
        (["FR", "UP 3"], (None, 3, False)),
    ],
    ids=str,
)
def test_bounds(saved, row, bounds, expected):
    lines = "".join(f" {bound[:2]} BND       y         {bound[3:]}\n" for bound in bounds)
    part = read_linear(saved("plan", MPS.replace("LIMIT", row).replace("ENDATA", f"{lines}ENDATA")), keep_integers=True)
    assert (part.problem["lower"][1], part.problem["upper"][1], "integer" in part.problem) == expected
    assert any("negative upper bound" in note for note in part.notes) == (bounds == ["UP -2"])


@pytest.mark.parametrize("ranges_first", [False, True])
@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [
        ("L", 3, (1, 4)),
        ("L", -3, (1, 4)),
        ("G", -3, (4, 7)),
        ("E", 3, (4, 7)),
        ("E", -3, (1, 4)),
        ("E", 1e30, (4, None)),
    ],
)
def test_a_range_hangs_on_the_right_side_in_either_order(saved, kind, width, sides, ranges_first):
    ranges = f"RANGES\n RNG LIMIT {width}\n"
    text = MPS.replace(" L  ", f" {kind}  ").replace(RHS, ranges + RHS if ranges_first else RHS + ranges)
    row = read_linear(saved("plan.mps", text)).problem["constraints"][0]
    assert (row["lower"], row["upper"]) == sides


@pytest.mark.parametrize("seed", range(10))
def test_highs_reads_the_plain_form_as_we_read_the_file(tmp_path, seed):
    by_highs(random_model(seed), tmp_path / "model.mps")
    ours, highs = read_model(tmp_path / "model.mps"), highspy.Highs()
    (tmp_path / "plain.mps").write_text(clean_mps(ours.mps_text).text.replace(" NAME ", " NAME_ "))
    highs.silent()
    highs.readModel(str(tmp_path / "plain.mps"))
    theirs = highs.getLp()
    found = theirs.col_cost_, theirs.col_lower_, theirs.col_upper_, theirs.row_lower_, theirs.row_upper_
    assert [*map(list, found)] == [*map(list, (ours.cost, ours.lower, ours.upper, ours.row_lower, ours.row_upper))]
    assert (theirs.offset_, sorted(theirs.a_matrix_.value_)) == (ours.constant, sorted(ours.values))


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
    ("old", "new", "cause"),
    [
        ("    MAX", " BIGGEST", "line 3: .*write MAX or MIN"),
        ("    MAX\n", "", "line 2: OBJSENSE has no value"),
        ("OBJSENSE\n", "OBJSENCE\n", "line 2: 'OBJSENCE' is not understood"),
        ("ROWS", "OBJNAME LIMIT\nROWS", "line 4: .*no N row"),
        (" E  BALANCE", " E  LIMIT", "line 7: .*'LIMIT' is used twice"),
        ("LIMIT     2.5", "LIMIT", "line 11: expected a column, and then one or two rows, each with a number"),
        ("LIMIT     2.5", "LIMTI     2.5", "line 11: ROWS has no row named 'LIMTI'"),
        ("2.5", "2,5", "line 11: '2,5' is not a finite number"),
        ("2.5", "nan", "line 11: 'nan' is not a finite number"),
        ("BALANCE   1.0", "LIMIT     1.0", "line 10: .*second entry in the row LIMIT"),
        ("    x         BAL", "    *x        BAL", "line 10: this may be a comment or a column"),
        ("BOUNDS", " OTHER LIMIT 5\nBOUNDS", "line 15: the row LIMIT already has another value"),
        ("4.0 ", "-1e30", "line 14: no point can meet the row LIMIT"),
        ("BND       x", "BND       X", "line 16: this bound is on 'X', but COLUMNS has no column"),
        ("BND       z", "BND       Z", "line 17: this bound is on 'Z', but COLUMNS has no column"),
        ("x         3.0", "x", "line 16: expected UP, .* and a number"),
        ("ENDATA", " UP BND x 4\nENDATA", "line 18: .*another upper bound"),
        ("ENDATA", " LO BND y 1e30\nENDATA", "line 18: no value of y"),
        ("ENDATA", "RANGES\n R PROFIT 1\nENDATA", "line 19: PROFIT is an N row"),
        ("ENDATA", "", "line 17: .*cut short"),
        ("ENDATA", "BRANCH\n x 1\nENDATA", "line 18: the section BRANCH"),
        ("ENDATA", " SC BND y 4\nENDATA", "line 18: semi-continuous"),
        ("ENDATA", "SOS\n S1 s\n x 1\nENDATA", "line 19: .*SOS"),
        ("    z    ", " S1 s 'MARKER' 'SOSORG'\n z ", "line 12: .*SOS"),
        ("    z    ", " M 'MARKER' 'INTEND'\n z ", "line 12: expected the marker 'INTORG'"),
        ("ENDATA", "INDICATORS\n IF LIMIT y 1\nENDATA", "line 19: indicator"),
        ("ENDATA", "QCMATRIX LIMIT\n x x 1\nENDATA", "line 19: quadratic"),
        ("ENDATA", "ENDATA\nNAME\nQUADOBJ\n x x 1\nENDATA", "line 20: quadratic"),
        ("ENDATA", "GENCONS\n MAX c\n x\n y\nENDATA", "line 19: general constraints"),
        ("N  PROFIT", "N  PROFIT 0 1 1e-06 0", "line 5: several objectives"),
    ],
)
def test_what_would_be_lost_or_misread_is_refused_with_its_line(saved, old, new, cause):
    with pytest.raises(DocumentError, match=rf"plan\.mps, {cause}"):
        read_linear(saved("plan.mps", MPS.replace(old, new)))
