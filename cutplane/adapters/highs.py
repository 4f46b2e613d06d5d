"""Solve a series of linear programs with one HiGHS, each from the basis at which it last ended."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from cutplane.adapters.arrays import Array, Matrix, cost_scale
from cutplane.adapters.errors import ModelError, require


class LinearProgram(NamedTuple):
    """Minimise cost·y with row_lower ≤ matrix y ≤ row_upper and lower ≤ y ≤ upper. The matrix is stored by columns."""

    cost: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array


class Solution(NamedTuple):
    """A dual is the optimum's derivative by the active bound of its row or column."""

    status: str
    y: Array
    activity: Array
    row_duals: Array
    column_duals: Array


OPTIMAL, INFEASIBLE, UNBOUNDED = "Optimal", "Infeasible", "Unbounded"


def new_highs(options: dict[str, Any]) -> Any:
    highspy = require("highspy", "solving a linear model")
    highs = highspy.Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ModelError(f"HiGHS does not accept the option {name}={value!r}")
    return highs


def pass_program(highs: Any, program: LinearProgram, integer: Any = False) -> None:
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


def run(highs: Any) -> None:
    """HiGHS fixes its number of threads at a thread's first solve, and then refuses any other number but 0."""
    if highs.run().name == "kError" and status_of(highs) == "Not Set":
        highs.setOptionValue("threads", 0)
        highs.run()


def status_of(highs: Any) -> str:
    return str(highs.modelStatusToString(highs.getModelStatus()))


class WarmSolver:
    """A basis takes far less memory than a HiGHS, so thousands of programs can each keep one."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._highs = new_highs(options)
        self._matrix: Matrix = None
        self._bases: dict[Hashable, Any] = {}
        self._latest: Hashable = None

    def solve(self, key: Hashable, program: LinearProgram, expected: tuple[str, ...]) -> Solution:
        """Any status but those expected is tried again from nothing. Programs with one key must have one matrix."""
        rows, columns = program.matrix.shape
        if not columns:
            return Solution(OPTIMAL, np.zeros(0), np.zeros(rows), np.zeros(rows), np.zeros(0))
        scale = cost_scale(program.cost)
        program = program._replace(cost=program.cost / scale)
        self._load(program)
        if key != self._latest and key in self._bases:
            self._highs.setBasis(self._bases[key])
        self._latest = key
        run(self._highs)
        if status_of(self._highs) not in expected:
            self._solve_cold(program)
        if (basis := self._highs.getBasis()).valid:
            self._bases[key] = basis
        found = self._highs.getSolution()
        row_duals, column_duals = scale * np.array(found.row_dual), scale * np.array(found.col_dual)
        return Solution(
            status_of(self._highs), np.array(found.col_value), np.array(found.row_value), row_duals, column_duals
        )

    def _load(self, program: LinearProgram) -> None:
        if program.matrix is not self._matrix:
            self._matrix = None  # in case HiGHS refuses the new one
            pass_program(self._highs, program)
            self._matrix = program.matrix
            return
        rows, columns = (np.arange(count, dtype=np.int32) for count in program.matrix.shape)
        self._highs.changeColsCost(len(columns), columns, program.cost)
        self._highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
        if self._highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper).name == "kError":
            raise ModelError("HiGHS refuses a right-hand side of 1e20 or more; give the problem's variables bounds")

    def _solve_cold(self, program: LinearProgram) -> None:
        """Without presolve, which can't always tell an unbounded program from an infeasible one."""
        self._highs = new_highs(self._options | {"presolve": "off"})
        pass_program(self._highs, program)
        run(self._highs)
