"""Undo what the JSON writers of other languages do to a value, given the shape that is expected of it.

    R's jsonlite   boxes every scalar, as [1.5] or [true]; with auto_unbox, it unboxes every vector of one.
                   NULL is {}, and a matrix is a list of rows.
    MATLAB         writes a vector of one as a number, and a struct array of one as an object. An unset field is [].
    Julia          writes a matrix as a list of columns.
    Go             writes an empty slice as null.

A cleaner judges nothing: a clean value comes back as it is, and so does one with no reading, for validation to refuse.
"""

from collections.abc import Callable
from typing import Any

Cleaner = Callable[[Any], Any]

UNSET: Any = object()  # a cleaner returns this to have its field left out


def is_empty(value: Any) -> bool:
    return isinstance(value, list | dict) and not value


def untouched(value: Any) -> Any:
    return value


def unboxed(value: Any) -> Any:
    """A scalar or an object, out of any lists of one. [null] stays: it is a NaN or an infinity, and not an absence."""
    inner = value
    while isinstance(inner, list) and len(inner) == 1:
        [inner] = inner
    return value if inner is None or isinstance(inner, list) else inner


def unboxed_or_null(value: Any) -> Any:
    """For a number whose null stands for an infinity."""
    while isinstance(value, list) and len(value) == 1:
        [value] = value
    return value


def flat_list(value: Any) -> Any:
    """A list, from its only entry or from a matrix of one row or one column."""
    if not isinstance(value, list):
        return [value] if isinstance(value, int | float | str | dict) else value
    if list not in set(map(type, value)):
        return value
    if len(value) == 1:
        return flat_list(value[0])
    return [unboxed_or_null(entry) for entry in value]


def vector(value: Any) -> Any:
    """A list of numbers, or an object of `indices` and `values`."""
    if not isinstance(sparse := unboxed(value), dict):
        return flat_list(value)
    if not sparse.keys() >= {"indices", "values"}:  # A job's file may give a number for each variable's name.
        return {name: unboxed(entry) for name, entry in sparse.items()}
    indices, values = sparse["indices"], sparse["values"]
    # Beside an index, a null is one value that was not finite.
    if (indices is None or is_empty(indices)) and (values is None or is_empty(values)):
        return sparse | {"indices": [], "values": []}
    return sparse | {"indices": flat_list(indices), "values": flat_list(values)}


def list_of(clean: Cleaner) -> Cleaner:
    def cleaned(value: Any) -> Any:
        entries = flat_list(value) if isinstance(value, list | dict) else value
        return list(map(clean, entries)) if isinstance(entries, list) else entries

    return cleaned


def object_of(others: Cleaner, /, **cleaners: Cleaner) -> Cleaner:
    """An object, with a cleaner for each field that is named and one for all the others."""

    def cleaned(value: Any) -> Any:
        if not isinstance(fields := unboxed(value), dict):
            return value
        return {
            name: clean for name, entry in fields.items() if (clean := cleaners.get(name, others)(entry)) is not UNSET
        }

    return cleaned
