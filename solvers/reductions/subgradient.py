"""A subgradient oracle gives a linearisation of each component, or cuts outside its domain."""

from typing import Any

import numpy as np
from scipy import sparse

from solvers.problem.arrays import Json, Vector, read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import Finding, Verdict
from solvers.reductions.base import Reduction, cite_cut

# Past these, neighbouring components are summed and share a model, so that the LP stays quick.
MOST_GROUPS, MOST_ENTRIES = 1000, 200_000


class Subgradient(Reduction):
    def read(self, call: Call) -> Finding:
        x, parts = read_vector(call.query["x"], self.size), components(call.reply)
        if not parts:
            cuts = self._set_cuts(call.number, call.reply["cuts"])
            return Finding(call.oracle, cuts, [Verdict(call.number, x, None)])
        values = self.problem.sign * np.array([part["value"] for part in parts], float)
        slopes = self.problem.sign * self._matrix([part["subgradient"] for part in parts])
        errors = np.array([part.get("error") or 0.0 for part in parts])
        group = self._groups(len(parts))
        if group[-1] + 1 < len(parts):
            total = sparse.csr_array((np.ones(len(parts), np.longdouble), (group, np.arange(len(parts)))))
            values, slopes, errors = ((total @ terms).astype(float) for terms in (values, slopes, errors))
        verdict = Verdict(call.number, x, values + errors, exact=not errors.any())
        return Finding(call.oracle, self._linearisations(call.number, x, values, slopes), [verdict])

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        parts = components(call.reply)
        if not parts:
            return cite_cut(call.reply["cuts"][position])
        return [
            {"tag": parts[k].get("tag"), "component": k, "x": call.query["x"]}
            | {name: parts[k][name] for name in ("value", "subgradient")}
            for k in np.flatnonzero(self._groups(len(parts)) == position).tolist()
        ]

    def _groups(self, count: int) -> Vector:
        groups = min(count, MOST_GROUPS, max(1, MOST_ENTRIES // self.size))
        return np.arange(count) * groups // count


def components(reply: Json) -> list[Json]:
    """The terms of a reply's sum; none outside the function's domain."""
    return [] if reply.get("feasible") is False else reply.get("components") or [reply]


def total(reply: Json, size: int) -> tuple[float, Vector] | None:
    """The value and the subgradient of a reply's sum; None outside the function's domain."""
    if not (parts := components(reply)):
        return None
    return sum(part["value"] for part in parts), sum(read_vector(part["subgradient"], size) for part in parts)  # type: ignore[return-value]
