"""Read numbers and vectors in the forms that numpy, scipy, pandas and modelling libraries give them."""

import math
from typing import Any

import numpy as np

from cutplane.protocol.names import Names, is_by_name, with_labels


def is_scalar(value: Any) -> bool:
    """Whether this is a number with no axes, or an object that float() converts."""
    if np.isscalar(value):
        return True
    return value.ndim == 0 if hasattr(value, "ndim") else hasattr(value, "__float__")


def is_number(value: Any) -> bool:
    """Whether this is a scalar, or an array or list with exactly one entry."""
    if is_scalar(value):
        return True
    if isinstance(value, list):
        return len(value) == 1 and is_number(value[0])
    return hasattr(value, "shape") and math.prod(value.shape) == 1


def plain_number(value: Any) -> float:
    """The float that `value` stands for, given that `is_number(value)`."""
    if is_scalar(value):
        return float(value)
    if isinstance(value, list):
        return plain_number(value[0])
    return float(np.asarray(value.toarray() if hasattr(value, "tocoo") else value).item())


def plain_vector(vector: Any, names: Names | None = None) -> Any:
    """A flat array of floats, or the protocol's sparse form. A vector by name is 0 for the names that it leaves out."""
    if names:
        vector = with_labels(vector)
    if is_by_name(vector):
        if not names:
            raise TypeError("a vector can be a dict by name only if the oracle has names, as in @oracle(kind, names=…)")
        return _from_names(vector, names)
    if isinstance(vector, dict):
        return {field: _flat(part) if hasattr(part, "shape") else part for field, part in vector.items()}
    if hasattr(vector, "tocoo"):
        row = vector.reshape(1, -1).tocoo(copy=True)
        row.sum_duplicates()
        return {"indices": row.col, "values": row.data.astype(float)}
    return _flat(_floats(vector))


def _from_names(vector: Any, names: Names) -> dict[str, Any]:
    for name, value in vector.items():
        if not is_number(value):
            raise TypeError(f"the entry for {name!r} must be a number, not a {type(value).__name__}")
    return {"indices": list(map(names.position, vector)), "values": list(map(plain_number, vector.values()))}


def _floats(vector: Any) -> Any:
    try:
        return np.array(vector, dtype=float)
    except ValueError:  # numpy refuses a mixture of numbers and one-element arrays
        if isinstance(vector, list | tuple) and all(map(is_number, vector)):
            return np.array([plain_number(entry) for entry in vector])
        raise


def _flat(vector: Any) -> Any:
    array = np.asarray(vector)
    if sum(length > 1 for length in array.shape) > 1:
        raise TypeError(
            f"expected a vector, but got an array of shape {array.shape}; flatten it with .ravel(), or if an "
            "optimization oracle found several points, return cutplane.Columns(points)"
        )
    return array.ravel()
