"""Stepping back towards the incumbent from a point that taught too little.

A declined point teaches nothing, so a method would propose it again. It may lie just on the edge of the oracle's
domain, so the first step back is short.

On a wall as steep as eˣ at 500, a cut moves the next point by only a small fixed distance, however far off the optimum
is. Two such points side by side show that, and halving the way back finds a useful cut in a few calls.
"""

from collections import deque
from hashlib import blake2b
from typing import Any

import numpy as np

from solvers.methods.base import Trial
from solvers.methods.steps import random_point
from solvers.problem.arrays import Json, Vector
from solvers.relaxation.relaxation import Relaxation

FIRST_RETREAT, RETREAT_GROWTH = 0.1, 3.0  # shares of the way back from a declined point, up to a half
MOST_DECLINED = 50  # that are remembered
OVERSHOOT = 100  # a value this many times further above the model than the incumbent's is from the model, or from zero
SIDE_BY_SIDE = 0.2  # of the distance from the incumbent


class Backtracking:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._declined = deque[str](maxlen=MOST_DECLINED)  # their digests
        self._declines = 0  # rounds in a row that ended so
        self._intended: Vector | None = None  # this round's point, before any retreat
        self._next: Vector | None = None
        self._overshoot: Vector | None = None  # the last round's point, if it was one
        self._halving = False

    @property
    def any_declined(self) -> bool:
        return bool(self._declined)

    def due(self) -> Vector | None:
        """The point that the last round calls for, if any."""
        x, self._next = self._next, None
        return x

    def avoiding_declined(self, x: Vector, rng: np.random.Generator) -> Vector:
        incumbent, share = self._relaxation.incumbent, FIRST_RETREAT
        self._intended = x
        if incumbent is None and self.was_declined(x):
            share = min(share * RETREAT_GROWTH ** min(max(self._declines - 1, 0), MOST_DECLINED), 1.0)
            return self._towards(x, random_point(self._relaxation, rng), share)
        for _ in range(MOST_DECLINED):
            if incumbent is None or not self.was_declined(x):
                break
            x = self._towards(x, incumbent, share)
            share = min(RETREAT_GROWTH * share, 0.5)
        return x

    def was_declined(self, x: Vector) -> bool:
        return bool(self._declined) and digest(x) in self._declined

    def note_declined(self, x: Vector) -> None:
        self._declined.append(digest(x))
        self._declines += 1
        self._next = x if self._intended is None else self._intended

    def observe(self, trial: Trial) -> None:
        incumbent, earlier = self._relaxation.incumbent, self._overshoot
        self._declines = 0
        surprise = trial.value - max(trial.predicted, trial.previous)
        overshot = trial.accepted and surprise > OVERSHOOT * max(
            abs(trial.previous - trial.predicted), abs(trial.previous)
        )
        self._overshoot = trial.x if overshot else None
        if not overshot or earlier is None or incumbent is None:
            self._halving = False
            return
        widths = self._relaxation.region.widths
        apart, out = (np.linalg.norm((trial.x - other) / widths) for other in (earlier, incumbent))
        self._halving = self._halving or bool(apart < SIDE_BY_SIDE * out)
        self._next = self._towards(trial.x, incumbent, 0.5) if self._halving else None

    def state(self) -> dict[str, Any]:
        retreat = {"declined": list(self._declined), "declines": self._declines}
        intended = self._intended if self._declined else None  # until then, it is the round's own point
        return retreat | {"intended": intended, "overshoot": self._overshoot, "halving": self._halving}

    def restore(self, state: Json) -> None:
        self._declined.extend(state["declined"])
        self._declines, self._halving = state["declines"], state["halving"]
        self._intended, self._overshoot = (x and np.array(x, float) for x in (state["intended"], state["overshoot"]))

    def _towards(self, x: Vector, inside: Vector, share: float) -> Vector:
        problem = self._relaxation.problem
        return np.asarray(np.clip(x + share * (inside - x), problem.lower, problem.upper))


def digest(x: Vector) -> str:
    return blake2b((x + 0.0).tobytes(), digest_size=8).hexdigest()  # adding 0 turns −0 into 0
