"""What `relaxed` oracles have said in exact calls, and the cuts that follow (Laporte and Louveaux).

Such an oracle's ordinary answers describe a convex R below its true function Q. The *excess* at a point p is
Q(p) − R(p). If the oracle's variables are binary, let d(x) count those in which x differs from p. Then

    θ ≥ (a linearisation of R at p)(x) + excess × (1 − d(x))

gives Q(p) at p, and no more than R(x) at any other binary x. Where Q(p) is infinite, the cut is d(x) ≥ 1.

These cuts, and those that come with an exact refusal, may be false for R. So only the master sees them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.checks.examiner import Examiner
from solvers.problem.arrays import Vector, read_vector, to_dense
from solvers.problem.calls import Call, Question
from solvers.problem.cuts import SET, Cuts, Verdict
from solvers.problem.outcomes import Contradicted
from solvers.problem.problem import Oracle
from solvers.problem.terms import indices_by_rank, ranks_by_index
from solvers.reductions.subgradient import components
from solvers.relaxation.relaxation import Relaxation

DEVIATIONS = 1.5  # of a sample's estimate, by which a point must lose for the sample to be believed
FIRST = np.zeros(1, int)

Key = tuple[int, bytes]  # an oracle, and a point in its own variables


@dataclass
class TrueValue:
    """Bounds on each term by rank, which are infinite until it is answered for. A bare sum is one term."""

    call: int
    point: Vector
    lower: Vector
    upper: Vector

    @property
    def is_refused(self) -> bool:
        return bool(self.lower[0] == np.inf)

    @property
    def answered(self) -> Vector:
        return self.lower > -np.inf

    def least(self, theta: Vector) -> float:
        """A lower bound on the sum, given one on each of the model's components."""
        if len(theta) == len(self.lower):
            return float(np.maximum(self.lower, theta).sum())
        return float(max(self.lower.sum(), theta.sum()))


