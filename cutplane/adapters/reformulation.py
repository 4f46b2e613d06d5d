"""A whole model as a job: its linking rows are the problem, and each block is an `optimization` oracle.

Identical blocks are one oracle with `copies`, and the problem has only the sums of their variables.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cutplane.adapters.arrays import Array, sign_of
from cutplane.adapters.column_generation import BestSolution, Pricing
from cutplane.adapters.covering import Demand, as_covering, trimmed
from cutplane.adapters.errors import ModelError
from cutplane.adapters.identical import Block, identical_blocks
from cutplane.adapters.master_problem import master_problem, mixable_apart
from cutplane.adapters.program import Program
from cutplane.adapters.readers.constraints import read_with_rows
from cutplane.adapters.structure import BlockAngular, block_angular, independent_rows
from cutplane.models import Job
from cutplane.models.request import MAX_ORACLES

# A plan may miss a row by this share of its continuous terms. Whole terms, which may hold a big M, are only rounded.
_TOLERANCE, _ROUNDING = 1e-6, 1e-12


def dantzig_wolfe(
    model: Any, constraints: Any, *, processes: int = 0, options: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], "Blocks"]:
    """A job's problem and pricing oracles from one model, of any package but cvxpy. `constraints` are its linking ones.

    The rest falls into independent blocks. Each oracle has `processes`, and `options` are HiGHS's.
    """
    program, row_names, linking = read_with_rows(model, constraints)
    if not program.is_linear:
        raise ModelError("the objective is quadratic, and a model for column generation must be linear")
    blocks = Blocks(program, row_names, independent_rows(program, linking), processes, options)
    return blocks.problem, blocks


class Blocks(Sequence[Pricing]):
    """A model's pricing oracles, as in `client.solve(problem, *blocks)`. `notes` say what was found."""

    def __init__(
        self,
        model: Program,
        row_names: Sequence[str],
        rows_by_block: Mapping[int, Sequence[int]],
        processes: int = 0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        for name, count in Counter(model.names).most_common(1):
            if count > 1:
                raise ModelError(f"{count} variables are called {name!r}; give each a name of its own")
        self._model = model
        self._form, self._groups, self._demands = _grouped(model, rows_by_block)
        self.problem, self._columns = master_problem(self._form, self._groups, self._demands, row_names)
        self._oracles = [self._oracle(group, processes, dict(options or {})) for group in self._groups]
        self.notes = self._notes()
        if empty := next((oracle for oracle in self._oracles if oracle.is_empty()), None):
            # No reply says that an oracle's set is empty. But every row holds on an empty set, and so does 0 ≥ 1.
            self.problem["constraints"].append({"a": {"indices": [], "values": []}, "lower": 1.0, "upper": None})
            self.notes.append(f"the constraints of {empty.name} contradict each other, so the model is infeasible")

    def __len__(self) -> int:
        return len(self._oracles)

    def __getitem__(self, index: Any) -> Any:
        return self._oracles[index]

    def plan(self, job: Job) -> dict[str, float]:
        """The job's best point in the model's own variables, by name, once it is checked against the whole model."""
        if job.x is None:
            raise ModelError(f"the job is {job.status} and has no plan: {job.message}")
        if job.names != self.problem["names"]:
            raise ModelError("the job has other variables than these blocks' problem; is it another model's?")
        program = self._form.program
        values = np.zeros(len(program.names))
        values[self._columns] = job.x[: len(self._columns)]
        for oracle, group in zip(self._oracles, self._groups, strict=True):
            columns = np.array([block.columns for block in group])
            if len(group) > 1 and program.integer[columns].any():
                values[columns] = _members(job, oracle.name, [program.names[each] for each in columns[0]], len(group))
            else:
                values[columns] = values[columns[0]] / len(group)
        names, values = self._model.names, trimmed(values, self._demands)
        return dict(zip(names, _checked(self._model, values[: len(names)]).tolist(), strict=True))

    def _oracle(self, group: list[Block], processes: int, options: dict[str, Any]) -> Pricing:
        program, (label, rows, columns) = self._form.program, group[0]
        columns = np.sort(columns)
        part = replace(program.part(rows, columns), cost=sign_of(program.sense) * program.cost[columns])
        function = BestSolution(part, np.arange(len(columns)), f"block_{label}", options)
        places = np.searchsorted(self._columns, columns).tolist()
        return Pricing(function, places, self.problem["names"], processes, len(group) if len(group) > 1 else None)

    def _notes(self) -> list[str]:
        program, blocks, linking, origin = self._form
        size = len(self._model.names)
        notes = [f"blocks: {len(blocks)}, pricing oracles: {len(self._groups)}, linking constraints: {len(linking)}"]
        outside = np.setdiff1d(np.arange(size), np.concatenate([block.columns for block in blocks]))
        if len(outside := outside[program.lower[outside] != program.upper[outside]]):
            notes.append(f"variables in no block, which stay in the problem: {_some(program, outside)}")
        if len(shared := np.unique(origin[size:])):
            notes.append(f"variables in several blocks, whose copies are kept equal: {_some(program, shared)}")
        return notes


def _grouped(
    model: Program, rows_by_block: Mapping[int, Sequence[int]]
) -> tuple[BlockAngular, list[list[Block]], list[Demand]]:
    form = block_angular(model, rows_by_block)
    if not form.blocks:
        raise ModelError("every constraint with a variable to choose is a linking one, so there is no block")
    program, demands = as_covering(form.program, form.linking)
    form = form._replace(program=program)
    groups = mixable_apart(form, identical_blocks(program, form.blocks, form.linking))
    if len(groups) <= MAX_ORACLES:
        return form, groups, demands
    joined = [form.blocks[start::MAX_ORACLES] for start in range(MAX_ORACLES)]
    return _grouped(model, {each[0].label: [row for block in each for row in block.rows] for each in joined})


def _members(job: Job, oracle: str, names: list[str], count: int) -> Array:
    """A solution for each copy of a block, from the tags in the job's combination. The first copy takes any rays."""
    shares = [share for share in job.combination or [] if share.oracle == oracle]
    solutions = np.array([[(share.tag or {}).get(name, 0.0) for name in names] for share in shares], float)
    weights, is_ray = np.array([share.weight for share in shares]), np.array([share.ray for share in shares], bool)
    repeats = np.where(is_ray, 0, np.round(weights)).astype(int)
    if repeats.sum() != count:
        raise ModelError(f"the job's combination does not choose a solution for each of the {count} copies of {oracle}")
    members = np.repeat(solutions, repeats, axis=0)
    members[0] += (weights * is_ray) @ solutions
    return members


def _checked(model: Program, values: Array) -> Array:
    """With its integers rounded, it must keep every bound and row of the model as that was given."""
    x = np.where(model.integer, np.round(values), values) + 0.0
    slack = _TOLERANCE * (1 + np.abs(x))
    is_off = (np.abs(x - values) > slack) | (x < model.lower - slack) | (x > model.upper + slack)
    for column in np.flatnonzero(is_off)[:1]:
        raise ModelError(f"the job's plan has {model.names[column]} = {values[column]:.9g}, which the model forbids")
    activity = model.matrix @ x
    allowed = _TOLERANCE + abs(model.matrix) @ np.where(model.integer, _ROUNDING * np.abs(x), slack)
    excess = np.maximum(model.row_lower - activity, activity - model.row_upper)
    for row in np.flatnonzero(excess > allowed)[:1]:
        raise ModelError(
            f"the job's plan misses by {excess[row]:.3g} the model's constraint on "
            f"{_some(model, model.matrix[[row]].indices)}; has the model changed since the job was submitted?"
        )
    return x


def _some(program: Program, columns: Iterable[int]) -> str:
    first, *others = columns
    return program.names[first] + f" and {len(others):,} more" * bool(others)
