"""A separation oracle already answers in cuts."""

from typing import Any

from solvers.problem.arrays import read_vector
from solvers.problem.calls import Call
from solvers.problem.cuts import MEMBER, Finding, Verdict
from solvers.reductions.base import Reduction, cite_cut


class Separation(Reduction):
    def read(self, call: Call) -> Finding:
        x, reply = read_vector(call.query["x"], self.size), call.reply
        verdicts = [Verdict(call.number, x, MEMBER if reply["feasible"] else None)]
        if reply.get("point") is not None:
            verdicts.append(Verdict(call.number, read_vector(reply["point"], self.size), MEMBER))
        return Finding(call.oracle, self._set_cuts(call.number, reply.get("cuts") or []), verdicts)

    def agree(self, old: Call, new: Call) -> bool:
        return super().agree(old, new) and self._cut_unmoved(self.read(old).cuts, self.read(new).cuts)

    def cite(self, call: Call, position: int) -> list[dict[str, Any]]:
        return cite_cut(call.reply["cuts"][position])
