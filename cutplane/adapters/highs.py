"""The one way into HiGHS. Every solve has a limit, and an answer counts only if it fits the data as given."""

import atexit
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import HUGE, Array, Matrix, cost_scale
from cutplane.adapters.errors import ModelError, require
from cutplane.adapters.tuples import Unpackable
from cutplane.errors import Declined

OPTIMAL, INFEASIBLE, UNBOUNDED = "Optimal", "Infeasible", "Unbounded"
TIME_LIMIT = "Time limit reached"

# HiGHS drops entries up to this size, and can't be told to keep smaller ones.
_DROPPED = 1e-12
_OPTIONS = {"output_flag": False, "threads": 1, "small_matrix_value": _DROPPED}
# Only a simplex method that is cycling gets near this many iterations for each row and column.
_ITERATIONS = 1000
_TOLERANCE = 1e-7
_EXIT_SECONDS = 30


class LinearProgram(NamedTuple):
    """Minimise cost·y with row_lower ≤ matrix y ≤ row_upper and lower ≤ y ≤ upper. The matrix is stored by columns."""

    cost: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Solution(Unpackable):
    """A dual is the optimum's derivative by the active bound of its row or column."""

    status: str
    y: Array
    activity: Array
    row_duals: Array
    column_duals: Array
    value: float = 0.0


def new_highs(options: dict[str, Any]) -> Any:
    highspy = require("highspy", "solving a linear model")
    highs = highspy.Highs()
    for name, value in (_OPTIONS | options).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ModelError(f"HiGHS does not accept the option {name}={value!r}")
    return highs


def pass_program(highs: Any, program: LinearProgram, integer: Any = False) -> bool:
    """Whether HiGHS took it as it is. If not, its solutions need `check_dropped_entries`."""
    matrix = program.matrix
    rows, columns = matrix.shape
    by_columns, minimise, offset = 1, 1, 0.0
    status = highs.passModel(
        *(columns, rows, matrix.nnz, by_columns, minimise, offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, np.full(columns, integer, dtype=np.int32)),
    )
    if status.name == "kError":
        raise ModelError("HiGHS refuses the model, as it does a coefficient of 1e15 or more; rescale it")
    return bool(status.name == "kOk")


def check_dropped_entries(matrix: Matrix, y: Array) -> None:
    if (np.abs(matrix.data) > _DROPPED).all():
        return
    dropped = matrix - matrix.multiply(abs(matrix) > _DROPPED)
    for row in np.flatnonzero(np.abs(dropped @ y) > _TOLERANCE * (1 + abs(matrix) @ np.abs(y)))[:1]:
        raise ModelError(
            f"row {row} has a coefficient that is too small beside the others for HiGHS, in any units, and yet counts "
            "at the solution; give its variable tighter bounds, or remove that term"
        )


def with_huge_bounds_last(program: LinearProgram, solve: Callable[[LinearProgram], Solution]) -> Solution:
    """A huge bound usually stands for none, so solve without those, and with them only if they turn out to bind."""
    lower, upper = (
        np.concatenate([program.row_lower, program.lower]),
        np.concatenate([program.row_upper, program.upper]),
    )
    open_below, open_above = lower <= -HUGE, upper >= HUGE
    if not (np.isfinite(lower[open_below]).any() or np.isfinite(upper[open_above]).any()):
        return solve(program)
    row_lower, column_lower = np.split(np.where(open_below, -np.inf, lower), [len(program.row_lower)])
    row_upper, column_upper = np.split(np.where(open_above, np.inf, upper), [len(program.row_upper)])
    found = solve(LinearProgram(program.cost, program.matrix, row_lower, row_upper, column_lower, column_upper))
    if found.status == INFEASIBLE:
        return found
    values = np.concatenate([found.activity, found.y])
    has_ended = found.status == OPTIMAL or "limit" in found.status
    binds = not has_ended or (open_below & (values < lower) | open_above & (values > upper)).any()
    return solve(program) if binds else found


class _Running:
    """A process aborts if Python ends while a thread is inside HiGHS. So at exit, solves are stopped and awaited."""

    def __init__(self) -> None:
        self._solvers: list[Any] = []
        self._changed = threading.Condition()
        self._exiting = False
        atexit.register(self._stop_all)

    def run(self, highs: Any) -> Any:
        with self._changed:
            if self._exiting and threading.current_thread().daemon:
                raise Declined("the program is exiting")
            self._solvers.append(highs)
        try:
            return highs.run()
        finally:
            with self._changed:
                self._solvers.remove(highs)
                self._changed.notify()

    def _stop_all(self) -> None:
        deadline = time.monotonic() + _EXIT_SECONDS
        with self._changed:
            self._exiting = True
            while self._solvers and time.monotonic() < deadline:
                for highs in self._solvers:  # again and again, since HiGHS at times restores its options
                    highs.setOptionValue("time_limit", 0.0)
                self._changed.wait(0.05)


_running = _Running()


def run(highs: Any) -> None:
    """HiGHS fixes its number of threads at a thread's first solve, and then refuses any other number but 0."""
    if _running.run(highs).name == "kError" and status_of(highs) == "Not Set":
        highs.setOptionValue("threads", 0)
        _running.run(highs)


def status_of(highs: Any) -> str:
    return str(highs.modelStatusToString(highs.getModelStatus()))