class TrueValues:
    def __init__(self, examiner: Examiner, relaxation: Relaxation) -> None:
        self._examiner, self._relaxation, self._model = examiner, relaxation, relaxation.model
        self._problem = examiner.problem
        problem = self._problem
        is_integer = np.isin(np.arange(problem.dimension), problem.integer)
        self._is_discrete = is_discrete = is_integer | (problem.lower == problem.upper)
        self._least = np.where(is_integer, np.ceil(problem.lower), problem.lower)
        self._spans = np.where(is_integer, np.floor(problem.upper), problem.upper) - self._least
        self.oracles = [oracle for oracle in problem.oracles if oracle.relaxed]
        # Those whose point an assignment fixes; and of these, the ones with at most two values for each variable.
        self.discrete = [oracle for oracle in self.oracles if is_discrete[oracle.variables].all()]
        self.binary = [oracle for oracle in self.discrete if (self._spans[oracle.variables] <= 1).all()]
        self.refusals = Cuts.none(problem.dimension)  # the oracles' own cuts
        self.any_error = False
        self._values: dict[Key, TrueValue] = {}
        self._cuts: dict[Key, Cuts] = {}

    @property
    def cuts(self) -> Cuts:
        return Cuts.join([self.refusals, *self._cuts.values()])

    def obstacle(self) -> tuple[Oracle, int]:
        """An oracle whose exact values give no cuts, and a variable that is the reason; a continuous one if any is."""
        faults = 2 * ~self._is_discrete + (self._spans > 1)
        oracle = max(self.oracles, key=lambda each: faults[each.variables].max())
        return oracle, int(oracle.variables[faults[oracle.variables].argmax()])

    def record(self, call: Call) -> None:
        oracle = self._problem.oracles[call.oracle]
        if call.declined or not oracle.relaxed:  # the job that it is inherited from may have had other entries
            return
        point, parts = read_vector(call.query["x"], len(oracle.variables)), components(call.reply)
        lower = self._problem.sign * np.array([part["value"] for part in parts]) if parts else np.array([np.inf])
        upper = lower + np.array([part.get("error") or 0.0 for part in parts] or [0.0])
        self.any_error |= bool((upper > lower).any())
        key, value = _key(oracle, point), TrueValue(call.number, point, lower, upper)
        if parts and ("components" in call.query or len(parts) == oracle.components):
            unknown = np.full(oracle.components or 1, np.inf)
            value = self._values.get(key) or TrueValue(call.number, point, -unknown, unknown)
            if len(value.lower) == len(unknown) and not value.is_refused:
                ranks = ranks_by_index(len(unknown))[call.query.get("components", slice(None))]
                value.call, value.lower[ranks], value.upper[ranks] = call.number, lower, upper
        self._values[key] = value
        if call.reply.get("cuts"):
            self.refusals = Cuts.join([self.refusals, self._examiner.reductions[oracle.index].read(call).cuts])

    def at(self, oracle: Oracle, x: Vector) -> TrueValue | None:
        return self._values.get(_key(oracle, x[oracle.variables]))

    def questions(self, x: Vector, share: float = 1.0) -> list[Question]:
        """For what is unknown among this share of each oracle's terms. One that takes no parts waits for share 1."""
        questions: list[Question] = []
        for oracle in self.oracles:
            value, count = self.at(oracle, x), oracle.components or 1
            ranks = np.arange(count) if value is None else np.flatnonzero(~value.answered)
            if len(ranks := ranks[ranks < int(share * count)]):
                some = {"components": np.sort(indices_by_rank(count)[ranks]).tolist()} if len(ranks) < count else {}
                questions.append((oracle.index, {"x": x[oracle.variables], "exact": True} | some))
        return questions

    def cost(self, x: Vector) -> float:
        """The true objective at x, or infinity unless every oracle has given it."""
        values = {oracle.index: self.at(oracle, x) for oracle in self.oracles}
        sums = {index: float(value.upper.sum()) if value else np.inf for index, value in values.items()}
        return self._examiner.answers.value(x, instead=sums)

    def seems_worse(self, x: Vector, other: Vector) -> bool:
        """Judging by the terms known at both points, as a sample of them all. It proves nothing."""
        sums, variance = {}, 0.0
        for oracle in self.oracles:
            new, old = self.at(oracle, x), self.at(oracle, other)
            if new and new.answered.all():
                sums[oracle.index] = float(new.upper.sum())
            elif new and old and len(new.upper) == len(old.upper) and new.answered.sum() > 1:
                changes, count = (new.upper - old.upper)[new.answered], len(new.upper)
                sums[oracle.index] = float(old.upper.sum() + count * changes.mean())
                variance += oracle.weight**2 * count * (count - len(changes)) * changes.var(ddof=1) / len(changes)
        return bool(self._examiner.answers.value(x, instead=sums) - DEVIATIONS * variance**0.5 > self.cost(other))

    def excess(self, x: Vector, oracles: list[Oracle]) -> float:
        """How far these oracles' part of the true objective is known to lie above the model at x."""
        if self.is_cut_off(x, oracles):
            return np.inf
        known = self._known(x, oracles)
        return sum(oracle.weight * (value.least(theta) - theta.sum()) for oracle, value, theta in known)

    def is_cut_off(self, x: Vector, oracles: list[Oracle]) -> bool:
        return bool(np.isin(self.refusals.oracle[self._removing(x)], [oracle.index for oracle in oracles]).any())

    def digest(self, x: Vector) -> None:
        """Check the exact answers at x against the others, and make their cuts. Raises Contradicted."""
        known = list(self._known(x, self.oracles))
        highest = self._model.highest(x) if known else np.zeros(0, int)
        binary = {oracle.index for oracle in self.binary}
        for oracle, value, theta in known:
            lines = self._relaxation.cuts.take(highest[self._components_of(oracle)])
            if not value.is_refused:
                self._check(oracle, value, lines)
            if oracle.index in binary:
                excess = value.least(theta) - self._examiner.answers.own_value(oracle, x)
                if excess > 0:
                    self._cuts[_key(oracle, value.point)] = self._cut(oracle, value, lines.take(FIRST), excess)
        self._check_refusals(x)

    def _known(self, x: Vector, oracles: list[Oracle]) -> Iterator[tuple[Oracle, TrueValue, Vector]]:
        """Each that has given an exact answer at x, with that answer and its components' models there."""
        known = [(oracle, value) for oracle in oracles if (value := self.at(oracle, x))]
        if known and self._model.is_complete:
            theta = self._model.components(x)
            yield from ((oracle, value, theta[self._components_of(oracle)]) for oracle, value in known)

    def _components_of(self, oracle: Oracle) -> slice:
        firsts = self._model.first_component
        return slice(first := firsts[oracle.index], firsts[firsts > first].min(initial=len(self._model.weights)))

    def _cut(self, oracle: Oracle, value: TrueValue, line: Cuts, excess: float) -> Cuts:
        """The whole excess goes on one component, since only their sum matters."""
        own = oracle.variables
        signs = np.where(value.point > self._least[own], 1.0, -1.0) * self._spans[own]  # d(x) = signs·(p − x)
        row = sparse.csr_array((signs, (0 * own, own)), shape=(1, self._problem.dimension))
        side = np.array([signs @ value.point - 1])
        if excess == np.inf:
            return line._replace(a=row, b=side, component=np.array([SET]))
        return line._replace(a=sparse.csr_array(line.a) + excess * row, b=line.b + excess * side)

    def _check(self, oracle: Oracle, value: TrueValue, lines: Cuts) -> None:
        upper = value.upper
        if len(upper) != lines.size:
            a, b, magnitude = np.ones((1, lines.size)) @ lines.a, lines.b.sum()[None], lines.magnitude.sum()[None]
            lines, upper = lines.take(FIRST)._replace(a=to_dense(a), b=b, magnitude=magnitude), upper.sum()[None]
        verdict = Verdict(value.call, value.point, upper)
        lines = lines._replace(component=np.arange(lines.size))
        if warning := self._examiner.consistency.check_exact(oracle, lines, verdict):
            self._examiner.warn(warning)

    def _check_refusals(self, x: Vector) -> None:
        for row in np.flatnonzero(self._removing(x)):
            oracle = self._problem.oracles[self.refusals.oracle[row]]
            if (value := self.at(oracle, x)) and np.isfinite(value.upper).all():
                raise Contradicted(
                    f"Oracle {oracle.name!r} contradicts itself: a cut from exact call {abs(self.refusals.call[row])} "
                    f"removes the point that has a value in exact call {abs(value.call)}. Such a cut must hold "
                    "wherever the subproblem has a solution; if in doubt, send none."
                )

    def _removing(self, x: Vector) -> Vector:
        """The oracles' own cuts that x violates by more than their tolerance."""
        cuts = self.refusals
        terms = abs(cuts.a) @ (abs(x) + self._problem.unit_sizes) + abs(cuts.b)
        return np.asarray(cuts.a @ x - cuts.b > np.maximum(self._problem.tolerances[cuts.oracle], 1e-9) * terms)


def _key(oracle: Oracle, point: Vector) -> Key:
    return oracle.index, (point + 0.0).tobytes()  # adding 0 turns −0 into 0
