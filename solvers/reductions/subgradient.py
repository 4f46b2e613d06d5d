"""A subgradient oracle gives a linearisation of each component, or cuts outside its domain."""

from typing import Any

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Json, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import Cuts, Finding, Verdict
from solvers.problem.problem import Oracle, Problem
from solvers.reductions.base import Reduction, cite_cut

MOST_COMPONENTS = 100_000  # past this, neighbouring components are summed and share a model
# The same for a method that solves an LP each round, which many components would slow.
MOST_LP_COMPONENTS, MOST_LP_ENTRIES = 1000, 200_000


class Subgradient(Reduction):
    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        super().__init__(problem, oracle)
        self._most_groups = self._lp_groups = min(MOST_LP_COMPONENTS, max(1, MOST_LP_ENTRIES // self.size))

    def keep_components_apart(self) -> None:
        self._most_groups = MOST_COMPONENTS

    def state(self) -> dict[str, Any]:
        """A proof cites groups by their place, so a job keeps its first grouping, whatever method resumes it."""
        return {"groups": self._most_groups}

    def restore(self, state: Json) -> Cuts:
        self._most_groups = state.get("groups", self._lp_groups)
        return super().restore(state)

    def read(self, call: Call) -> Finding:
        x, parts = read_vector(call.query["x"], self.size), components(call.reply)
        if not parts:
            cuts = self._set_cuts(call.number, call.reply["cuts"])
            return Finding(call.oracle, cuts, [Verdict(call.number, x, None)])
        values = self.problem.sign * np.array([part["value"] for part in parts], float)
        slopes = self.problem.sign * self._matrix([part["subgradient"] for part in parts])
        errors = np.array([part.get("error") or 0.0 for part in parts])
        if len(parts) > self._most_groups:
            group = np.arange(len(parts)) * self._most_groups // len(parts)
            total = sparse.csr_array((np.ones(len(parts), np.longdouble), (group, np.arange(len(parts)))))
            values, slopes, errors = ((total @ terms).astype(float) for terms in (values, slopes, errors))
        verdict = Verdict(call.number, x, values + errors, exact=not errors.any(), slope=np.ones(len(values)) @ slopes)
        return Finding(call.oracle, self._linearisations(call.number, x, values, slopes), [verdict])

    def agree(self, old: Call, new: Call) -> bool:
        before, after = components(old.reply), components(new.reply)
        if not before or len(before) != len(after):
            return not before and not after and self._cut_unmoved(self.read(old).cuts, self.read(new).cuts)
        findings = self.read(old), self.read(new)
        values = [np.array([part["value"] for part in parts]) for parts in (before, after)]
        errors = sum(part.get("error") or 0.0 for part in (*before, *after))
        change = abs(values[0] - values[1]).sum() - errors
        terms = sum(finding.cuts.magnitude.sum() for finding in findings)
        return (
            self._close(max(change, 0.0), 0.0, terms) or self.oracle.weight * change <= self.problem.stop.absolute_gap
        )

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        parts = components(call.reply)
        if not parts:
            return cite_cut(call.reply["cuts"][position])
        groups = min(len(parts), self._most_groups)
        first, end = (-(-place * len(parts) // groups) for place in (position, position + 1))
        return [
            {"tag": parts[k].get("tag"), "component": k, "x": call.query["x"]}
            | {name: parts[k][name] for name in ("value", "subgradient")}
            for k in range(first, end)
        ]


def components(reply: Json) -> list[Json]:
    """The terms of a reply's sum; none outside the function's domain."""
    return [] if reply.get("feasible") is False else reply.get("components") or [reply]


def total(reply: Json, size: int) -> tuple[float, Vector] | None:
    """The value and the subgradient of a reply's sum; None outside the function's domain."""
    if not (parts := components(reply)):
        return None
    return sum(part["value"] for part in parts), sum(read_vector(part["subgradient"], size) for part in parts)  # type: ignore[return-value]
