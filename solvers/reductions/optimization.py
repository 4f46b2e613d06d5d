"""An optimization oracle gives a member p that maximises d·y, and with it the cut d·y ≤ d·p."""

from typing import Any

import numpy as np

from solvers.problem.arrays import EPSILON, read_vector
from solvers.problem.calls import Call
from solvers.reductions.support import Request, Support


class Optimization(Support):
    def aim(self, request: Request, rng: np.random.Generator) -> None:
        self.plan = {"direction": request.direction}

    def agree(self, old: Call, new: Call) -> bool:
        direction = read_vector(old.query["direction"], self.size)
        before, after = (read_vector(call.reply["point"], self.size) for call in (old, new))
        terms = abs(direction) @ (abs(before) + abs(after) + self.problem.unit_sizes[self.oracle.variables])
        return self._close(direction @ before, direction @ after, terms)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        direction, point = read_vector(call.query["direction"], self.size), read_vector(call.reply["point"], self.size)
        reached = float(direction @ point.astype(np.longdouble)) + EPSILON * float(abs(direction) @ abs(point))
        return [{"tag": call.reply.get("tag"), "a": direction.tolist(), "b": reached}]
