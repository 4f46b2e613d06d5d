"""A plan and what follows from it, as labelled tables."""

import math
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cutplane.adapters import readers
from cutplane.adapters.errors import ModelError
from cutplane.adapters.evaluation import Outcome
from cutplane.adapters.labels import Label, parsed
from cutplane.adapters.legend import Plan, as_text, by_name
from cutplane.adapters.problems import SUM
from cutplane.adapters.recourse_oracle import Recourse
from cutplane.adapters.table import Table, of_variables
from cutplane.models import Job


def tables(plan: Plan, oracle: Recourse | None = None, *, model: Any = None) -> "Tables":
    """The tables of a job, of values by name or of a vector. All but `plan` need the oracle of the subproblems.

    `model` is the problem's. It names the index sets of the variables that no subproblem has.
    """
    if oracle is not None and not isinstance(oracle, Recourse):
        raise TypeError("the oracle must come from recourse, decompose or an SMPS program; give a model as model=...")
    labels = dict(oracle.legend.labels if oracle else {})
    if model is not None:
        labels |= readers.read(model).program.labels
    parse = oracle.legend.parse if oracle else parsed
    return Tables(plan, oracle, lambda name: labels.get(name) or parse(name))


class Tables:
    """The subproblems are solved once, when a table first needs them."""

    def __init__(self, plan: Plan, oracle: Recourse | None, label_of: Callable[[str], Label]) -> None:
        self._oracle, self._label_of = oracle, label_of
        if oracle:
            self._x, names = oracle.point(plan), oracle.legend.master.names
        else:
            self._x, names = _numbers_and_names(plan)
        self._names = names or [f"x[{place}]" for place in range(len(self._x))]

    @cached_property
    def plan(self) -> Table:
        values = zip(self._names, (self._x + 0.0).tolist(), strict=True)
        return of_variables([], (((), self._label_of(name), value) for name, value in values))

    @cached_property
    def decisions(self) -> Table:
        """A scenario with no solution has no rows."""
        entries = (
            ((_cell(outcome.label),), self._label_of(name), value)
            for outcome in self._outcomes
            for name, value in outcome.values.items()
        )
        return of_variables(["scenario"], entries)

    @cached_property
    def costs(self) -> Table:
        """`cost` is as in `evaluate`, and `weighted` is what the scenario adds to the expected objective."""
        rows = [(_cell(each.label), each.probability, each.cost, each.weighted) for each in self._outcomes]
        return Table(["scenario", "probability", "cost", "weighted"], rows)

    @cached_property
    def stages(self) -> Table:
        """The objective, split into the first stage, the expected recourse and what a risk measure adds to that."""
        legend, risk, outcomes = self._recourse.legend, self._recourse.risk, self._outcomes
        parts: dict[str, float | None] = {"first": legend.first_cost(self._x), "recourse": None}
        parts |= {"risk": None, "total": None} if risk else {"total": None}
        if all(each.least is not None for each in outcomes):
            costs, probabilities = np.array([(each.least, each.probability) for each in outcomes]).T
            mean = float(costs @ probabilities)
            parts["recourse"] = legend.master.sign * mean + 0.0
            if risk:
                parts["risk"] = legend.master.sign * (risk.of(costs, probabilities) - mean) + 0.0
            parts["total"] = math.fsum(filter(None, parts.values()))
        return Table(["stage", "cost"], list(parts.items()))

    def to_csv(self, folder: str | PathLike[str]) -> None:
        """Write plan.csv and, with an oracle, decisions.csv, costs.csv and stages.csv."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name in ("plan", "decisions", "costs", "stages") if self._oracle else ("plan",):
            getattr(self, name).to_csv(Path(folder, f"{name}.csv"))

    def __repr__(self) -> str:
        return repr(self.plan)

    @property
    def _recourse(self) -> Recourse:
        if self._oracle is None:
            raise ModelError("this table needs the subproblems: give their oracle, as in adapters.tables(job, oracle)")
        return self._oracle

    @cached_property
    def _outcomes(self) -> list[Outcome]:
        return self._recourse.outcomes(self._x)


def _numbers_and_names(plan: Plan) -> tuple[Any, list[str]]:
    if isinstance(plan, Job):
        if any(name.startswith(SUM) for name in plan.names or ()):
            raise ModelError("the job's variables are sums over identical blocks; give blocks.plan(job) in its place")
        return np.array(plan.solution), plan.names or []
    if (values := by_name(plan)) is not None:
        return np.array(list(values.values()), float), list(values)
    if (x := np.array(plan, float)).ndim != 1:
        raise ModelError("the plan must be a job, values by name or a vector")
    return x, []


def _cell(label: Any) -> Any:
    return as_text(label) if isinstance(label, tuple) else label
