"""A subgradient oracle gives a linearisation of each component, or cuts outside its domain."""

from typing import Any

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Json, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import Cuts, Finding, Verdict
from solvers.problem.problem import Oracle, Problem
from solvers.problem.terms import indices_by_rank, ranks_by_index
from solvers.reductions.base import Reduction, cite_cut

MOST_COMPONENTS = 100_000  # past this, neighbouring components are summed and share a model
# The same for a method that solves an LP each round, which many components would slow.
MOST_LP_COMPONENTS, MOST_LP_ENTRIES = 1000, 200_000


class Subgradient(Reduction):
    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self._lp_groups = min(MOST_LP_COMPONENTS, max(1, MOST_LP_ENTRIES // self.size))
        problem.most_groups[oracle.index] = self._lp_groups

    def keep_components_apart(self) -> None:
        self.problem.most_groups[self.oracle.index] = MOST_COMPONENTS

    @property
    def takes_parts(self) -> bool:
        """Whether an answer for only some terms is of use, which it is not once they are summed in groups."""
        return self.oracle.components is not None and self.oracle.components <= self._most_groups

    def state(self) -> dict[str, Any]:
        """A proof cites groups by their place, so a job keeps its first grouping, whatever method resumes it."""
        return {"groups": self._most_groups}

    def restore(self, state: Json) -> Cuts:
        self.problem.most_groups[self.oracle.index] = state.get("groups", self._lp_groups)
        return super().restore(state)

    def query(self, x: Vector, ranks: Vector) -> dict[str, Any]:
        """For the terms with these ranks, if it takes parts."""
        if not self.takes_parts or len(ranks) == self.oracle.components:
            return {"x": x}
        return {"x": x, "components": np.sort(indices_by_rank(self.oracle.components)[ranks]).tolist()}

    def read(self, call: Call) -> Finding:
        x, parts = read_vector(call.query["x"], self.size), components(call.reply)
        if not parts:
            cuts = self._set_cuts(call.number, call.reply["cuts"])
            return Finding(call.oracle, cuts, [Verdict(call.number, x, None)])
        if "components" in call.query and not self.takes_parts:
            return Finding(call.oracle, Cuts.none(self.problem.dimension))
        values = self.problem.sign * np.array([part["value"] for part in parts], float)
        slopes = self.problem.sign * self._matrix([part["subgradient"] for part in parts])
        errors = np.array([part.get("error") or 0.0 for part in parts])
        if len(parts) > self._most_groups:
            group = np.arange(len(parts)) * self._most_groups // len(parts)
            total = sparse.csr_array((np.ones(len(parts), np.longdouble), (group, np.arange(len(parts)))))
            values, slopes, errors = ((total @ terms).astype(float) for terms in (values, slopes, errors))
        ranks = ranks_by_index(self.oracle.components) if self.takes_parts else np.arange(len(values))
        component = ranks[call.query.get("components", slice(None))]
        upper = np.full(len(ranks), np.inf)
        upper[component] = values + errors
        verdict = Verdict(call.number, x, upper, exact=not errors.any(), slope=np.ones(len(values)) @ slopes)
        return Finding(call.oracle, self._linearisations(call.number, x, values, slopes, component), [verdict])

    def agree(self, old: Call, new: Call) -> bool:
        """`new` asked for every term. `old` may have asked for only some."""
        before, after = components(old.reply), components(new.reply)
        if before and "components" in old.query:
            if not after:
                return True  # a term that was not asked for may have refused the point all along
            after = [after[index] for index in old.query["components"]]
        if not before or len(before) != len(after):
            if "components" in old.query:  # among more terms, another may give a deeper cut
                return not after
            return not before and not after and self._cut_unmoved(self.read(old).cuts, self.read(new).cuts)
        values = [np.array([part["value"] for part in parts]) for parts in (before, after)]
        errors = sum(part.get("error") or 0.0 for part in (*before, *after))
        terms = sum(self.read(call).cuts.magnitude.sum() for call in (old, new))
        return self.is_noise(abs(values[0] - values[1]).sum() - errors, terms)

    def is_noise(self, change: float, terms: float) -> bool:
        """Whether the function's value may differ by so much between two answers, with terms of this size."""
        return (
            self._close(max(change, 0.0), 0.0, terms) or self.oracle.weight * change <= self.problem.stop.absolute_gap
        )

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        parts = components(call.reply)
        if not parts:
            return cite_cut(call.reply["cuts"][position])
        groups, indices = min(len(parts), self._most_groups), call.query.get("components", range(len(parts)))
        first, end = (-(-place * len(parts) // groups) for place in (position, position + 1))
        return [
            {"tag": parts[k].get("tag"), "component": indices[k], "x": call.query["x"]}
            | {name: parts[k][name] for name in ("value", "subgradient")}
            for k in range(first, end)
        ]

    @property
    def _most_groups(self) -> int:
        return self.problem.most_groups[self.oracle.index]


def components(reply: Json) -> list[Json]:
    """The terms of a reply's sum; none outside the function's domain."""
    return [] if reply.get("feasible") is False else reply.get("components") or [reply]


def total(reply: Json, size: int) -> tuple[float, Vector] | None:
    """The value and the subgradient of a reply's sum; None outside the function's domain."""
    if not (parts := components(reply)):
        return None
    return sum(part["value"] for part in parts), sum(read_vector(part["subgradient"], size) for part in parts)  # type: ignore[return-value]
