"""Before `optimal`: a few calls to each subgradient oracle, placed to expose a slope that does not match its values.

A wrong subgradient need not clash with any answer that a run has met. But between points x and y, convexity demands

    g(x)·(y − x)  ≤  f(y) − f(x)  ≤  g(y)·(y − x).

Over a short step the two sides nearly agree, so a slope that is too steep, too shallow or flipped breaks one of them.
A concave function breaks them over a long step. So there is one long probe from the incumbent, and short ones from the
points on whose cuts the bound rests most. A pair of the run's own answers that already agrees so saves a probe.

An oracle that can answer for some of its terms is asked for a share of them, another in each probe.

The audit only asks. What it finds is a clash like any other.
"""

from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.methods.steps import feasible_near
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Call, Question
from solvers.problem.cuts import Verdict
from solvers.problem.problem import Oracle
from solvers.reductions.subgradient import Subgradient
from solvers.relaxation.pool import AGREEMENT

SHORT_PROBES = 2
SHORT = 0.01  # of the way to a random point
CORNER = 0.1  # of the box, within which the long probe lies
VISIBLE = 300  # a step should change the value by this many times the oracle's error and the allowed gap
MOVED = 1e-2  # of a step's largest entry, for a variable's slope to have been tested by it
SHARE_OF_TERMS, FEWEST_TERMS = 1 / 8, 32
FARTHEST = 10  # times the size of the answered points, since a solver may fail in the corner of a huge box


