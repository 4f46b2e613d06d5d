"""A model's linear part as a job's `problem`, and what the other adapters need to know of a problem."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters import readers
from cutplane.adapters.arrays import Array, Indices, sign_of
from cutplane.adapters.blocks import blocks_of
from cutplane.adapters.duals import load_duals, name_in_job
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Linked, Program, Reading
from cutplane.adapters.versions import version_of
from cutplane.arrays import constraints
from cutplane.client.named_jobs import by_position
from cutplane.models import Job, Problem

_ROUNDING = 1e-12  # 0.3 / 0.1 is just under 3, which as a bound would rule 3 out
SUM = "sum of "  # begins the name of a variable that stands for those of identical blocks


def problem(model: Any, variables: Any = None) -> dict[str, Any]:
    """A job's `problem` with the model's variables, bounds, integers, constraints, objective and sense.

    With `variables`, it has only those, with their costs and the constraints that hold no other variable. The rest of
    the model is left to the subproblems.
    """
    reading = readers.read(model, variables)
    program, columns = reading.program, selected_columns(reading)
    if variables is None:
        if not program.is_linear or "" in program.names:
            raise _not_linear(readers.nonlinear_part(model, program, columns))
        return problem_of(program)
    others = [column for column in program.columns_but(columns) if program.lower[column] != program.upper[column]]
    is_whole_model = not any(program.names[column] for column in others)
    if not (left_out := nonlinear_terms(program, columns)):
        fixed = program.columns_but(columns)
        constant = 0.0 if others else program.constant + program.cost[fixed] @ program.lower[fixed]
        return problem_of(replace(first_stage(reading), constant=float(constant)))
    part = readers.nonlinear_part(model, program, columns)
    if is_whole_model:
        raise _not_linear(part)
    return PartialFirstStage(problem_of(first_stage(reading)), left_out, part)


class PartialFirstStage(dict[str, Any]):
    """The problem of a first stage with terms that are not linear. `recourse` sees that the subproblems have those."""

    def __init__(self, fields: Mapping[str, Any], left_out: set[str], part: str) -> None:
        super().__init__(fields)
        self._left_out, self._part = left_out, part

    def __or__(self, changes: Any) -> Any:
        return PartialFirstStage(dict(self) | changes, self._left_out, self._part)

    def check_found_in(self, scenarios: Iterable[Linked]) -> None:
        missing = set(self._left_out)
        for scenario in scenarios:
            if not (missing := missing - nonlinear_terms(scenario.program, scenario.columns)):
                return
        raise _not_linear(f"{self._part}, which no subproblem has,")


def nonlinear_terms(program: Program, first: Indices) -> set[str]:
    """A digest of each part that holds only the first stage's variables, and yet is not a linear row or cost."""
    if program.is_linear and "" not in program.names:
        return set()
    parts = (block for block, columns, _ in blocks_of(program, first) if _is_unnamed(block, columns))
    return {version_of(part.hessian, part.cost, part.matrix, part.row_upper, part.cones) for part in parts}


def _is_unnamed(block: Program, linking: Indices) -> bool:
    return not any(block.names[column] for column in block.columns_but(linking))


def _not_linear(part: str) -> ModelError:
    return ModelError(
        f"a job's problem must be linear, and {part} is not. Move it to a subproblem, or give the whole model to "
        "adapters.decompose, which does that"
    )


def load(solution: Job | Mapping[str, float] | ArrayLike, model: Any) -> None:
    """Set the model's variables to a job's best point, to values by name, or to a vector in the order of `problem`.

    A job also gives its duals to the constraints that its problem was made from.
    """
    reader = readers.reader_for(model)
    values = _by_name(solution) if isinstance(solution, Job) else _given_by_name(solution, model)
    if not reader.load(model, values):
        raise ModelError("none of the solution's names is a variable of this model")
    if isinstance(solution, Job):
        load_duals(solution, values, model)


def _given_by_name(solution: Any, model: Any) -> Mapping[str, float]:
    if solution is None:
        raise ModelError("the solution is None, as `x` is for a job that has none; see the job's status and message")
    if isinstance(solution, Mapping):
        return solution
    if hasattr(solution, "items") and all(isinstance(name, str) for name in solution.keys()):  # noqa: SIM118
        return dict(solution.items())
    names = [name for _, name in readers.read(model).selected]
    if np.shape(solution) != (len(names),):
        raise ModelError(
            f"the model has {len(names)} variables, but the solution has the shape {np.shape(solution)}; give the job, "
            "or values by name"
        )
    return dict(zip(names, np.array(solution, float).tolist(), strict=True))


def _by_name(job: Job) -> dict[str, float]:
    if job.x is None:
        raise ModelError(f"the job is {job.status} and has no solution to load: {job.message}")
    if any(name.startswith(SUM) for name in job.names or ()):
        raise ModelError("the job's variables are not the model's own; load blocks.plan(job) in its place")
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
    entries = constraints(program.matrix[rows], program.row_lower[rows], program.row_upper[rows])
    for entry, row in zip(entries, rows, strict=True):
        if row in program.row_names:
            entry["name"] = name_in_job(program.row_names[row])
    return {
        "dimension": len(program.names),
        "sense": program.sense,
        "objective": program.cost.tolist(),
        "constant": program.constant,
        "lower": [None if side == -np.inf else side for side in lower.tolist()],
        "upper": [None if side == np.inf else side for side in upper.tolist()],
        "constraints": entries,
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
            low, high = max(low, lower[column]), min(high, upper[column])
            if low <= high or math.isclose(low, high, rel_tol=_ROUNDING, abs_tol=1e-15):
                lower[column] = min(low, upper[column])
                upper[column] = max(high, lower[column])
                continue
        if np.isfinite(sides).any():
            rows.append(row)
    return _rounded(lower, program.integer), _rounded(upper, program.integer), rows


def _rounded(bounds: Array, integer: Any) -> Array:
    whole = np.round(bounds)
    return np.where(integer & np.isclose(bounds, whole, rtol=_ROUNDING, atol=0), whole, bounds)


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
        self.cost = self.sign * self.dense(fields.get("objective"), 0.0)
        widths = self.dense(fields.get("upper"), np.inf) - self.dense(fields.get("lower"), -np.inf)
        self.fixed = widths == 0
        self.unit_sizes = np.minimum(widths, 1.0)  # against which a variable that is near zero is judged
        self.integer = np.zeros(self.dimension, bool)
        if fields.get("integer") is not None:
            self.integer[fields["integer"]] = True

    def dense(self, vector: Any, if_absent: float) -> Array:
        dense = np.zeros(self.dimension)
        if isinstance(vector, Mapping):
            dense[list(vector["indices"])] = vector["values"]
        else:
            dense[:] = np.ravel(vector.toarray() if hasattr(vector, "toarray") else np.array(vector, dtype=float))
        return np.where(np.isnan(dense), if_absent, dense)
