"""Telling a slow run from one that has stopped learning."""

import numpy as np

from solvers.methods.base import Trial
from solvers.problem.arrays import EPSILON
from solvers.relaxation.relaxation import Relaxation

FAINT = 1e-10  # a gap this small beside the values is mostly the rounding of subproblems


class Watchdog:
    def __init__(self, known: Relaxation) -> None:
        self._known = known
        self._idle = 0  # rounds in a row whose answers changed nothing at their own query
        self._level = 0  # rounds in a row that moved neither bound
        self._faint = 0  # rounds in a row that failed to halve a faint gap
        self._bounds: tuple[float, float] = (-np.inf, np.inf)  # when they last moved
        self._gap = np.inf  # when it last halved

    @property
    def stuck(self) -> bool:
        return self._idle % 3 == 2

    @property
    def stalled(self) -> bool:
        n = self._known.problem.dimension
        return self._idle >= 12 or self._level >= 500 + 50 * n * n or self._faint >= 50 + n

    def observe(self, trial: Trial, depth_before: float) -> None:
        known, (floor, upper) = self._known, self._bounds
        size = 0.0 if known.best is None else abs(known.upper)
        if FAINT * size >= known.gap > self._gap / 2:
            self._faint += 1
        else:
            self._faint, self._gap = 0, known.gap
        step = max(8 * EPSILON * size, 1e-6 * known.gap if known.gap < np.inf and not known.stale else 0.0)
        if known.floor > floor + step or known.upper < upper - step or known.floor < floor:
            self._bounds, self._level, self._idle = (known.floor, known.upper), 0, 0
        else:
            self._level += 1
            self._idle = 0 if self._learned(trial, depth_before, step) else self._idle + 1

    def _learned(self, trial: Trial, depth_before: float, step: float) -> bool:
        known, x = self._known, trial.x
        if not trial.accepted:
            return known.region.depth(x) > depth_before + 8 * EPSILON
        slope, offset = known.model.tangent(x)
        rounding = 8 * EPSILON * float(abs(slope) @ abs(x) + abs(offset))
        return bool(slope @ x + offset > trial.predicted + max(step, rounding))
