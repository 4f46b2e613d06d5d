"""Find the independent subproblems of a whole model: the blocks that remain once the first stage is fixed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Indices, sparse
from cutplane.adapters.errors import require
from cutplane.adapters.program import Linked, Program


def blocks_of(program: Program, first: Indices) -> Iterator[Linked]:
    """Each block, without the costs and bounds of the first stage's variables, which are the columns `first`."""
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
    for columns, rows, cone_numbers in _connected(program, is_first):
        cones = [program.cones[number] for number in cone_numbers]
        if not (cones or (~is_first[columns] | is_quadratic[columns]).any()):
            continue  # a variable or a row of the first stage
        touched = np.concatenate([columns, program.matrix[rows].indices, *(cone.matrix.indices for cone in cones)])
        touched = np.unique(touched)
        part = second.part(rows, touched, cones)
        # A first-stage variable may be in many blocks' rows, but its quadratic terms belong to one.
        owned = sparse().diags_array(np.isin(touched, columns).astype(float))
        part = replace(part, hessian=(owned @ part.hessian).tocsr())
        linking = np.flatnonzero(is_first[touched])
        yield Linked(part, linking, place_of[touched[linking]])


def _connected(program: Program, is_first: NDArray[np.bool_]) -> Iterator[tuple[Indices, Indices, Indices]]:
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
        yield columns, rows - size, cone_numbers - size - count
