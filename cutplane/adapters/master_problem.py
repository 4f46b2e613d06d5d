"""The job's problem for a block-angular model: its linking rows, over the sums of identical blocks' variables.

A job chooses whole solutions from an oracle that has an integer variable, and pricing returns only vertices. Those fill
each open facility to the brim, say, and seldom fit together. But a mixture of a block's solutions in which its binary
variables are whole is a solution too, since all its parts agree on those. So where continuous variables are in the
linking rows, the oracle is left free to mix, and each binary variable is equated to an integer one outside it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cutplane import arrays
from cutplane.adapters.arrays import Indices
from cutplane.adapters.covering import Demand
from cutplane.adapters.identical import Block
from cutplane.adapters.problems import SUM, problem_of
from cutplane.adapters.program import Program
from cutplane.adapters.structure import BlockAngular, with_copies

_LONGEST_NAME = 200  # that a job accepts


def mixable_apart(form: BlockAngular, groups: list[list[Block]]) -> list[list[Block]]:
    """Copies can't be mixed one by one, and without that their continuous variables will hardly meet an equation."""
    program = form.program
    equations = form.linking[(program.row_lower == program.row_upper)[form.linking]]
    apart: list[list[Block]] = []
    for group in groups:
        apart += [[block] for block in group] if len(group) > 1 and _mixes(program, group[0], equations) else [group]
    return apart


def master_problem(
    form: BlockAngular, groups: list[list[Block]], demands: list[Demand], row_names: Sequence[str]
) -> tuple[dict[str, Any], Indices]:
    """The problem, and the columns that its first variables stand for: all but those of a group's further blocks."""
    program, counts, is_mixed = form.program, np.ones(len(form.origin), int), np.zeros(len(form.origin), bool)
    for first, *others in groups:
        counts[first.columns] += len(others)
        is_mixed[first.columns] = not others and _mixes(program, first, form.linking)
        for other in others:
            counts[other.columns] = 0
    columns = np.flatnonzero(counts)
    with_surplus = {column for demand in demands if demand.most < np.inf for column in demand.columns.tolist()}
    master = replace(
        program.part(form.linking, columns),
        names=[_name(program.names[column], counts[column], column in with_surplus) for column in columns.tolist()],
        lower=counts[columns] * program.lower[columns],
        upper=counts[columns] * program.upper[columns],
    )
    master = _with_integers_apart(master, np.flatnonzero(is_mixed[columns] & master.integer))
    master = replace(master, names=_shortened(master.names), named=True, constant=program.constant)
    if master.integer.any():
        return problem_of(master), columns

    # Each row has a dual, so it keeps its name, and is not made a bound.
    rows = arrays.constraints(master.matrix, master.row_lower, master.row_upper)
    for row, place in zip(rows, form.linking, strict=True):
        if place < len(row_names) and row_names[place]:
            row["name"] = row_names[place][:_LONGEST_NAME]
    without_rows = master.part(np.arange(0), np.arange(len(columns)))
    return problem_of(without_rows) | {"constant": program.constant, "constraints": rows}, columns


def _mixes(program: Program, block: Block, rows: Indices) -> bool:
    """Whether it has integers, all of them binary, and a continuous variable in one of these rows."""
    integer = program.integer[block.columns]
    whole, real = block.columns[integer], block.columns[~integer]
    is_binary = program.upper[whole] - program.lower[whole] <= 1
    return bool(len(whole) and len(real) and is_binary.all() and program.matrix[rows][:, real].nnz)


def _name(name: str, count: int, has_surplus: bool) -> str:
    """A variable that is not the model's own has another name, so that it can't be loaded into the model."""
    if count > 1:
        return f"{SUM}{name} and {count - 1} like it"
    return f"{SUM}{name} and its surplus" if has_surplus else name


def _with_integers_apart(master: Program, moved: Indices) -> Program:
    widened = with_copies(master, moved, [f"{master.names[column]} as an integer" for column in moved])
    widened.integer[moved] = False
    return widened


def _shortened(names: list[str]) -> list[str]:
    return [name if len(name) <= _LONGEST_NAME else f"{name[:100]}… ({place})" for place, name in enumerate(names)]
