"""A violation oracle gives a member with d·y ≥ t, or else, by saying that there is none, the cut d·y ≤ t.

Bisecting on t would optimise, at a call for each bit. But an oracle often returns a far better point than was asked,
and then the best threshold is barely beyond the hull: one refusal there settles the direction. So the margin beyond the
hull starts small, and grows towards half of what is at stake, which is bisection, while answers only just clear it.
"""

from typing import Any

import numpy as np

from solvers.problem.arrays import Json, Vector, read_vector
from solvers.problem.calls import Call, Dialogue
from solvers.problem.cuts import Cuts
from solvers.reductions.support import Request, Support

GROWTH = 8.0


class Violation(Support):
    boldness = 1.0  # the margin, in multiples of the least that matters

    def aim(self, request: Request, rng: np.random.Generator) -> None:
        if request.reached == -np.inf:
            margin, threshold = 0.0, 1.01 * request.span[0] - 0.01 * request.span[1]
        else:
            margin = max(request.enough, min(self.boldness * request.enough, request.stake / 2))
            threshold = request.reached + margin
            self.boldness = margin / request.enough
        self.plan = {"direction": request.direction, "threshold": float(threshold), "margin": margin}

    def examine(self, x: Vector) -> Dialogue[None]:
        direction, threshold, margin = np.array(self.plan["direction"]), self.plan["threshold"], self.plan["margin"]
        (call,) = yield [(self.oracle.index, {"direction": direction, "threshold": threshold})]
        if call.reply["point"] is not None:
            barely = direction @ read_vector(call.reply["point"], self.size) < threshold + margin
            self.boldness = self.boldness * GROWTH if barely else max(1.0, self.boldness / 2)

    def agree(self, old: Call, new: Call) -> bool:
        return (old.reply["point"] is None) == (new.reply["point"] is None)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        return self._below_threshold(call) if call.reply["point"] is None else []

    def state(self) -> dict[str, Any]:
        return super().state() | {"boldness": self.boldness}

    def restore(self, state: Json) -> Cuts:
        self.boldness = state["boldness"]
        return super().restore(state)
