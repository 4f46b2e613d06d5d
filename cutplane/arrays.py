"""Write numpy arrays and scipy sparse matrices as a job's JSON."""

import json
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def constraints(matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> list[dict[str, Any]]:
    """A problem's `constraints` for lower <= matrix @ x <= upper. The matrix may be dense or scipy sparse."""
    rows = _sparse_rows(matrix) if hasattr(matrix, "tocoo") else _dense_rows(matrix)
    count = len(rows)
    if {np.size(lower), np.size(upper)} - {1, count}:
        raise ValueError(f"the matrix has {count} rows, so lower and upper must each be one number or {count}")
    lows = np.broadcast_to(np.asarray(lower).ravel(), count).tolist()
    highs = np.broadcast_to(np.asarray(upper).ravel(), count).tolist()
    return [
        {"a": row, "lower": None if low == -np.inf else low, "upper": None if high == np.inf else high}
        for row, low, high in zip(rows, lows, highs, strict=True)
    ]


def _sparse_rows(matrix: Any) -> list[dict[str, Any]]:
    rows = (matrix if matrix.ndim == 2 else matrix.reshape(1, -1)).tocsr().astype(float)
    rows.sum_duplicates()
    return [
        {"indices": rows.indices[start:end].tolist(), "values": rows.data[start:end].tolist()}
        for start, end in pairwise(rows.indptr)
    ]


def _dense_rows(matrix: ArrayLike) -> list[dict[str, Any]]:
    """Without scipy, which the light install lacks."""
    rows = np.array(matrix, dtype=float, ndmin=2)
    if rows.ndim != 2:
        raise ValueError(f"the matrix must have rows and columns, but its shape is {rows.shape}")
    return [{"indices": np.flatnonzero(row).tolist(), "values": row[row != 0].tolist()} for row in rows]


def to_json(document: Any) -> bytes:
    """Infinities and NaN are written out for the service to judge: as null, a NaN would pass for no bound."""
    return json.dumps(document, default=_plain, separators=(",", ":")).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(exclude_none=True)
    if hasattr(value, "tocoo"):
        if value.ndim == 2 and min(value.shape) > 1:
            raise TypeError(
                "a sparse matrix is not a vector; cutplane.constraints(matrix, lower, upper) makes its rows"
            )
        return _sparse_rows(value.reshape(1, -1))[0]
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if hasattr(value, "__float__"):
        return float(value)
    if callable(value):
        raise TypeError(
            "a submitted job can't hold a function; pass it to client.solve, or serve it and give its `url`"
        )
    raise TypeError(f"a job holds JSON, numpy arrays and scipy sparse vectors, but not a {type(value).__name__}")
