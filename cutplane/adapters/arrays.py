"""Check the arrays that a user gives, and write those of a reply."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cutplane.adapters.errors import ModelError, require

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Matrix = Any  # scipy sparse
Sense = Literal["minimize", "maximize"]

# HiGHS, and the MPS files that it reads, spell an infinite bound as any number from this size up.
_INFINITE = 1e20
# A bound this far out leaves a solver too few digits for the other numbers, and misleads HiGHS's MIP presolve.
HUGE = 1e8
# A row with no variable, such as 0.1 + 0.2 == 0.3, holds if it is this near, as it does for any solver.
EMPTY_ROW_TOLERANCE = 1e-7


def sparse() -> Any:
    return require("scipy.sparse", "reading a model")


def sign_of(sense: str) -> float:
    """The factor that turns an objective with this sense into one to minimise."""
    if sense not in ("minimize", "maximize"):
        raise ModelError(f'the sense must be "minimize" or "maximize", not {sense!r}')
    return 1.0 if sense == "minimize" else -1.0


def as_vector(name: str, entries: ArrayLike, length: int) -> Array:
    """A copy. One number stands for every entry."""
    vector = np.array(entries, dtype=float).ravel()
    if vector.size not in (1, length):
        raise ModelError(f"{name} must be one number or {length}, but has {vector.size}")
    if np.isnan(vector).any():
        raise ModelError(f"{name} holds NaN")
    return vector if vector.size == length else np.full(length, vector[0])


def as_bounds(name: str, entries: ArrayLike, length: int) -> Array:
    bounds = as_vector(name, entries, length)
    huge = np.isfinite(bounds) & (np.abs(bounds) >= _INFINITE)
    return np.where(huge, np.copysign(np.inf, bounds), bounds) if huge.any() else bounds


def as_flags(name: str, entries: ArrayLike, length: int) -> NDArray[np.bool_]:
    """From booleans, of which one stands for every entry, or from the indices of those that are true."""
    given = np.ravel(entries)
    if given.dtype == bool:
        return as_vector(name, given, length).astype(bool)
    flags = np.isin(np.arange(length), given)
    if flags.sum() != len(given):
        raise ModelError(f"{name} must be booleans, or distinct indices from 0 to {length - 1}")
    return flags


def as_matrix(name: str, entries: Any) -> Matrix:
    """Stored by columns, with no repeated entry and no stored zero. A matrix that is so already is not copied."""
    if not (getattr(entries, "format", None) == "csc" and _is_tidy(entries)):
        entries = sparse().csc_array(entries if hasattr(entries, "tocoo") else np.atleast_2d(entries), copy=True)
        entries = entries.astype(float)
        entries.sum_duplicates()
        entries.eliminate_zeros()
    if not np.isfinite(entries.data).all():
        raise ModelError(f"{name} holds a number that is not finite")
    return entries


def _is_tidy(matrix: Matrix) -> bool:
    is_array = isinstance(matrix, sparse().sparray)
    return bool(is_array and matrix.dtype == float and matrix.has_canonical_format and matrix.data.all())


def cost_scale(cost: Array) -> float:
    """A solver's tolerances are absolute for small numbers, so costs that are all small are divided by this."""
    largest = float(np.abs(cost).max(initial=0.0))
    return largest if 0 < largest < 1 else 1.0


def compact(vector: Array) -> Array | dict[str, Any]:
    """The protocol's sparse form, where that is shorter."""
    indices = np.flatnonzero(vector)
    return {"indices": indices, "values": vector[indices]} if 2 * len(indices) < len(vector) else vector
