"""Rewrite a job that refers to variables by name as the API takes it: by position, with flat vectors."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from cutplane.models import Job
from cutplane.protocol.names import Names, is_by_name, with_labels

Fields = Mapping[str, Any]

_VECTORS = ("objective", "center", "start", "interior_point")
_BOUNDS = ("lower", "upper")


def by_position(job: Any) -> Any:
    """Only names are checked here. Anything else that is wrong is left for the service, which names the field."""
    if not isinstance(job, Mapping):
        return job
    fields = dict(job)
    names = names_of(job.get("problem"))
    if isinstance(job.get("warm_start"), Job):
        fields["warm_start"] = job["warm_start"].id
    if isinstance(job.get("problem"), Mapping):
        fields["problem"] = _problem(job["problem"], names)
    if isinstance(job.get("oracles"), list | tuple):
        fields["oracles"] = [_oracle(index, oracle, names) for index, oracle in enumerate(job["oracles"])]
    return fields


def names_of(problem: Any) -> Names | None:
    names = problem.get("names") if isinstance(problem, Mapping) else getattr(problem, "names", None)
    return None if names is None else Names(names, "problem.names")


def positions(field: str, variables: Any, names: Names | None) -> Any:
    """A list of variables, with the position in place of each name."""
    if isinstance(variables, str):
        raise TypeError(f"{field}: must be a list of variables, as in [{variables!r}]")
    if not hasattr(variables, "__len__") or not any(isinstance(variable, str) for variable in variables):
        return variables
    with _naming(field):
        known = _required(names)
        return [known.position(variable) if isinstance(variable, str) else variable for variable in variables]


def _problem(problem: Fields, names: Names | None) -> Fields:
    fields = dict(problem)
    if names:
        fields["names"] = list(names.ordered)
        if fields.get("dimension") is None:
            fields["dimension"] = len(names)
    for field in (*_VECTORS, *_BOUNDS):
        if field in fields:
            fields[field] = _vector(f"problem.{field}", fields[field], names, is_bound=field in _BOUNDS)
    if "integer" in fields:
        fields["integer"] = positions("problem.integer", fields["integer"], names)
    if isinstance(fields.get("constraints"), list | tuple):
        fields["constraints"] = [_constraint(index, row, names) for index, row in enumerate(fields["constraints"])]
    return fields


def _constraint(index: int, row: Any, names: Names | None) -> Any:
    if not (isinstance(row, Mapping) and "a" in row):
        return row
    return {**row, "a": _vector(f"problem.constraints[{index}].a", row["a"], names)}


def _oracle(index: int, oracle: Any, names: Names | None) -> Any:
    if not (isinstance(oracle, Mapping) and "variables" in oracle):
        return oracle
    return {**oracle, "variables": positions(f"oracles[{index}].variables", oracle["variables"], names)}


def _vector(field: str, vector: Any, names: Names | None, *, is_bound: bool = False) -> Any:
    """A name that is left out has no bound, or else a coefficient of 0."""
    with _naming(field):
        if isinstance(vector, Job):
            vector = vector.values if names and vector.names else vector.solution
        vector = with_labels(vector) if names else vector
        if not is_by_name(vector):
            return _flat(vector)
        known = _required(names)
        entries = {known.position(name): value for name, value in vector.items()}
    if is_bound:
        return [entries.get(position) for position in range(len(known))]
    return {"indices": list(entries), "values": list(entries.values())}


def _flat(vector: Any) -> Any:
    is_row_or_column = getattr(vector, "ndim", None) == 2 and 1 in vector.shape
    return np.asarray(vector).ravel() if is_row_or_column and not hasattr(vector, "tocoo") else vector


def _required(names: Names | None) -> Names:
    if not names:
        raise ValueError('refers to variables by name, so the problem needs "names": one string for each variable')
    return names


@contextmanager
def _naming(field: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None
