"""A model's linear part as a job's `problem`, and what the other adapters need to know of a problem."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cutplane.adapters import readers
from cutplane.adapters.arrays import Array, Indices, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program, Reading
from cutplane.arrays import constraints
from cutplane.client.named_jobs import by_position
from cutplane.models import Job, Problem

_WHOLE_ROUNDING = 1e-12  # 0.3 / 0.1 is just under 3, which as a bound would rule 3 out


def problem(model: Any, variables: Any = None) -> dict[str, Any]:
    """A job's `problem` with the model's variables, bounds, integers, constraints, objective and sense.

    With `variables`, it has only those, with their costs and the constraints that hold no other variable.
    """
    if variables is not None:
        return problem_of(first_stage(readers.read(model, variables)))
    program = readers.read(model).program
    if not program.is_linear or "" in program.names:
        raise ModelError(
            "a job's problem must be linear, and this model is not. Move its other terms to a subproblem, or give the "
            "whole model to adapters.decompose, which does that"
        )
    return problem_of(program)


def load(solution: Job | Mapping[str, float], model: Any) -> None:
    """Set the model's variables to a job's best point, or to values by name."""
    if not readers.reader_for(model).load(model, _by_name(solution) if isinstance(solution, Job) else solution):
        raise ModelError("none of the solution's names is a variable of this model")


def _by_name(job: Job) -> dict[str, float]:
    if job.x is None:
        raise ModelError(f"the job is {job.status} and has no solution to load: {job.message}")
    return job.values if job.names else {f"c{column}": value for column, value in enumerate(job.x)}


def selected_columns(reading: Reading) -> Indices:
    return np.array([variable.column for variable in reading.selected], dtype=np.intp)


def first_stage(reading: Reading) -> Program:
    """The selected variables, with the rows that hold no other."""
    columns = selected_columns(reading)
    part = reading.program.part(reading.program.rows_within(columns), columns)
    return replace(part, names=[variable.name for variable in reading.selected])


def problem_of(program: Program) -> dict[str, Any]:
    """The linear part."""
    if not program.names:
        raise ModelError("the problem has no variables")
    for name, count in Counter(program.names).most_common(1):
        if count > 1:
            raise ModelError(f"{count} variables are called {name!r}; give each a name of its own")
    lower, upper, rows = _bounds_and_rows(program)
    return {
        "dimension": len(program.names),
        "sense": program.sense,
        "objective": program.cost.tolist(),
        "constant": program.constant,
        "lower": [None if side == -np.inf else side for side in lower.tolist()],
        "upper": [None if side == np.inf else side for side in upper.tolist()],
        "constraints": constraints(program.matrix[rows], program.row_lower[rows], program.row_upper[rows]),
        **({"names": program.names} if program.named else {}),
        **({"integer": np.flatnonzero(program.integer).tolist()} if program.integer.any() else {}),
    }


def _bounds_and_rows(program: Program) -> tuple[Array, Array, list[int]]:
    """A row on one variable becomes a bound, which a job keeps exactly. One that contradicts a bound stays a row."""
    matrix, lower, upper = program.matrix, program.lower.copy(), program.upper.copy()
    rows = []
    for row, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
        sides = np.array([program.row_lower[row], program.row_upper[row]])
        if end - start == 1:
            column = matrix.indices[start]
            low, high = np.sort(sides / matrix.data[start] + 0.0)
            if max(low, lower[column]) <= min(high, upper[column]):
                lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
                continue
        if np.isfinite(sides).any():
            rows.append(row)
    return _rounded(lower, program.integer), _rounded(upper, program.integer), rows


def _rounded(bounds: Array, integer: Any) -> Array:
    whole = np.round(bounds)
    return np.where(integer & np.isclose(bounds, whole, rtol=_WHOLE_ROUNDING, atol=0), whole, bounds)


class Master:
    """A job's problem, however its fields were written, as a minimisation."""

    def __init__(self, problem: Mapping[str, Any] | Problem) -> None:
        fields = problem.model_dump(exclude_none=True) if isinstance(problem, Problem) else problem
        if readers.package_of(fields) or not isinstance(fields, Mapping) or not fields.keys() & {"dimension", "names"}:
            raise ModelError("the first argument must be the job's problem, such as adapters.problem(model) returns")
        fields = by_position({"problem": fields})["problem"]
        self.dimension = int(fields["dimension"])
        self.sign = sign_of(fields.get("sense", "minimize"))
        self.names: list[str] = [] if fields.get("names") is None else list(fields["names"])
        self.places = {name: place for place, name in enumerate(self.names)}
        self.cost = self.sign * self._dense(fields.get("objective"), 0.0)
        self.fixed = self._dense(fields.get("lower"), -np.inf) == self._dense(fields.get("upper"), np.inf)
        self.integer = np.zeros(self.dimension, bool)
        if fields.get("integer") is not None:
            self.integer[fields["integer"]] = True

    def _dense(self, vector: Any, if_absent: float) -> Array:
        dense = np.zeros(self.dimension)
        if isinstance(vector, Mapping):
            dense[list(vector["indices"])] = vector["values"]
        else:
            dense[:] = np.ravel(vector.toarray() if hasattr(vector, "toarray") else np.array(vector, dtype=float))
        return np.where(np.isnan(dense), if_absent, dense)
