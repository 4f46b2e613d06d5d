"""Find the independent subproblems of a whole model: the blocks that remain once the first stage is fixed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Indices, sparse
from cutplane.adapters.errors import require
from cutplane.adapters.program import Linked, Program

# A block of at most so many rows and columns takes longer to set up than to solve. Many of them are solved in groups.
_TINY, _MANY = 20, 100
_FEWEST_GROUPS, _GROUP_SIZE = 16, 400


class _Block(NamedTuple):
    columns: Indices
    rows: Indices
    cone_numbers: Indices


def blocks_of(program: Program, first: Indices) -> Iterator[Linked]:
    """Each block, without the costs and bounds of the first stage's variables, which are the columns `first`."""
    return (block for block, _ in groups_of(program, first, apart=True))


def groups_of(program: Program, first: Indices, *, apart: bool = False) -> Iterator[tuple[Linked, Indices]]:
    """The same for each group of blocks, with the block within it that each of its own variables belongs to."""
    place_of = np.full(len(program.names), -1)
    place_of[first] = np.arange(len(first))
    is_first = place_of >= 0
    is_quadratic = program.hessian.count_nonzero(axis=1) > 0
    second = replace(
        program,
        cost=np.where(is_first, 0.0, program.cost),
        lower=np.where(is_first, -np.inf, program.lower),
        upper=np.where(is_first, np.inf, program.upper),
    )
    # The others are variables or rows of the first stage.
    blocks = [
        block
        for block in _connected(program, is_first)
        if len(block.cone_numbers) or (~is_first[block.columns] | is_quadratic[block.columns]).any()
    ]
    block_of = np.zeros(len(program.names), np.intp)
    can_group = program.is_linear and not apart
    for group in _grouped(blocks, program.integer) if can_group else ([block] for block in blocks):
        columns, rows, cone_numbers = map(np.concatenate, zip(*group, strict=True))
        block_of[columns] = np.repeat(np.arange(len(group)), [len(block.columns) for block in group])
        cones = [program.cones[number] for number in cone_numbers]
        touched = np.concatenate([columns, program.matrix[rows].indices, *(cone.matrix.indices for cone in cones)])
        touched = np.unique(touched)
        part = second.part(rows, touched, cones)
        # A first-stage variable may be in many blocks' rows, but its quadratic terms belong to one.
        owned = sparse().diags_array(np.isin(touched, columns).astype(float))
        part = replace(part, hessian=(owned @ part.hessian).tocsr())
        linking = np.flatnonzero(is_first[touched])
        yield Linked(part, linking, place_of[touched[linking]]), block_of[touched[~is_first[touched]]]


def _grouped(blocks: list[_Block], integer: NDArray[np.bool_]) -> Iterator[list[_Block]]:
    """In their order, with neighbours that are tiny together. Not those with integers: searches multiply."""
    sizes = np.array([len(block.columns) + len(block.rows) for block in blocks], int)
    sizes[[integer[block.columns].any() for block in blocks]] = _GROUP_SIZE
    tiny = sizes[sizes <= _TINY]
    most = min(_GROUP_SIZE, tiny.sum() / _FEWEST_GROUPS) if len(tiny) >= _MANY else 0
    group: list[_Block] = []
    total = 0
    for block, size in zip(blocks, np.where(sizes <= _TINY, sizes, _GROUP_SIZE).tolist(), strict=True):
        if group and (total >= most or size == _GROUP_SIZE):
            yield group
            group, total = [], 0
        group.append(block)
        total += size
    if group:
        yield group


def _connected(program: Program, is_first: NDArray[np.bool_]) -> Iterator[_Block]:
    """The columns, rows and cones of each component of a graph that has a node for each of them.

    A row or a cone is joined to its second-stage columns. Two columns of any stage are joined by a quadratic term.
    """
    size, count = len(program.names), program.matrix.shape[0]
    cones = [sparse().csr_array(np.ones((1, len(cone.side)))) @ abs(cone.matrix) for cone in program.cones]
    constraints = sparse().vstack([program.matrix, *cones]) @ sparse().diags_array((~is_first).astype(float))
    graph = sparse().vstack([program.hessian, constraints], format="csr")
    graph.eliminate_zeros()
    graph.resize(graph.shape[0], graph.shape[0])
    _, labels = require("scipy.sparse.csgraph", "reading a model").connected_components(graph, directed=False)
    members = defaultdict(list)
    for node, label in enumerate(labels):
        members[label].append(node)
    for nodes in map(np.array, members.values()):
        columns, rows, cone_numbers = np.split(nodes, np.searchsorted(nodes, [size, size + count]))
        yield _Block(columns, rows - size, cone_numbers - size - count)
