import re

import pytest

from cutplane.errors import DocumentError
from cutplane.formats.linear import read_linear
from tests.support.plan_files import LP, PLAN

# Each writer's layout, with the variable y as NAME.
GUROBI = """\
\\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 x + 2 NAME + 0 z
Subject To
 limit[0]: x + 2.5 NAME <= 4
Lazy Constraints 2
 balance[a,b]: x - z = 0
Bounds
 x <= 3
 NAME <= 9
 z free
Generals
 NAME
End
"""
PULP = """\
\\* plan *\\
Maximize
OBJ: 3 x + 2 NAME
Subject To
1st: x + 2.5 NAME <= 4
st: x - z = 0
Bounds
 x <= 3
 0 <= NAME <= 9
 z free
Generals
NAME
End
"""
KEYWORDS = ["end", "End", "st", "free", "inf", "inflow", "nan", "bin", "Bounds", "Generals", "max", "sos", "rows"]
SAME = {
    "one line": " ".join(LP.split("\n")[1:]),
    "no spaces": re.sub(r" ?([-+]|<?=) ?|(?<=\d) ", lambda gap: gap[0].strip(), LP),
    "no labels": re.sub(r"\w+:", "", LP),
    "a word on each line": re.sub(r" (?!To|Caf|plan)", "\n ", LP),
    "all indented": re.sub(r"(?m)^", "    ", LP),
    "no indentation": re.sub(r"(?m)^ ", "", LP),
    "other relations": LP.replace("<= 4", "=< 4").replace("= 0", "== 0").replace("x <= 3", "3 > x"),
    "typeset signs": LP.replace("<=", "≤").replace("-", "\N{MINUS SIGN}"),
    "a product's star": LP.replace("3 x", "3 * x"),
    "repeated terms": LP.replace("3 x", "x + 2 x").replace("2.5 y", "3 y + - .5 y"),
    "lazy constraints": LP.replace(" balance", "Lazy Constraints\n balance"),
    "user cuts": LP.replace(" balance", "User Cuts\n balance"),
    "open bounds": LP.replace("z free", "-Infinity <= z <= +inf\n y <= 1e+30"),
    "empty sections": LP.replace("End", "bin\ngen\nsemi\nsos\nend"),
    "GLPK's constant": LP.replace(" + 7", "\n\\* constant term = 7 *\\"),
    "a constant in Gurobi's file": GUROBI.partition("\n")[0] + "\n" + LP,
    "a writer's file, edited": "\\ File written by HiGHS\n" + LP.replace("x <= 3", "x<=3"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_each_way_to_write_it_gives_the_same_problem(saved, text):
    assert read_linear(saved("plan.lp", text), keep_integers=True).problem == PLAN


@pytest.mark.parametrize(
    ("layout", "names"),
    [
        (GUROBI, [*KEYWORDS, "ship[0]", "ship[north,1]", "2x", "12", "1e5", "x-z", "a<b", "[a]", "a\\b"]),
        (PULP, [*KEYWORDS, "2x", "12", "1e5", "a:b=c", "x*z", "a\\b"]),
        (GUROBI.partition("\n")[2], [*KEYWORDS, "ship[0]", "ship[north,-1]", "a[b[1],2][3]", "f(1,2)#4", "a/b"]),
    ],
    ids=["Gurobi", "PuLP", "no writer named"],
)
def test_a_variable_may_have_any_name_that_its_writer_allows(saved, layout, names):
    for name in names:
        problem = read_linear(saved("plan.lp", layout.replace("NAME", name)), keep_integers=True).problem
        assert problem == PLAN | {"names": ["x", name, "z"], "constant": 0, "upper": [3, 9, None], "integer": [1]}


@pytest.mark.parametrize(
    ("row", "entries", "sides"),
    [
        ("-1 <= x + y <= 4", 2, (-1, 4)),
        ("4 >= 2 x >= 1", 1, (1, 4)),
        ("<= 3", 0, (None, 3)),
        ("0 >= -1", 0, (-1, None)),
    ],
)
def test_a_row_may_have_two_sides_or_no_terms(saved, row, entries, sides):
    first, second = read_linear(saved("plan.lp", LP.replace("x + 2.5 y <= 4", row))).problem["constraints"]
    assert (len(first["a"]["values"]), (first["lower"], first["upper"])) == (entries, sides)
    assert second == PLAN["constraints"][1]


def test_a_note_says_how_a_lone_number_in_a_writers_file_was_read(saved):
    text = PULP.replace("NAME", "y").replace("2 y", "2 y + 7").replace("x - z", "12 + x - z")
    part = read_linear(saved("plan.lp", text))
    assert (part.problem["constant"], part.problem["names"]) == (7, ["x", "y", "12", "z"])
    assert "not as constants: 12" in part.notes[2] and "not as names: 7" in part.notes[3]


def test_a_binary_variable_keeps_a_tighter_bound(saved):
    problem = read_linear(saved("plan.lp", LP.replace("End", " y = 1\nBinaries\n x y z\nEnd"))).problem
    assert (problem["lower"], problem["upper"]) == ([0, 1, 0], [1, 1, 1])


def test_a_variable_that_only_has_a_bound_is_kept_for_the_oracles_and_pointed_out(saved):
    part = read_linear(saved("plan.lp", LP.replace("x <= 3", "X <= 3")))
    assert part.problem["names"] == ["x", "y", "z", "X"]
    assert "neither the objective nor a constraint has X; check the spelling" in part.notes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Maximize", "Maxmize", "line 2: expected Minimize or Maximize.*'Maxmize'"),
        ("Subject To", "Subject Too", "line 4: expected .* Subject To, but found 'Too'"),
        ("+ 2.5 y", "2.5 y", "line 5: expected .* but found '2.5 y <= 4'"),
        ("2.5", "2,5", "line 5: expected .* but found ',5 y"),
        ("2.5", "1e999", "line 5: 1e999 is too large"),
        ("y <= 4", "y + 1 <= 5", "line 5: a constant stands on the left"),
        ("<= 4", "<= 4 000", "line 5: expected the end of the line"),
        ("<= 4\n balance:", "<= 4 + y\n -", "line 5: expected the end of the line"),
        ("x - z = 0", "x = z", "line 6: expected .* but found '= z'"),
        ("x - z = 0", "x - z", "line 6: .* but the section ends"),
        ("x - z = 0", "1 <= x - z >= 0", "line 6: the two relations"),
        ("x - z = 0", "x - z >= 1e30", "line 6: no point can meet"),
        ("x - z", "x/2 - z", "line 6: 'x/2' may be a name or arithmetic"),
        ("x - z", "2 (x - z)", r"line 6: '\(x' may be a name or arithmetic"),
        ("x <= 3", "2 x <= 3", "line 8: expected a bound"),
        ("x <= 3", "x <= y", "line 8: expected a bound on one variable"),
        ("x <= 3", "x <= -3", "line 8: .*write -inf <= x <= -3"),
        ("End", "General\n x, y\nEnd", "line 11: expected a variable's name"),
        ("End", "Binary\n x\nGenerls\n y\nEnd", "line 12: 'Generls' is in no row; .* write Generals"),
        ("End", "", "line 9: .*cut short"),
        ("End", "End\n y <= 1", "line 10: there is more after End"),
        ("+ 7", "+ [ 2 x^2 ] / 2", "line 3: quadratic"),
        ("x - z", "x * z", "line 6: quadratic"),
        ("x - z = 0", "y = 1 -> x <= 0", "line 6: indicator"),
        ("End", "Semi-continuous\n x\nEnd", "line 10: semi-continuous"),
        ("End", "SOS\n s: S1 :: x:1 y:2\nEnd", "line 10: .*SOS"),
        ("End", "General Constraints\n c: z = MAX ( x , y )\nEnd", "line 10: general constraints"),
        ("End", "PWLObj\n x: (0, 0) (1, 1)\nEnd", "line 10: piecewise"),
        ("End", "Scenario 0\nBounds\n x <= 1\nEnd", "line 10: .*several scenarios"),
        ("Maximize", "Maximize multi-objectives", "line 2: several objectives"),
        ("Subject To", "Minimize\n x\nSubject To", "line 4: several objectives"),
        (LP, "/* plan */\nmax: 3x + 2y;\nc1: x + y <= 4;\nint x;", "line 1: this looks like lp_solve's"),
        (LP, PULP.replace("NAME", "y").replace("x - z", "3x - z"), "line 6: '3x' may be a name or arithmetic"),
        (LP, "\\* plan *\\\nMinimize\no: 3x + 2y\nst\nc: 2x + 4y >= 1\nEnd", "line 3: '3x' may be a name"),
        (LP, PULP.replace("NAME", "3").replace(" x <= 3", " 3 <= 3"), "line 8: 3 and 3 are both variables"),
        (LP, PULP.replace("NAME", "Binaries"), "line 12: Binaries may be a heading or a variable"),
        (LP, "Minimize\nEnd\n", "no variables"),
        (LP, "", "the file is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_be_lost_or_misread_is_refused_with_its_line(saved, old, new, cause):
    with pytest.raises(DocumentError, match=cause):
        read_linear(saved("plan.lp", LP.replace(old, new)))
