"""Vectors, and matrices that are dense for small problems and sparse for large ones."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a two-dimensional ndarray or a scipy CSR array
Json: TypeAlias = Mapping[str, Any]

EPSILON = float(np.finfo(float).eps)


def read_vector(written: Any, size: int) -> Vector:
    """A dense copy of a vector written as a list, or as indices and values."""
    if isinstance(written, Mapping):
        return np.bincount(np.asarray(written["indices"], int), written["values"], size).astype(float)
    return np.array(written, float)


def read_matrix(written: Sequence[Any], size: int, dense: bool) -> Matrix:
    if dense:
        return np.array([read_vector(row, size) for row in written]).reshape(len(written), size)
    columns, values = zip(*map(_entries, written), strict=True) if written else ((), ())
    starts = np.cumsum([0, *map(len, columns)])
    entries = (np.concatenate([np.zeros(0), *values]), np.concatenate([np.zeros(0, int), *columns]), starts)
    matrix = sparse.csr_array(entries, shape=(len(written), size))
    matrix.sum_duplicates()
    return matrix


def _entries(written: Any) -> tuple[Vector, Vector]:
    if isinstance(written, Mapping):
        return np.asarray(written["indices"], int), np.asarray(written["values"], float)
    vector = np.asarray(written, float)
    return np.flatnonzero(vector), vector[vector != 0]


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def to_dense(matrix: Matrix) -> Vector:
    return np.asarray(matrix if is_dense(matrix) else matrix.toarray())


def stack(blocks: Sequence[Matrix]) -> Matrix:
    if all(map(is_dense, blocks)):
        return np.concatenate(blocks)
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def beside(left: Matrix, right: Matrix) -> Matrix:
    if is_dense(left) and is_dense(right):
        return np.concatenate([left, right], axis=1)
    return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")


def scale_rows(matrix: Matrix, factors: Vector) -> Matrix:
    return matrix * factors[:, None] if is_dense(matrix) else sparse.diags_array(factors) @ matrix


def scale_columns(matrix: Matrix, factors: Vector) -> Matrix:
    return matrix * factors if is_dense(matrix) else matrix @ sparse.diags_array(factors)


def row_sizes(matrix: Matrix) -> Vector:
    """Each row's largest magnitude."""
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[0])
    return to_dense(abs(matrix).max(axis=1)).ravel()


def row_norms(matrix: Matrix) -> Vector:
    return np.asarray(np.sqrt((matrix * matrix).sum(axis=1)))


def or_one(sizes: Vector) -> Vector:
    """Sizes that are safe to divide by."""
    return np.where(sizes > 0, sizes, 1.0)
