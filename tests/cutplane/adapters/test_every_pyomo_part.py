"""Walk the installed Pyomo's kinds of component. Each gives Pyomo's own optimum, or is refused by name."""

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib.cp import IntervalVar, SequenceVar
from pyomo.core.base.component import ModelComponentFactory

from cutplane import adapters


def shortage():
    """Pay 2 for each unit by which x falls short of 10, and 5 for each unit of z."""
    model = pyo.ConcreteModel()
    model.x = pyo.Param(mutable=True, initialize=0)
    model.y = pyo.Var(bounds=(0, 50))
    model.z = pyo.Var([1, 2], bounds=(0, 50))
    model.met = pyo.Constraint(expr=model.y + model.z[1] >= 10 - model.x)
    model.cost = pyo.Objective(expr=2 * model.y + 5 * model.z[1] + model.z[2])
    return model


def limiting(model, limit):
    model.limit = pyo.Constraint(expr=model.y <= limit)


def with_block(m, kind):
    m.part = kind()
    m.part.limit = pyo.Constraint(expr=m.y <= m.x)


def with_list(m, kind, *entry):
    m.part = kind()
    return m.part.add(*entry)


def with_derivative(m):
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.time, bounds=(0, 1))
    m.part = dae.DerivativeVar(m.stock)
    limiting(m, m.part[1])


def with_integral(m):
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.time, bounds=(0, 1))
    m.part = dae.Integral(m.time, wrt=m.time, rule=lambda m, t: m.stock[t])
    limiting(m, m.part)


def with_arc(m):
    m.source, m.sink = network.Port(initialize={"flow": m.y}), network.Port(initialize={"flow": m.z[2]})
    m.part = network.Arc(source=m.source, destination=m.sink)


def with_connectors(m):
    m.part, m.other = pyo.Connector(), pyo.Connector()
    m.part.add(m.y, "flow")
    m.other.add(m.z[2], "flow")
    m.joined = pyo.Constraint(expr=m.part == m.other)


def with_sos_suffix(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.y] = m.sosno[m.z[1]] = 1


def part(make, limit=None):
    """Add it as `part`, and perhaps limit y by some expression of it."""

    def add(model):
        model.part = make(model)
        if limit:
            limiting(model, limit(model))

    return add


def piecewise(representation, side):
    points = {"pw_pts": [0, 4, 50], "f_rule": [0, 4, 200]}
    return part(lambda m: pyo.Piecewise(m.z[2], m.y, pw_constr_type=side, pw_repn=representation, **points))


READ = {
    "Block": lambda m: with_block(m, pyo.Block),
    "ConcreteModel": lambda m: with_block(m, pyo.ConcreteModel),
    "Constraint": part(lambda m: pyo.Constraint(expr=(1, m.y - m.x / 2, 2))),
    "ConstraintList": lambda m: with_list(m, pyo.ConstraintList, m.y <= 2 * m.x - 1),
    "Expression": part(lambda m: pyo.Expression(expr=m.x - 1), lambda m: m.part),
    "Param": part(lambda m: pyo.Param(initialize=2, mutable=True), lambda m: m.part * m.x),
    "Var": part(lambda m: pyo.Var(domain=pyo.NonNegativeReals, bounds=(m.x - 9, m.x)), lambda m: m.part),
    "VarList": lambda m: limiting(m, 4 * with_list(m, lambda: pyo.VarList(domain=pyo.UnitInterval))),
    "Set": part(lambda m: pyo.Set(initialize=[1, 2]), lambda m: sum(m.part)),
    "SetOf": part(lambda m: pyo.SetOf([1, 2]), lambda m: sum(m.part)),
    "RangeSet": part(lambda m: pyo.RangeSet(2), lambda m: sum(m.part)),
    "ContinuousSet": part(lambda m: dae.ContinuousSet(bounds=(0, 2)), lambda m: sum(m.part)),
    "Suffix": part(lambda m: pyo.Suffix(direction=pyo.Suffix.IMPORT)),
    "BuildAction": part(lambda m: pyo.BuildAction(rule=lambda m: m.y.setub(1))),
    "BuildCheck": part(lambda m: pyo.BuildCheck(rule=lambda m: True)),
    "Integral": with_integral,
    "Piecewise": piecewise("SOS2", "LB"),  # convex, so Pyomo writes it as rows
    "Port": part(lambda m: network.Port(initialize={"flow": m.y})),
    "BooleanVar": part(lambda m: pyo.BooleanVar()),
    "BooleanVarList": lambda m: with_list(m, pyo.BooleanVarList),
}
REFUSED = {
    "Objective": (part(lambda m: pyo.Objective(expr=m.y)), "part"),
    "ObjectiveList": (lambda m: with_list(m, pyo.ObjectiveList, m.y), "part"),
    "Suffix": (with_sos_suffix, "sosno"),
    "Var": (part(lambda m: pyo.Var(domain=[1, 5]), lambda m: m.part), "part"),
    "Param": (part(lambda m: pyo.Param(mutable=True), lambda m: m.part), "limit"),
    "SOSConstraint": (part(lambda m: pyo.SOSConstraint(var=m.z, sos=1)), "SOSConstraint"),
    "LogicalConstraint": (part(lambda m: pyo.LogicalConstraint(expr=pyo.BooleanConstant(False))), "LogicalConstraint"),
    "LogicalConstraintList": (lambda m: with_list(m, pyo.LogicalConstraintList, pyo.BooleanConstant(False)), "Logical"),
    "ExternalFunction": (part(lambda m: pyo.ExternalFunction(lambda x: x * x), lambda m: m.part(m.x)), "limit"),
    "Disjunct": (lambda m: with_block(m, gdp.Disjunct), "Disjunct"),
    "Disjunction": (part(lambda m: gdp.Disjunction(expr=[[m.y <= 1], [m.y >= 9]])), "Disjunct"),
    "Complementarity": (part(lambda m: mpec.Complementarity(expr=mpec.complements(m.y >= 0, m.z[1] >= 0))), "Compl"),
    "ComplementarityList": (
        lambda m: with_list(m, mpec.ComplementarityList, mpec.complements(m.y >= 0, m.z[1] >= 0)),
        "Compl",
    ),
    "DerivativeVar": (with_derivative, "part"),
    "IntervalVar": (part(lambda m: IntervalVar(length=2)), "IntervalVar"),
    "SequenceVar": (part(lambda m: SequenceVar(expr=[])), "SequenceVar"),
    "Arc": (with_arc, "Arc"),
    "Connector": (with_connectors, "joined"),
}


def value_at_3(model):
    return adapters.recourse({"dimension": 1}, model, "x")([3])["components"][0]["value"]


def test_every_kind_is_listed():
    assert set(ModelComponentFactory) - {"Model", "AbstractModel"} <= READ.keys() | REFUSED.keys()


@pytest.mark.parametrize("kind", READ)
def test_a_kind_that_is_read(kind):
    READ[kind](model := shortage())
    found = value_at_3(model)
    assert (model.x.value, model.y.value) == (0, None)
    model.x = 3
    pyo.SolverFactory("highs").solve(model)
    assert found == pytest.approx(pyo.value(model.cost))


@pytest.mark.parametrize("kind", REFUSED)
def test_a_kind_that_is_refused(kind):
    add, name = REFUSED[kind]
    add(model := shortage())
    with pytest.raises(adapters.ModelError, match=name):
        value_at_3(model)
