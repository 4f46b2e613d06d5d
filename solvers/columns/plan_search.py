"""The search for whole plans, in stages. A stage scatters for new columns, dives, and recombines all the columns.

The first is one dive and a short MIP, which is often enough. Each stage that finds no better plan makes the next try
harder, until a few in a row have failed, or there is a plan and one has met no new column.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from solvers.checks.examiner import Examiner
from solvers.columns.best_plan import BestPlan
from solvers.columns.diving import Diving
from solvers.columns.elastic_master import ElasticMaster
from solvers.columns.pool import ColumnPool
from solvers.columns.recombination import recombine
from solvers.columns.scatter import Scatter
from solvers.problem.arrays import Json, Vector
from solvers.problem.calls import Dialogue

MOST_EFFORT = 8  # it doubles with each stage that fails
LARGE_STAGE = 250  # effort times rows, beyond which it doubles only once
PLANLESS = 4  # times that effort, for a job that has no plan at all
# For each unit of effort:
SCATTER_CALLS = 2  # for each row of the master
DIVES, DIVE_CALLS = 8, 5  # the latter for each row too; a dive that has begun may pass it
MIP_NODES = 100
FEWEST_ROWS = 10  # that a small master counts as


@dataclass
class Stage:
    effort: int
    dives_left: int
    last_call: int  # after which no dive begins
    columns: int  # in the pool when it began
    has_improved: bool = False


class PlanSearch:
    def __init__(self, examiner: Examiner, pool: ColumnPool, best: BestPlan) -> None:
        self._pool, self._best, self._master = pool, best, ElasticMaster(pool)
        self._diving, self._scatter = Diving(examiner, pool, self._master, best), Scatter(examiner, pool)
        self._stage: Stage | None = None
        self._is_scattering = False  # in the round under way

    def relaxed_value(self) -> float:
        """Of the best fractional plan that the pool can make."""
        optimum = self._master.relaxed()
        return optimum.value + self._best.problem.constant if optimum and optimum.is_feasible else np.inf

    def aim(self, rng: np.random.Generator) -> bool:
        """Search on until there is something to ask the oracles. False if the search is over."""
        best, stage = self._best, self._stage or self._begin_stage(effort=0)
        while not best.gap_is_closed:
            before = best.upper_bound
            is_asking = self._scatters(rng) or self._dives(stage, rng)
            if not is_asking and best.upper_bound == before:
                self.recombine(MIP_NODES * max(stage.effort, 1))
            stage.has_improved |= best.upper_bound < before
            if is_asking:
                return True
            if stage.has_improved or not stage.effort:
                stage = self._begin_stage(max(stage.effort, 1))
            elif self._may_double(stage):
                stage = self._begin_stage(2 * stage.effort)
            else:
                break
        self._stage = None
        return False

    def ask(self, x: Vector) -> Dialogue[None]:
        yield from (self._scatter if self._is_scattering else self._diving).ask(x)

    def recombine(self, nodes: int = MIP_NODES) -> None:
        for z in recombine(self._pool, self._master, self._best, nodes):
            if self._best.take(self._pool.plan(self._master.settled(z))):
                return

    def state(self) -> dict[str, Any]:
        own = {"stage": self._stage and asdict(self._stage), "is_scattering": self._is_scattering}
        return own | {"diving": self._diving.state(), "scatter": self._scatter.state()}

    def restore(self, state: Json) -> None:
        self._stage, self._is_scattering = state["stage"] and Stage(**state["stage"]), state["is_scattering"]
        self._diving.restore(state["diving"])
        self._scatter.restore(state["scatter"])

    @property
    def _rows(self) -> int:
        return len(self._pool.program.row_lower)

    def _may_double(self, stage: Stage) -> bool:
        has_plan, effort = self._best.incumbent is not None, 2 * stage.effort
        most = min(MOST_EFFORT, max(2, LARGE_STAGE / self._rows))
        return effort <= most and len(self._pool) > stage.columns if has_plan else effort <= PLANLESS * most

    def _begin_stage(self, effort: int) -> Stage:
        pool, share = self._pool, effort * max(self._rows, FEWEST_ROWS)
        self._scatter.begin(SCATTER_CALLS * share)
        self._diving.restart()
        self._stage = Stage(
            effort, max(DIVES * effort, 1), pool.calls + (SCATTER_CALLS + DIVE_CALLS) * share, len(pool)
        )
        return self._stage

    def _scatters(self, rng: np.random.Generator) -> bool:
        if self._scatter.is_due:
            self._scatter.aim(self._master.relaxed(), rng)
        self._is_scattering = self._scatter.is_due
        return self._is_scattering

    def _dives(self, stage: Stage, rng: np.random.Generator) -> bool:
        while not self._diving.aim(rng):
            is_spent = not stage.dives_left or self._pool.calls > stage.last_call
            if is_spent or self._best.gap_is_closed or not self._diving.begin():
                return False
            stage.dives_left -= 1
        return True
