"""Walk the installed cvxpy. Each atom, constraint and attribute gives cvxpy's own optimum, or is refused by name.

A part that a later cvxpy adds is tried with the usual kinds of argument, and fails here if it takes none of them.
"""

import inspect
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

from cutplane import adapters

pytestmark = pytest.mark.filterwarnings("ignore")

# A letter for each kind of argument. Capitals are matrices, and n, c and C are constants.
VALUES = {"s": 0.8, "v": [0.3, 0.6], "V": [[0.7, 0.1], [0.1, 0.5]], "n": 2, "c": [1.5, 0.5], "C": [[2, 0.5], [0.5, 1]]}
USUAL = ["vn", "Vn", "v", "V", "vv", "vC", "cv", "CV", "vs", "VV", "vnn", "vcc", "vvv", "sv", "vvvn", "vvvnn", "VVVnn"]
UNUSUAL = {
    "perspective": ("v", lambda v: cp.perspective(cp.sum_squares(v.variables()[0]), cp.Variable(nonneg=True))),
    "indicator": ("vn", lambda v, n: indicator([v <= n])),
    "SuppFuncAtom": ("vn", lambda v, n: cp.suppfunc(z := cp.Variable(2), [cp.norm(z) <= n])(v)),
    "PartialProblem": (
        "vn",
        lambda v, n: partial_optimize(cp.Problem(cp.Minimize(cp.sum(z := cp.Variable(2))), [z >= v + n]), [z]),
    ),
    "CallbackParam": ("vn", lambda v, n: v + cp.CallbackParam(lambda: 3 * cp.Expression.cast_to_const(n).value)),
    "AddExpression": ("vc", lambda v, c: v + c),
    "index": ("v", lambda v: v[1:]),
    "special_index": ("v", lambda v: v[[1, 1, 0]]),
    "Promote": ("s", lambda s: cp.promote(s, (2,))),
    "broadcast_to": ("v", lambda v: cp.broadcast_to(v, (3, 2))),
    "Concatenate": ("vv", lambda v, w: cp.concatenate([v, w])),
    "Sum": ("V", lambda V: cp.sum(V, axis=1)),
    "SymbolicQuadForm": ("vC", cp.quad_form),  # which becomes one on the way to a solver
    "PowCone3D": ("vvv", lambda *vectors: cp.PowCone3D(*vectors, 0.3)),
    "PowCone3DApprox": ("sss", lambda r, s, t: cp.constraints.PowCone3DApprox(r, s, t, 0.3)),
    "Equality": ("vn", lambda v, n: v == n),
    "Inequality": ("vn", lambda v, n: v >= n),
    "gmatmul": ("sC", lambda s, C: cp.gmatmul(C, cp.Variable(2, pos=True))),
    "PowConeND": ("vs", lambda v, s: cp.PowConeND(v, s, np.array([0.3, 0.7]))),
    "SvecPSD": ("v", lambda v: cp.constraints.psd.SvecPSD(cp.hstack([v, 1]), 2)),
    "SOC": ("sv", cp.SOC),
}
LOGIC = {"And": 2, "Or": 2, "Xor": 2, "Not": 1}
# These need not be refused, and a user would miss them.
ALWAYS_READ = {"huber", "Pnorm", "Power", "QuadForm", "log_det", "indicator", "ExpCone", "SOC", "PSD"}


def kinds_of(base):
    kinds = set(base.__subclasses__())
    return kinds.union(*map(kinds_of, kinds))


def is_used(kind):
    """Not a variable or a constant, nor only a base class."""
    is_base = inspect.isabstract(kind) or kind.__name__ in ("Cone", "Wrap", "LogicExpression", "_NaryLogicExpression")
    return not is_base and (kind is cp.CallbackParam or not issubclass(kind, Leaf))


PARTS = sorted(filter(is_used, kinds_of(cp.Expression) | kinds_of(cp.Constraint)), key=lambda kind: kind.__name__)


def model_with(make, letters, links="x"):
    """Each argument is drawn to a point that moves with x. What `links` is a parameter with a stale value."""
    linking, arguments, cost = [cp.Parameter(name="x", value=0.01) if links else 0.1], [], 0
    for letter in letters:
        value = np.array(VALUES[letter])
        if letter in "svV":
            arguments.append(cp.Variable(value.shape, symmetric=letter == "V"))
            cost += 20 * cp.sum_squares(arguments[-1] - value * (1 + linking[0] * len(arguments)))
        elif links == "constants":
            linking.append(cp.Parameter(value.shape, nonneg=True, value=value / 10, name=f"p{len(linking)}"))
            arguments.append(linking[-1])
        else:
            arguments.append(VALUES[letter] if letter == "n" else value)
    part = make(*arguments)
    if isinstance(part, cp.Constraint):
        return cp.Problem(cp.Minimize(cost), [part]), linking, part
    weighted = cp.sum(
        cp.multiply(np.arange(1, part.size + 1).reshape(part.shape), cp.real(part) if part.is_complex() else part)
    )
    return cp.Problem(cp.Minimize(cost + (weighted if part.is_convex() else -weighted))), linking, part


