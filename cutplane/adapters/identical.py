"""Find the blocks that are the same but for the names and order of their variables and rows.

Each block's variables are put in an order that depends only on its numbers, by colour refinement: variables differ in
colour if their own numbers do, or if their rows' sides, entries and colours do. Blocks are identical only if all their
numbers are equal in that order. So a tie that is broken badly may keep two blocks apart, but never joins unlike ones.
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import Indices, Matrix
from cutplane.adapters.program import Program

Entries = tuple[tuple[int, float], ...]
Inequality = tuple[float, Entries]  # the entries' sum is at most that side


class Block(NamedTuple):
    label: int
    rows: Indices
    columns: Indices


def identical_blocks(program: Program, blocks: list[Block], linking: Indices) -> list[list[Block]]:
    """The blocks in groups. Within a group, the columns in one place have the same cost, bounds and entries."""
    in_linking_rows = _entries(program.matrix[linking].T)
    numbers = (each.tolist() for each in (program.cost, program.lower, program.upper, program.integer))
    traits = _ranks(list(zip(*numbers, in_linking_rows, strict=True)))
    candidates: dict[Hashable, list[Block]] = {}
    for block in blocks:
        candidates.setdefault(tuple(sorted(traits[column] for column in block.columns)), []).append(block)
    groups: dict[Hashable, list[Block]] = {}
    for key, alike in candidates.items():
        for block in alike:
            if len(alike) == 1:
                groups[key] = alike
                continue
            order = _order([traits[column] for column in block.columns], _inequalities(program, block))
            ordered = block._replace(columns=block.columns[order])
            own_traits = tuple(traits[column] for column in ordered.columns)
            groups.setdefault((own_traits, _inequalities(program, ordered)), []).append(ordered)
    return list(groups.values())


def _inequalities(program: Program, block: Block) -> frozenset[Inequality]:
    """So that it makes no difference on which side a row's terms were written."""
    entries = _entries(program.matrix[block.rows][:, block.columns])
    return frozenset(
        (sign * side, tuple((place, sign * value) for place, value in row))
        for sign, sides in ((1, program.row_upper), (-1, program.row_lower))
        for side, row in zip(sides[block.rows].tolist(), entries, strict=True)
        if sign * side < np.inf
    )


def _order(traits: list[int], inequalities: frozenset[Inequality]) -> Indices:
    colours, count = _ranks(traits), 0
    while count < (count := len(set(colours))) < len(colours):
        row_colours = _ranks([(side, *sorted((colours[at], a) for at, a in row)) for side, row in inequalities])
        met: list[list[tuple[int, float]]] = [[] for _ in colours]
        for row_colour, (_, row) in zip(row_colours, inequalities, strict=True):
            for place, value in row:
                met[place].append((row_colour, value))
        colours = _ranks([(colour, *sorted(rows)) for colour, rows in zip(colours, met, strict=True)])
    return np.argsort(colours, kind="stable")


def _ranks(items: Sequence[Any]) -> list[int]:
    rank = {item: place for place, item in enumerate(sorted(set(items)))}
    return [rank[item] for item in items]


def _entries(matrix: Matrix) -> list[Entries]:
    rows = matrix.tocsr().sorted_indices()
    pairs = list(zip(rows.indices.tolist(), rows.data.tolist(), strict=True))
    return [tuple(pairs[start:end]) for start, end in pairwise(rows.indptr)]
