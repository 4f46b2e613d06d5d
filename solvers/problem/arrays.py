"""Vectors, and matrices that are dense or sparse according to what they hold."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a two-dimensional ndarray or a scipy CSR array
Json: TypeAlias = Mapping[str, Any]

EPSILON = float(np.finfo(float).eps)
# A matrix is dense while its entries number at most SMALL, plus SPARSITY for each nonzero.
SMALL, SPARSITY = 10_000, 8


def read_vector(written: Any, size: int) -> Vector:
    """A dense copy of a vector written as a list, or as indices and values."""
    if isinstance(written, Mapping):
        return np.bincount(np.asarray(written["indices"], int), written["values"], size).astype(float)
    return np.array(written, float)


def read_matrix(written: Sequence[Any], size: int) -> Matrix:
    if len(written) * size <= SMALL or not any(isinstance(row, Mapping) for row in written):
        return compact(np.array([read_vector(row, size) for row in written]).reshape(len(written), size))
    columns, values = zip(*map(_entries, written), strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    matrix = sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), shape=(len(written), size))
    matrix.sum_duplicates()
    return compact(matrix)


def _entries(written: Any) -> tuple[Vector, Vector]:
    if isinstance(written, Mapping):
        return np.asarray(written["indices"], int), np.asarray(written["values"], float)
    vector = np.asarray(written, float)
    return np.flatnonzero(vector), vector[vector != 0]


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def to_dense(matrix: Matrix) -> Vector:
    return np.asarray(matrix if is_dense(matrix) else matrix.toarray())


def nonzeros(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix != 0) if is_dense(matrix) else matrix.nnz)


def suits_dense(entries: int, *blocks: Matrix) -> bool:
    """Whether a matrix of so many entries, with the nonzeros of these blocks, is best kept dense."""
    return entries <= SMALL or entries <= SMALL + SPARSITY * sum(map(nonzeros, blocks))


def compact(matrix: Matrix) -> Matrix:
    return to_dense(matrix) if suits_dense(matrix.shape[0] * matrix.shape[1], matrix) else sparse.csr_array(matrix)


def stack(blocks: Sequence[Matrix]) -> Matrix:
    blocks = [block for block in blocks if block.shape[0]] or blocks[:1]
    if suits_dense(sum(block.shape[0] * block.shape[1] for block in blocks), *blocks):
        return np.concatenate([to_dense(block) for block in blocks])
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def beside(left: Matrix, right: Matrix) -> Matrix:
    if is_dense(left) and is_dense(right):
        return np.concatenate([left, right], axis=1)
    return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")


def scale_rows(matrix: Matrix, factors: Vector) -> Matrix:
    if is_dense(matrix):
        return matrix * factors[:, None]
    matrix = matrix.tocsr()
    return _with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def scale_columns(matrix: Matrix, factors: Vector) -> Matrix:
    if is_dense(matrix):
        return matrix * factors
    matrix = matrix.tocsr()
    return _with_values(matrix, matrix.data * factors[matrix.indices])


def _with_values(matrix: Matrix, values: Vector) -> Matrix:
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def column_sizes(matrix: Matrix) -> Vector:
    return row_sizes(matrix.T)


def row_sizes(matrix: Matrix) -> Vector:
    """Each row's largest magnitude."""
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[0])
    return to_dense(abs(matrix).max(axis=1)).ravel()


def row_norms(matrix: Matrix) -> Vector:
    norms = np.asarray(np.sqrt((matrix * matrix).sum(axis=1)))
    overflowed = np.isinf(norms)
    return np.where(overflowed, row_sizes(matrix), norms) if overflowed.any() else norms


def or_one(sizes: Vector) -> Vector:
    """Sizes that are safe to divide by."""
    return np.where(sizes > 0, sizes, 1.0)