def way_to_write(kind):
    """With the first arguments that make it convex, or else the first that it takes."""
    if kind.__name__ in LOGIC:
        usual, make = ["s"], lambda s: s + kind(*(cp.Variable(boolean=True) for _ in range(LOGIC[kind.__name__])))
    else:
        letters, make = UNUSUAL.get(kind.__name__, (None, kind))
        usual = [letters] if letters else USUAL
    taken = []
    for letters in usual:
        with suppress(Exception):
            if model_with(make, letters)[0].is_dcp():
                return make, letters
            taken.append(letters)
    assert taken, f"say how to write a {kind.__name__}"
    return make, taken[0]


def value_by_adapter(model, linking, values):
    x = np.concatenate([np.ravel(value) for value in values])
    [component] = adapters.recourse({"dimension": len(x)}, model, linking)(x, exact=True)["components"]
    return component["value"]


@pytest.mark.parametrize("kind", PARTS, ids=lambda kind: kind.__name__)
def test_an_atom_or_a_constraint(kind):
    make, letters = way_to_write(kind)
    written = [model_with(make, letters)]
    if set(letters) & set("ncC"):
        with suppress(Exception):  # not every constant may be a parameter
            written.append(model_with(make, letters, "constants"))
    for model, linking, part in written:
        values = [10 * parameter.value for parameter in linking]
        try:
            found = value_by_adapter(model, linking, values)
        except adapters.ModelError as refusal:
            assert str(part) in str(refusal) or kind.__name__ in str(refusal) or "is an integer" in str(refusal)
            assert len(linking) > 1 or kind.__name__ not in ALWAYS_READ
            continue
        assert found == pytest.approx(model_with(make, letters, None)[0].solve(cp.CLARABEL), rel=1e-5, abs=1e-6)


def test_an_inner_problem():
    """cvxpy itself can't solve one beside a quadratic cost, as above."""
    x, y = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(partial_optimize(cp.Problem(cp.Minimize(y), [y >= 2 * x]), [y])))
    assert value_by_adapter(model, x, [3]) == pytest.approx(6)


def variable_with(attribute):
    special = {"bounds": [-0.5, np.array([[1, 0.2], [2, 3]])], "sparsity": ([0, 1], [1, 1])}
    return cp.Variable((2, 2), name="y", **{attribute: special.get(attribute, True)})


TARGET = np.array([[1.4, 2.3], [-0.7, -1.6]])


@pytest.mark.parametrize("attribute", cp.Variable().attributes)
def test_an_attribute_in_a_subproblem(attribute):
    x, y = cp.Parameter(value=1), variable_with(attribute)
    model = cp.Problem(cp.Minimize(cp.sum(cp.abs(y - x * TARGET * (1 + 1j if y.is_complex() else 1)))))
    if attribute in ("integer", "boolean"):
        nearest = np.round(2 * TARGET).clip(*((0, 1) if attribute == "boolean" else (-9, 9)))
        assert value_by_adapter(model, x, [2]) == pytest.approx(np.abs(nearest - 2 * TARGET).sum())
        return
    found = value_by_adapter(model, x, [2])
    assert (x.value, y.value) == (1, None)
    x.value = 2
    assert found == pytest.approx(model.solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("attribute", cp.Variable().attributes)
def test_an_attribute_of_a_linking_variable(attribute):
    y = variable_with(attribute)
    real = cp.real(y) if y.is_complex() else y
    model = cp.Problem(cp.Minimize(0), [real <= 4.5, real >= -3.5])
    try:
        point = adapters.pricing({"dimension": 4}, model, y)(TARGET.ravel())["point"]
    except adapters.ModelError as refusal:
        assert "y can't link" in str(refusal)
        return
    found = TARGET.ravel()[point["indices"]] @ point["values"] if isinstance(point, dict) else TARGET.ravel() @ point
    best = cp.Problem(cp.Maximize(cp.sum(cp.multiply(TARGET, y))), model.constraints)
    assert found == pytest.approx(best.solve(cp.HIGHS))