class Audit:
    def __init__(self, examiner: Examiner, anywhere: bool) -> None:
        """Unless `anywhere` within the constraints will do, functions are asked only between earlier points."""
        self._examiner, self._relaxation, self._anywhere = examiner, examiner.relaxation, anywhere
        problem = examiner.problem
        self._oracles = [oracle for oracle in problem.oracles if oracle.kind == "subgradient" and problem.audit]
        self._rounds = 0
        self._probes: list[str] = []  # each oracle's, in order: L for the long one, and S for each short one

    def questions(self, rng: np.random.Generator) -> list[Question]:
        pool = self._relaxation.pool
        self._probes = self._probes or [
            self._probes_needed(oracle, pool.confirmed_over[pool.cuts.oracle == oracle.index])
            for oracle in self._oracles
        ]
        incumbent = self._relaxation.incumbent
        while incumbent is not None and self._rounds < max(map(len, self._probes), default=0):
            cited = self._cited_calls()
            targets = {kind: self._target(incumbent, kind == "L", rng) for kind in "LS"} if self._anywhere else {}
            questions: list[Question] = []
            for oracle, probes in zip(self._oracles, self._probes, strict=True):
                if self._rounds < len(probes):
                    shorts_so_far = probes[: self._rounds + 1].count("S")
                    x = self._probe(oracle, targets.get(probes[self._rounds]), shorts_so_far, cited, rng)
                    questions += [] if self._examiner.answers.has_answered(oracle, x) else [self._question(oracle, x)]
            self._rounds += 1
            if questions:
                return questions
        return []

    def judge(self, calls: list[Call]) -> None:
        self._examiner.learn(calls)
        self._examiner.consistency.loosen_distant_cuts()

    def state(self) -> dict[str, Any]:
        return {"rounds": self._rounds, "probes": list(self._probes)}

    def restore(self, state: Json | None) -> None:
        if state and self._oracles:
            self._rounds, self._probes = state["rounds"], list(state["probes"])

    def _question(self, oracle: Oracle, x: Vector) -> Question:
        reduction, count = self._examiner.reductions[oracle.index], oracle.components or 1
        assert isinstance(reduction, Subgradient)
        size = min(max(int(SHARE_OF_TERMS * count), FEWEST_TERMS), count)
        return oracle.index, reduction.query(x, (count - 1 - self._rounds * size - np.arange(size)) % count)

    def _probe(
        self, oracle: Oracle, target: Vector | None, rank: int, cited: dict[int, float], rng: np.random.Generator
    ) -> Vector:
        """The target itself for rank 0; else a short step towards it, from the point of that rank in the proof."""
        problem, own = self._relaxation.problem, oracle.variables
        witnesses = self._examiner.answers.whole_witnesses(oracle)
        end = np.asarray(rng.dirichlet(np.ones(len(witnesses))) @ [each.point for each in witnesses])
        end = end if target is None else target[own]
        if rank:
            ranked = sorted(witnesses, key=lambda witness: (cited.get(witness.call, 0.0), witness.call), reverse=True)
            start = ranked[min(rank - 1, len(ranked) - 1)]
            assert start.slope is not None
            change = abs(start.slope) @ abs(end - start.point)
            share = np.clip(VISIBLE * self._error(oracle, start) / change, SHORT, 0.5) if change else 0.1
            end = start.point + share * (end - start.point)
        return np.asarray(np.clip(end, problem.lower[own], problem.upper[own]))

    def _probes_needed(self, oracle: Oracle, changes: Vector) -> str:
        """Each confirmed slope saves a short probe, while every variable is tested. Rising slopes save the long one."""
        witnesses = self._examiner.answers.whole_witnesses(oracle)
        if not witnesses:  # a sampling method came between, and its predecessor's answers were set aside
            return ""
        points, slopes = np.array([each.point for each in witnesses]), np.array([each.slope for each in witnesses])
        products = slopes @ points.T
        predicted = products - products.diagonal()[:, None]  # by the row's slope, on the way to the column's point
        errors = np.array([self._error(oracle, witness) for witness in witnesses])
        agree = abs(predicted + predicted.T) <= AGREEMENT * abs(predicted)
        visible = VISIBLE * np.maximum.outer(errors, errors)
        pairs = np.argwhere(np.triu(agree & (abs(predicted) > visible)))
        later, first_pair = np.unique(pairs[:, 1], return_index=True)
        steps = abs(points[later] - points[pairs[first_pair, 0]])
        moved = (steps > MOVED * steps.max(axis=1, keepdims=True)).any(axis=0)
        untested = (~moved & (self._relaxation.problem.unit_sizes[oracle.variables] > 0)).any()
        long = not (-(predicted + predicted.T) > visible).any()
        components = np.asarray(witnesses[0].values).size
        confirmed = max(len(later), int((changes > VISIBLE * errors.min() / components).sum()))
        return "L" * long + "S" * max(SHORT_PROBES - confirmed, int(untested))

    def _error(self, oracle: Oracle, witness: Verdict) -> float:
        """The largest clash at this point that would not count as a finding."""
        assert witness.values is not None and witness.slope is not None
        terms = abs(witness.values).sum() + abs(witness.slope) @ abs(witness.point)
        allowed = self._relaxation.problem.stop.gap_allowed(self._relaxation.upper_bound)
        return float(max(oracle.tolerance * terms, allowed / oracle.weight))

    def _cited_calls(self) -> dict[int, float]:
        """How much the bound rests on each call's slopes."""
        cuts = self._relaxation.cuts
        calls, place = np.unique(cuts.call, return_inverse=True)
        shares = self._relaxation.proof.multipliers_of(cuts) * (abs(cuts.a) @ self._relaxation.region.widths)
        return dict(zip(calls.tolist(), np.bincount(place, shares).tolist(), strict=True))

    def _target(self, incumbent: Vector, long: bool, rng: np.random.Generator) -> Vector:
        """A random point of the region. For the long probe, it lies near the corner opposite the incumbent."""
        relaxation, region = self._relaxation, self._relaxation.region
        distance = FARTHEST * max(abs(incumbent).max(), abs(incumbent - relaxation.box.anchor).max(), 1.0)
        lower, upper = np.maximum(region.lower, incumbent - distance), np.minimum(region.upper, incumbent + distance)
        shares = rng.random(len(incumbent))
        if long:
            shares = np.where(upper - incumbent > incumbent - lower, 1 - CORNER * shares, CORNER * shares)
        return feasible_near(relaxation, lower + shares * (upper - lower))
