"""The role that lets the loop treat every kind of oracle alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from solvers.problem.arrays import EPSILON, Json, Matrix, Vector, read_matrix, suits_dense, to_dense
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import SET, Cuts, Finding
from solvers.problem.problem import Oracle, Problem


class Reduction(ABC):
    """Turns one oracle's answers into cuts and verdicts. Points are in the oracle's variables, cuts in the job's."""

    probes: ClassVar[bool] = False  # its calls mean little one by one, so `examine` reports what they add up to
    estimates: ClassVar[bool] = False  # its cuts are not the oracle's own words

    def __init__(self, problem: Problem, oracle: Oracle) -> None:
        self.problem, self.oracle = problem, oracle
        self.size = len(oracle.variables)
        self.plan: dict[str, Any] = {}

    @abstractmethod
    def read(self, call: Call) -> Finding:
        """What one answer proves by itself."""

    @abstractmethod
    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        """The oracle's own words behind one of the cuts from `read`, for a certificate."""

    def examine(self, x: Vector) -> Dialogue[Finding | None]:
        """Ask until x has a verdict. So that a resumed round asks the same, this may depend on `state` alone."""
        yield [(self.oracle.index, {"x": x})]
        return None

    def agree(self, old: Call, new: Call) -> bool:
        """Whether two answers to one query can both be right. Another of several right answers is no change."""
        return all(old.reply.get(name) == new.reply.get(name) for name in ("feasible", "valid"))

    def _cut_unmoved(self, old: Cuts, new: Cuts) -> bool:
        """Another cut may be as right as the old one. The same cut, moved, shows that the set has changed."""
        if not old.size or not new.size:
            return True
        before, after = to_dense(old.a[:1]), to_dense(new.a[:1])
        terms = abs(old.b[0]) + (abs(before) * self.problem.unit_sizes).max()
        return not self._close(before, after, abs(before).max()) or self._close(old.b[0], new.b[0], terms)

    def _close(self, old: Vector | float, new: Vector | float, terms: Vector | float) -> bool:
        """Whether two numbers differ by no more than the tolerance allows for terms of this size."""
        return bool(np.all(np.abs(old - new) <= max(self.oracle.tolerance, 1e-12) * terms))

    def state(self) -> dict[str, Any]:
        return {"plan": self.plan} if self.plan else {}

    def restore(self, state: Json) -> Cuts:
        """Returns the cuts that the journal can't give back."""
        self.plan = state.get("plan", {})
        return Cuts.none(self.problem.dimension)

    def _seed(self, rng: np.random.Generator) -> int:
        return int(rng.integers(2**32))

    def _matrix(self, written: Sequence[Any]) -> Matrix:
        return read_matrix(written, self.size)

    def _cuts(self, call: int, a: Matrix, b: Vector, component: Vector | None = None) -> Cuts:
        count = len(b)
        component = np.full(count, SET) if component is None else component
        labels = np.full(count, self.oracle.index), np.full(count, call), np.arange(count)
        return Cuts.exact(self._widen(a), b, component, *labels)

    def _set_cuts(self, call: int, cuts: Sequence[Json]) -> Cuts:
        return self._cuts(call, self._matrix([cut["a"] for cut in cuts]), np.array([cut["b"] for cut in cuts], float))

    def _linearisations(
        self, call: int, x: Vector, values: Vector, slopes: Matrix, component: Vector | None = None
    ) -> Cuts:
        """θ ≥ value + slope·(y − x) for each component, with b rounded outwards so that it stays true."""
        b = (slopes @ x.astype(np.longdouble) - values).astype(float)
        magnitude = abs(slopes) @ abs(x) + abs(values)
        cuts = self._cuts(
            call, slopes, b + EPSILON * magnitude, np.arange(len(values)) if component is None else component
        )
        return cuts._replace(value=values, magnitude=magnitude)

    def _widen(self, a: Matrix) -> Matrix:
        if self.oracle.sees_all:
            return a
        shape = (a.shape[0], self.problem.dimension)
        if not suits_dense(shape[0] * shape[1], a):
            a = sparse.csr_array(a)
            return sparse.csr_array((a.data, self.oracle.variables[a.indices], a.indptr), shape=shape).sorted_indices()
        wide = np.zeros(shape)
        wide[:, self.oracle.variables] = to_dense(a)
        return wide


def cite_cut(cut: Json) -> list[dict[str, Any]]:
    return [{"tag": cut.get("tag"), "a": cut["a"], "b": cut["b"]}]
