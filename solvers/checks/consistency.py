"""Judging the clashes among an oracle's answers by what they can do to the objective and the gap.

the clash                          while the job runs                   when the gap closes, if it is the larger
within the oracle's `tolerance`    noise: distant cuts are loosened     `stalled`
beyond it                          a warning, unless it is negligible   `failed`; `stalled` if it is slight
beyond it a thousandfold           `failed`, unless it is negligible    `failed`
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers.checks.answers import Answers
from solvers.checks.clashes import Clash, clashes
from solvers.checks.printing import Printing, in_own_variables
from solvers.checks.rounding import Rounding
from solvers.checks.slips import BETTER_THAN_RELAXED, describe, likely_cause
from solvers.problem.arrays import Json, Vector
from solvers.problem.cuts import SET, Cuts, Finding, Verdict
from solvers.problem.outcomes import FATAL_EXCESS, Contradicted, Outcome
from solvers.problem.problem import Oracle
from solvers.relaxation.pool import DISTANT
from solvers.relaxation.relaxation import Relaxation

NEGLIGIBLE = 0.1  # of the allowed gap, shared among the functions
SLIGHT = 10  # allowed gaps, and its square in tolerances: a smaller clash is more likely a solver's than a slip
SAFETY = 100  # times the worst relative noise that was seen, for the noise that was not
TYPICAL = 0.5  # of that worst noise, for the noise in the bound itself


class Noise(NamedTuple):
    """The worst of one oracle's clashes within its tolerance."""

    relative: float = 0.0
    amount: float = 0.0


class Contradiction(NamedTuple):
    oracle: int
    relative: float
    amount: float  # in the objective's units; 0 for a set, whose effect shows only when the bounds cross
    message: str
    is_change: bool = False  # whether one of the two answers is inherited


@dataclass
class ClashRecord:
    """What the oracles' answers have shown so far. All of a run's relaxations share one."""

    printings: list[Printing]  # of each oracle
    noise: defaultdict[int, Noise] = field(default_factory=lambda: defaultdict(Noise))
    worst: Contradiction | None = None


