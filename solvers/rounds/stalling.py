"""Telling a slow run from one that has stopped learning."""

from typing import Any

import numpy as np

from solvers.methods.base import Trial
from solvers.problem.arrays import EPSILON, Json
from solvers.relaxation.relaxation import Relaxation

NEGLIGIBLE = 1e-10  # a gap this small beside the values is mostly the rounding of subproblems
MOST_IDLE, MOST_NEGLIGIBLE = 12, 50
MOST_LEVEL, LEVEL_PER_SQUARE = 500, 50  # the ellipsoid method may need a multiple of n² rounds to move a bound


class StallDetector:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self.reset()

    def reset(self) -> None:
        self._idle = 0  # rounds in a row whose answers changed nothing at their own query
        self._level = 0  # rounds in a row that moved neither bound
        self._negligible = 0  # rounds in a row that failed to halve a faint gap
        self._bounds: tuple[float, float] = (-np.inf, np.inf)  # when they last moved
        self._gap = np.inf  # when it last halved

    @property
    def stuck(self) -> bool:
        return self._idle % 3 == 2

    @property
    def stalled(self) -> bool:
        n = self._relaxation.problem.dimension
        return (
            self._idle >= MOST_IDLE
            or self._level >= MOST_LEVEL + LEVEL_PER_SQUARE * n * n
            or self._negligible >= MOST_NEGLIGIBLE + n
        )

    def observe(self, trial: Trial, depth_before: float) -> None:
        relaxation, (box_bound, upper) = self._relaxation, self._bounds
        size = 0.0 if relaxation.incumbent is None else abs(relaxation.upper_bound)
        if NEGLIGIBLE * size >= relaxation.gap > self._gap / 2:
            self._negligible += 1
        else:
            self._negligible = 0
            self._gap = relaxation.gap
        step = max(
            8 * EPSILON * size, 1e-6 * relaxation.gap if relaxation.gap < np.inf and not relaxation.lp_is_stale else 0.0
        )
        if (
            relaxation.box_bound > box_bound + step
            or relaxation.upper_bound < upper - step
            or relaxation.box_bound < box_bound
        ):
            self._bounds = relaxation.box_bound, relaxation.upper_bound
            self._level = self._idle = 0
        else:
            self._level += 1
            self._idle = 0 if self._learned(trial, depth_before, step) else self._idle + 1

    def state(self) -> dict[str, Any]:
        """A job that waits long for its oracles is resumed in every round, and must still be able to stall."""
        marks = [repr(float(mark)) for mark in (*self._bounds, self._gap)]  # JSON has no infinity
        return {"rounds": [self._idle, self._level, self._negligible], "marks": marks}

    def restore(self, state: Json) -> None:
        self._idle, self._level, self._negligible = state["rounds"]
        box_bound, upper_bound, self._gap = map(float, state["marks"])
        self._bounds = box_bound, upper_bound

    def _learned(self, trial: Trial, depth_before: float, step: float) -> bool:
        relaxation, x = self._relaxation, trial.x
        if not trial.accepted:
            return relaxation.region.depth(x) > depth_before + 8 * EPSILON
        slope, offset = relaxation.model.tangent(x)
        rounding = 8 * EPSILON * float(abs(slope) @ abs(x) + abs(offset))
        return bool(slope @ x + offset > trial.predicted + max(step, rounding))
