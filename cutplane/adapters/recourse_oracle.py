"""The oracle that `recourse` and `decompose` return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cutplane.adapters.arrays import Array
from cutplane.adapters.errors import ModelError
from cutplane.adapters.evaluation import Outcome, outcomes
from cutplane.adapters.legend import Legend, Plan, as_text, entry_labels
from cutplane.adapters.risk import CVaR, RiskAverse, version_with
from cutplane.adapters.scenarios import Reply, Scenario, Scenarios
from cutplane.adapters.shares import side_by_side
from cutplane.adapters.subproblem import Subproblem
from cutplane.adapters.versions import numbers_of, version_of
from cutplane.kit import LocalOracle


class Recourse(LocalOracle):
    """A `subgradient` oracle with one component for each subproblem, or for each group of tiny ones.

    It is `relaxed` if a subproblem has integer variables. With a `risk`, it has one more component, for the tail.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        processes: int = 0,
        cluster: Any = None,
        *,
        legend: Legend | None = None,
        risk: CVaR | None = None,
    ) -> None:
        listed, function = scenarios.scenarios, side_by_side(scenarios, processes, cluster)
        super().__init__(
            "subgradient",
            RiskAverse(function, scenarios, risk) if risk else function,
            version=version_with(risk, version_of([(each.factor, numbers_of(each.subproblem)) for each in listed])),
            components=None if risk else len(listed),  # a call for only some terms would save nothing
            relaxed=scenarios.has_integers,
        )
        self.variables, self.risk = scenarios.variables, risk
        self.legend = legend or Legend({"dimension": listed[0].subproblem.T.shape[1]})
        self.labels = entry_labels([*(each.keys or [each.label] for each in listed), *([[risk.label]] if risk else [])])
        self._scenarios = scenarios
        # The solutions of solves that ran out of time. Another solve might not give the cost that the job was told.
        self._timed_out: dict[tuple[Subproblem, bytes], Array] = {}

    def answer(self, query: Mapping[str, Any]) -> Reply:
        reply = super().answer(query)
        if query.get("exact") and "components" in reply:
            x, terms = self._scenarios.point(query["x"]), reply["components"]
            for index, term in zip(query.get("components") or range(len(terms)), terms, strict=True):
                if "y" in term:
                    self._timed_out[_key(self._scenarios.scenarios[index], x)] = np.array(term.pop("y"))
        return reply

    def solutions(self, x: Plan) -> list[dict[str, float]]:
        """Each subproblem's best values under a plan, by name. `load` sets a model's variables to them.

        A plan is a job, values by name or a vector.
        """
        found = self.outcomes(x)
        for outcome in (outcome for outcome in found if outcome.cost is None):
            raise ModelError(f"subproblem {as_text(outcome.label)} has no solution at this x")
        return [outcome.values for outcome in found]

    def evaluate(self, x: Plan) -> list[dict[str, Any]]:
        """Each subproblem's `label`, `probability` and own `cost` under a plan. That is None if it has no solution."""
        return [{"label": each.label, "probability": each.probability, "cost": each.cost} for each in self.outcomes(x)]

    def outcomes(self, x: Plan) -> list[Outcome]:
        point = self.point(x)
        return [
            outcome
            for scenario in self._scenarios.scenarios
            for outcome in outcomes(self._scenarios, scenario, point, self._timed_out.get(_key(scenario, point)))
        ]

    def point(self, x: Plan) -> Array:
        return self._scenarios.point(self.legend.point(x))

    def split(self, count: int, *, processes: int = 0) -> list["Recourse"]:
        """At most `count` oracles whose sum is this one, to host in different places. Each has `processes`."""
        if count < 1:
            raise ValueError("count must be at least 1")
        if self.risk:
            raise ModelError("an oracle with `risk` can't be split: its tail needs every scenario. Give it a `cluster`")
        shares = [Recourse(share, processes, legend=self.legend) for share in self._scenarios.split(count)]
        for share in shares:
            share._timed_out = self._timed_out
        return shares


def _key(scenario: Scenario, x: Array) -> tuple[Subproblem, bytes]:
    """A subproblem's solutions depend on x only through T x."""
    return scenario.subproblem, (scenario.subproblem.T @ x + 0.0).tobytes()