class Consistency:
    def __init__(self, relaxation: Relaxation, answers: Answers, record: ClashRecord) -> None:
        self._relaxation, self._answers, self._problem = relaxation, answers, relaxation.problem
        self._record, self._noise = record, record.noise
        self.rounding = Rounding(relaxation, record.printings)
        if record.noise:
            relaxation.note_noise()

    def check(self, findings: list[Finding]) -> list[str]:
        """Set new answers against the earlier ones, and return any warnings. Raises Contradicted."""
        pool = self._relaxation.cuts
        pool = pool._replace(b=pool.b - self._relaxation.pool.margins.clip(max=0))  # a tightened cut is no answer
        order = np.argsort(pool.oracle, kind="stable")
        starts = np.searchsorted(pool.oracle[order], np.arange(len(self._problem.oracles) + 1))
        warnings = []
        for finding in findings:
            oracle = self._problem.oracles[finding.oracle]
            rows = order[starts[oracle.index] : starts[oracle.index + 1]]
            first = self._relaxation.model.first_component[oracle.index]
            earlier = _in_own_terms(oracle, pool if len(rows) == pool.size else pool.take(rows), first)
            fresh = [verdict for verdict in finding.verdicts if verdict.values is not None]
            witnesses = self._answers.witnesses(oracle) + fresh
            if len(self._problem.integer) and oracle.kind == "separation":
                fresh, witnesses = self._integral(oracle, fresh), self._integral(oracle, witnesses)
            units, printing = self._problem.unit_sizes[oracle.variables], self._record.printings[oracle.index]
            found = clashes(oracle, _in_own_terms(oracle, finding.cuts, 0), witnesses, units, printing)
            found += clashes(oracle, earlier, fresh, units, printing)
            cause = partial(likely_cause, oracle, witnesses=witnesses)
            messages = [self._judge(oracle, clash, cause) for clash in sorted(found, key=lambda c: -c.relative)]
            if printing.is_rounded:
                self._relaxation.note_noise()
            warnings += [message for message in messages if message][:1]
        return warnings

    def check_exact(self, oracle: Oracle, lines: Cuts, verdict: Verdict) -> str | None:
        """Set a true value against the oracle's relaxed linearisations, and return any warning. Raises Contradicted."""
        units, printing = self._problem.unit_sizes[oracle.variables], self._record.printings[oracle.index]
        found = clashes(oracle, in_own_variables(lines, oracle), [verdict], units, printing)
        messages = [self._judge(oracle, clash, lambda _: BETTER_THAN_RELAXED) for clash in found]
        return next(filter(None, messages), None)

    def credible_value(self, x: Vector, value: float) -> float:
        """The model's value, if noise put the oracles' below it: a solver's tolerance times a huge penalty can."""
        if not self._noise or self._record.worst:
            return value
        model = self._relaxation.model.value(x)
        stop = self._problem.stop
        return model if model - value > stop.gap_allowed(value) / 2 + stop.reserved else value

    def loosen_distant_cuts(self, keep_proof: bool = False) -> None:
        """An inexact oracle errs in proportion to its numbers, so a cut made far off is too rough for the gap.

        On resuming, the saved proof already allows for that.
        """
        relaxation, model = self._relaxation, self._relaxation.model
        if relaxation.incumbent is None or not model.is_complete:
            return
        margins, present = self.rounding.margins() + self._noise_margins(), relaxation.pool.margins
        if not margins.any():
            return
        is_slight = margins * len(model.weights) * model.weights.max(initial=0.0) <= NEGLIGIBLE * self._allowed
        margins = margins * (~is_slight | (margins < 0))
        if (due := (abs(margins) > 2 * abs(present)) | (abs(margins) < abs(present) / 4)).any():
            relaxation.loosen(np.where(due, margins - present, 0.0), keep_proof)

    def objection(self) -> Outcome | None:
        """Why a closed gap is not `optimal`, if a clash is larger than it. Raises Contradicted."""
        relaxation, worst, allowed = self._relaxation, self._record.worst, self._allowed
        crossing = relaxation.proof.bound - relaxation.upper_bound
        if worst and worst.relative <= self._problem.oracles[worst.oracle].tolerance:
            self._note_noise(worst.oracle, worst.relative, worst.amount)
        elif worst and self.contradiction:
            oracle = self._problem.oracles[worst.oracle]
            is_slight = 0 < worst.amount < SLIGHT * allowed and worst.relative < SLIGHT**2 * oracle.tolerance
            if is_slight and not worst.is_change:
                return _too_rough(oracle, worst.amount, allowed)
            raise Contradicted(f"{worst.message} The disagreement is larger than the allowed gap of {allowed:.3g}.")
        if not self._noise or relaxation.incumbent is None or not relaxation.model.is_complete:
            return None
        cuts = relaxation.cuts
        cited = relaxation.proof.multipliers_of(cuts) * relaxation.model.weights_of(cuts)
        terms = np.bincount(cuts.oracle, cited * self._terms(relaxation.incumbent))
        for index, (relative, amount) in self._noise.items():
            if (doubt := min(amount, max(crossing, TYPICAL * relative * terms[index]))) > allowed:
                return _too_rough(self._problem.oracles[index], doubt, allowed)
        return None

    @property
    def contradiction(self) -> Contradiction | None:
        """The worst clash beyond the tolerance, if it may have moved the bound by more than the allowed gap."""
        relaxation, worst = self._relaxation, self._record.worst
        if not worst or worst.relative <= self._problem.oracles[worst.oracle].tolerance:  # which a resume may raise
            return None
        doubt = worst.amount or abs(relaxation.upper_bound - relaxation.proof.bound)
        return worst if doubt > self._allowed else None

    @property
    def seen_any(self) -> bool:
        return bool(self._noise or self._record.worst)

    def state(self) -> dict[str, Any]:
        noise = [[index, *noise] for index, noise in self._noise.items()]
        rounded = [index for index, printing in enumerate(self._record.printings) if printing.has_clashed]
        return {"noise": noise, "worst": self._record.worst and list(self._record.worst), "rounded": rounded}

    def restore(self, state: Json) -> None:
        for index, relative, amount in state.get("noise", ()):
            self._note_noise(index, relative, amount)
        for index in state.get("rounded", ()):
            self._record.printings[index].has_clashed = True
        self._record.worst = Contradiction(*state["worst"]) if state.get("worst") else None

    @property
    def _allowed(self) -> float:
        return self._problem.stop.gap_allowed(self._relaxation.upper_bound)

    def _noise_margins(self) -> Vector | float:
        if not self._noise:
            return 0.0
        relaxation, cuts = self._relaxation, self._relaxation.cuts
        errors = np.zeros(len(self._problem.tolerances))
        errors[list(self._noise)] = [SAFETY * noise.relative for noise in self._noise.values()]
        errors = np.minimum(errors, self._problem.tolerances)
        weights, theta = relaxation.model.weights, abs(relaxation.model.components(relaxation.near))
        usual = np.append(theta + abs(relaxation.upper_bound) / (len(weights) * weights), np.inf)[cuts.component]
        return np.asarray(errors[cuts.oracle] * abs(cuts.value) * (abs(cuts.value) > DISTANT * usual))

    def _integral(self, oracle: Oracle, verdicts: list[Verdict]) -> list[Verdict]:
        """A lazy oracle lets fractional points pass, and its cuts need hold only for the others."""
        whole = np.isin(oracle.variables, self._problem.integer)
        return [verdict for verdict in verdicts if not (verdict.point[whole] % 1).any()]

    def _judge(self, oracle: Oracle, clash: Clash, cause: Callable[[Clash], str]) -> str | None:
        if clash.relative <= oracle.tolerance:
            self._note_noise(oracle.index, clash.relative, clash.amount)
            return None
        message = describe(oracle, clash, cause(clash))
        amount = 0.0 if clash.of_set else clash.amount
        if self._record.worst is None or amount > self._record.worst.amount:
            self._record.worst = Contradiction(oracle.index, clash.relative, amount, message, clash.is_change)
        if clash.relative > FATAL_EXCESS * oracle.tolerance and (clash.of_set or amount > self._allowed):
            raise Contradicted(message)
        matters = clash.of_set or amount * len(self._problem.functions) > NEGLIGIBLE * self._allowed
        return describe(oracle, clash) if matters else None

    def _note_noise(self, oracle: int, relative: float, amount: float) -> None:
        self._relaxation.note_noise()
        noise = self._noise[oracle]
        self._noise[oracle] = Noise(max(noise.relative, relative), max(noise.amount, amount))

    def _terms(self, x: Vector) -> Vector:
        """The magnitude of each cut's terms at x."""
        cuts, theta = self._relaxation.cuts, self._relaxation.model.components(x)
        return np.asarray(abs(cuts.a) @ abs(x) + abs(np.append(theta, 0.0))[cuts.component])


def _too_rough(oracle: Oracle, doubt: float, allowed: float) -> Outcome:
    return Outcome(
        "stalled",
        f"The bounds have met, but the answers of oracle {oracle.name!r} are exact only to about {doubt:.3g}, which is "
        f"more than the allowed gap of {allowed:.3g}. Resume with a larger gap in `stop`, or solve the subproblems "
        "more exactly in a new job.",
    )


def _in_own_terms(oracle: Oracle, cuts: Cuts, first_component: int) -> Cuts:
    if first_component > 0:
        cuts = cuts._replace(component=np.where(cuts.component == SET, SET, cuts.component - first_component))
    return in_own_variables(cuts, oracle)
