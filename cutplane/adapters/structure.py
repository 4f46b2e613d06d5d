"""Bring a whole model into block-angular form: blocks that share no variable, and linking rows that join them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutplane.adapters.arrays import Indices, Matrix, as_matrix, sparse
from cutplane.adapters.errors import require
from cutplane.adapters.identical import Block
from cutplane.adapters.program import Program

_WHOLE = 1e-6  # a bound this near to a whole number is that number, as it is to a solver


class BlockAngular(NamedTuple):
    """The model's own columns come first. Any further column is a copy of the model's column `origin[column]`."""

    program: Program
    blocks: list[Block]
    linking: Indices
    origin: Indices


def independent_rows(program: Program, linking: Indices) -> dict[int, list[int]]:
    """The rows of each block that is left without the linking rows. Rows on one lone variable are only its bounds."""
    rows = np.setdiff1d(np.arange(program.matrix.shape[0]), linking)
    entries = _free_entries(program)[rows]
    graph = sparse().block_array([[None, entries], [entries.T, None]])
    _, labels = require("scipy.sparse.csgraph", "reading a model").connected_components(graph, directed=False)
    sizes = np.bincount(labels[len(rows) :], minlength=len(labels))[labels[: len(rows)]]
    fewest = 2 if (sizes > 1).any() else 1
    found: dict[int, list[int]] = {}
    for row, label, size in zip(rows.tolist(), labels.tolist(), sizes, strict=False):
        if size >= fewest:
            found.setdefault(label, []).append(row)
    return dict(enumerate(found.values(), 1))


def block_angular(program: Program, rows_by_block: Mapping[int, Sequence[int]]) -> BlockAngular:
    """A variable that is in several blocks gets a copy in each further one, and a linking row that equates the two.

    A fixed variable is in no block: its terms in the blocks' rows move to their sides.
    """
    entries, size = _free_entries(program), len(program.names)
    is_empty, in_block = np.diff(entries.indptr) == 0, np.zeros(entries.shape[0], bool)
    origin, names, is_taken, blocks = list(range(size)), list(program.names), np.zeros(size, bool), []
    indices = entries.indices.copy()
    for label, given in rows_by_block.items():
        rows = np.array([row for row in given if not is_empty[row]], np.intp)
        if not len(rows):
            continue
        places = np.concatenate([np.arange(*entries.indptr[row : row + 2]) for row in rows])
        own, place_in_block = np.unique(indices[places], return_inverse=True)
        columns, shared = own.astype(np.intp), own[is_taken[own]]
        columns[is_taken[own]] = len(origin) + np.arange(len(shared))
        origin += shared.tolist()
        names += [f"{names[column]} in block {label}" for column in shared]
        indices[places], is_taken[own], in_block[rows] = columns[place_in_block], True, True
        blocks.append(Block(label, rows, columns))

    total, extra = len(origin), len(origin) - size
    of_blocks = sparse().csr_array((entries.data, indices, entries.indptr), shape=(len(in_block), total))
    identity = sparse().eye_array(total, format="csr")
    of_links = program.matrix @ identity[:size]
    matrix = _only_rows(of_blocks, in_block) + _only_rows(of_links, ~in_block)
    moved = in_block * (program.matrix @ np.where(program.lower == program.upper, program.lower, 0.0))
    lower, upper = _whole_bounds(program)
    widened = replace(
        program,
        names=names,
        cost=np.r_[program.cost, np.zeros(extra)],
        hessian=sparse().csr_array((total, total)),
        matrix=as_matrix("the model", sparse().vstack([matrix, identity[size:] - identity[origin[size:]]])).tocsr(),
        row_lower=np.r_[program.row_lower - moved, np.zeros(extra)],
        row_upper=np.r_[program.row_upper - moved, np.zeros(extra)],
        lower=lower[origin],
        upper=upper[origin],
        integer=program.integer[origin],
    )
    return BlockAngular(widened, blocks, np.flatnonzero(np.r_[~in_block, np.ones(extra, bool)]), np.array(origin))


def _free_entries(program: Program) -> Matrix:
    """Those of variables that are not fixed, in rows that have a side."""
    has_side = (program.row_lower > -np.inf) | (program.row_upper < np.inf)
    is_free = sparse().diags_array((program.lower != program.upper).astype(float))
    return as_matrix("the model", _only_rows(program.matrix, has_side) @ is_free).tocsr()


def _only_rows(matrix: Matrix, kept: np.ndarray) -> Matrix:
    return sparse().diags_array(kept.astype(float)) @ matrix


def _whole_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Rounded inwards, unless no whole number is between them: a job refuses bounds that cross."""
    lower, upper = np.ceil(program.lower - _WHOLE) + 0.0, np.floor(program.upper + _WHOLE)
    is_rounded = program.integer & (lower <= upper)
    return np.where(is_rounded, lower, program.lower), np.where(is_rounded, upper, program.upper)
