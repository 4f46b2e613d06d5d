"""Give a job's duals to the constraints of a model.

The job reports by name those that are its rows. One on a single variable became a bound, and so its dual is that
variable's reduced cost, divided by its coefficient.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cutplane.adapters import readers
from cutplane.adapters.arrays import Array, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Program
from cutplane.models import Job

_LONGEST_NAME = 200  # that a job accepts
_SLACK = 1e-3  # of a row's terms. A job gives no dual to one with more


def name_in_job(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 12]}… ({hashlib.sha256(ascii(name).encode()).hexdigest()[:8]})"


def load_duals(job: Job, values: Mapping[str, float], model: Any) -> None:
    """Those that the job does not have are cleared, so that none is left from another solution."""
    reader = readers.reader_for(model)
    if not reader.takes_duals(model):
        return
    try:
        program = None if job.duals is None else readers.read(model).program
    except ModelError:  # such as a subproblem with a parameter that has no value: not what the problem was read from
        program = None
    if program is None:
        reader.load_duals(model, {})
        return
    place_of = {name: place for place, name in enumerate(values)}
    prefix = f"{model.name}." if readers.is_inner_block(model) else ""
    places = np.array([place_of.get(name, place_of.get(name.removeprefix(prefix), -1)) for name in program.names], int)
    columns = np.flatnonzero(places >= 0)
    first = program.part(program.rows_within(columns), columns)
    reader.load_duals(model, _by_name(job, first, places[columns]))


def _by_name(job: Job, first: Program, places: Any) -> dict[str, float]:
    """`first` has the rows that hold only the job's variables. Its column k is the job's `places[k]`."""
    x = np.array(job.x)[places]
    activity, allowed = first.matrix @ x, _SLACK * (abs(first.matrix) @ (abs(x) + 1))
    binds = np.minimum(abs(activity - first.row_lower), abs(activity - first.row_upper)) <= allowed
    reported: dict[str | None, float] = defaultdict(float)
    for name, dual in zip(job.constraint_names or (), job.duals or (), strict=False):
        reported[name] += dual  # a Pyomo constraint may have become a row for each side

    duals = np.full(len(binds), np.nan)
    for row, name in first.row_names.items():
        duals[row] = reported.get(name_in_job(name), np.nan)
    sizes = np.diff(first.matrix.indptr)
    is_open = np.isinf(first.row_lower) & np.isinf(first.row_upper)
    # Otherwise an oracle holds some of these rows, as after `dantzig_wolfe`, and may hold the bounds too.
    if not np.isnan(duals[(sizes > 1) & ~is_open]).any():
        bounds = np.flatnonzero(np.isnan(duals) & (sizes == 1) & binds)
        duals[np.isnan(duals) & ~binds] = 0.0
        if job.reduced_costs is not None:
            duals[bounds] = np.nan if job.combination else 0.0
            for row, dual in _of_tightest(first, bounds, np.array(job.reduced_costs)[places]):
                duals[row] = dual
    # A row with a dual and yet with slack is only a namesake of the job's.
    is_known = (duals == 0) | (binds & ~np.isnan(duals))
    return {name: float(duals[row]) for row, name in first.row_names.items() if is_known[row]}


def _of_tightest(first: Program, rows: Any, reduced_costs: Array) -> Iterator[tuple[int, float]]:
    """Each reduced cost goes to one row: the tightest on its side, unless the variable's own bound is tighter."""
    upwards = np.sign(sign_of(first.sense) * reduced_costs)  # 1 where the lower bound binds, and −1 for the upper
    tightest = np.where(upwards > 0, first.lower, -first.upper)
    chosen = {}
    for row in rows[::-1]:
        column, factor = first.matrix.indices[first.matrix.indptr[row]], first.matrix.data[first.matrix.indptr[row]]
        side = first.row_lower[row] if upwards[column] * factor > 0 else first.row_upper[row]
        if upwards[column] and np.isfinite(side) and (limit := upwards[column] * side / factor) >= tightest[column]:
            tightest[column], chosen[column] = limit, (row, reduced_costs[column] / factor)
    return iter(chosen.values())