def solution_of(highs: Any, *, brief: bool = False) -> Solution:
    """A brief one has only the value and the rows' duals, since each vector takes time to read."""
    found = highs.getSolution()
    lists = ([], [], []) if brief else (found.col_value, found.row_value, found.col_dual)
    y, activity, column_duals = (np.array(each) for each in lists)
    return Solution(status_of(highs), y, activity, np.array(found.row_dual), column_duals, highs.getObjectiveValue())


def _has_huge(*bounds: Array) -> bool:
    sizes = np.abs(np.concatenate(bounds))
    return bool(sizes.max(where=sizes < np.inf, initial=0.0) >= HUGE)


class _Columns(NamedTuple):
    """What is derived from a program's cost and bounds, which thousands of programs may share."""

    given: tuple[Array, Array, Array]
    scale: float
    cost: Array
    has_huge_bound: bool

    @classmethod
    def of(cls, program: LinearProgram, earlier: "_Columns | None") -> "_Columns":
        given = program.cost, program.lower, program.upper
        if earlier and all(map(is_, given, earlier.given)):
            return earlier
        scale = cost_scale(program.cost)
        return cls(given, scale, program.cost / scale, _has_huge(program.lower, program.upper))


class WarmSolver:
    """Solves a series of linear programs with one HiGHS, each from the basis at which it last ended.

    A basis takes far less memory than a HiGHS, so thousands of programs can each keep one. A new program starts from
    the basis of the one before. HiGHS is sent only what differs from that one, so no array may change once given.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._highs = new_highs(options)
        self._loaded: LinearProgram | None = None
        self._columns: _Columns | None = None
        self._is_whole = True  # HiGHS has dropped none of the matrix's entries
        self._bases: dict[Hashable, Any] = {}
        self._latest: Hashable = None

    def solve(
        self, key: Hashable, program: LinearProgram, expected: tuple[str, ...], *, brief: bool = False
    ) -> Solution:
        """Any status but those expected is tried again from nothing. Programs with one key must have one matrix."""
        rows, count = program.matrix.shape
        if not count:
            return Solution(OPTIMAL, np.zeros(0), np.zeros(rows), np.zeros(rows), np.zeros(0))
        self._columns = columns = _Columns.of(program, self._columns)
        program = program._replace(cost=columns.cost)
        if columns.has_huge_bound or _has_huge(program.row_lower, program.row_upper):
            found = with_huge_bounds_last(program, lambda bounded: self._solve(key, bounded, expected, brief=False))
        else:
            found = self._solve(key, program, expected, brief=brief)
        if found.status == OPTIMAL and not self._is_whole:
            check_dropped_entries(program.matrix, found.y)
        if (scale := columns.scale) == 1:
            return found
        row_duals, column_duals = scale * found.row_duals, scale * found.column_duals
        return found._replace(row_duals=row_duals, column_duals=column_duals, value=scale * found.value)

    def _solve(self, key: Hashable, program: LinearProgram, expected: tuple[str, ...], *, brief: bool) -> Solution:
        earlier = self._loaded
        self._load(program)
        is_new_matrix = earlier is None or earlier.matrix is not program.matrix
        if key in self._bases and (key != self._latest or is_new_matrix):
            self._highs.setBasis(self._bases[key])
        elif earlier and is_new_matrix and earlier.matrix.shape == program.matrix.shape and self._latest in self._bases:
            self._highs.setBasis(self._bases[self._latest])
        self._latest = key
        run(self._highs)
        if status_of(self._highs) not in expected:
            # Without presolve, which can't always tell an unbounded program from an infeasible one.
            self._highs, self._loaded = new_highs(self._options | {"presolve": "off"}), None
            self._load(program)
            run(self._highs)
        if (basis := self._highs.getBasis()).valid:
            self._bases[key] = basis
        return solution_of(self._highs, brief=brief and self._is_whole)

    def _load(self, program: LinearProgram) -> None:
        loaded, self._loaded = self._loaded, None  # in case HiGHS refuses the new one
        if loaded is None or program.matrix is not loaded.matrix:
            for name in {"simplex_iteration_limit", "ipm_iteration_limit"} - self._options.keys():
                self._highs.setOptionValue(name, min(_ITERATIONS * sum(program.matrix.shape), 2**31 - 1))
            self._is_whole = pass_program(self._highs, program)
        elif any(status.name == "kError" for status in self._changes(loaded, program)):
            raise ModelError("HiGHS refuses a right-hand side of 1e20 or more; give the problem's variables bounds")
        self._loaded = program

    def _changes(self, old: LinearProgram, new: LinearProgram) -> Iterator[Any]:
        """Makes each, and yields its status."""
        rows = _places((new.row_lower != old.row_lower) | (new.row_upper != old.row_upper))
        yield self._highs.changeRowsBounds(len(rows), rows, new.row_lower[rows], new.row_upper[rows])
        if new.cost is not old.cost:
            columns = _places(new.cost != old.cost)
            yield self._highs.changeColsCost(len(columns), columns, new.cost[columns])
        if new.lower is not old.lower or new.upper is not old.upper:
            columns = _places((new.lower != old.lower) | (new.upper != old.upper))
            yield self._highs.changeColsBounds(len(columns), columns, new.lower[columns], new.upper[columns])


def _places(differs: Any) -> Any:
    return differs.nonzero()[0].astype(np.int32)
