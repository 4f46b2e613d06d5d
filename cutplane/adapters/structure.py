"""Bring a whole model into block-angular form: blocks that share no variable, and linking rows that join them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    for row, label, size in zip(rows.tolist(), labels[: len(rows)].tolist(), sizes, strict=True):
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

    widened = with_copies(_with_whole_bounds(program), np.array(origin[size:], np.intp), names[size:])
    in_block = np.r_[in_block, np.zeros(len(origin) - size, bool)]
    of_blocks = sparse().csr_array((entries.data, indices, entries.indptr), shape=(len(is_empty), len(origin)))
    of_blocks.resize(widened.matrix.shape)
    matrix = as_matrix("the model", _only_rows(of_blocks, in_block) + _only_rows(widened.matrix, ~in_block)).tocsr()
    moved = in_block * (widened.matrix @ np.where(program.lower == program.upper, program.lower, 0.0)[origin])
    angular = replace(widened, matrix=matrix, row_lower=widened.row_lower - moved, row_upper=widened.row_upper - moved)
    return BlockAngular(angular, blocks, np.flatnonzero(~in_block), np.array(origin))


def with_copies(program: Program, columns: Indices, names: list[str]) -> Program:
    """With a further variable for each of these, which has no cost, and a further row that equates the two."""
    size, zeros = len(program.names), np.zeros(len(columns))
    identity, origin = sparse().eye_array(size + len(columns), format="csr"), np.r_[np.arange(size), columns]
    return replace(
        program,
        names=program.names + names,
        cost=np.r_[program.cost, zeros],
        hessian=sparse().csr_array(identity.shape),
        matrix=sparse().vstack([program.matrix @ identity[:size], identity[size:] - identity[columns]], format="csr"),
        row_lower=np.r_[program.row_lower, zeros],
        row_upper=np.r_[program.row_upper, zeros],
        lower=program.lower[origin],
        upper=program.upper[origin],
        integer=program.integer[origin],
    )


def _free_entries(program: Program) -> Matrix:
    """Those of variables that are not fixed, in rows that have a side."""
    has_side = (program.row_lower > -np.inf) | (program.row_upper < np.inf)
    is_free = sparse().diags_array((program.lower != program.upper).astype(float))
    return as_matrix("the model", _only_rows(program.matrix, has_side) @ is_free).tocsr()


def _only_rows(matrix: Matrix, kept: NDArray[np.bool_]) -> Matrix:
    return sparse().diags_array(kept.astype(float)) @ matrix


def _with_whole_bounds(program: Program) -> Program:
    """Rounded inwards, unless no whole number is between them: a job refuses bounds that cross."""
    lower, upper = np.ceil(program.lower - _WHOLE) + 0.0, np.floor(program.upper + _WHOLE)
    is_rounded = program.integer & (lower <= upper)
    lower, upper = np.where(is_rounded, [lower, upper], [program.lower, program.upper])
    return replace(program, lower=lower, upper=upper)
