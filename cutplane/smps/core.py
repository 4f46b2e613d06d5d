"""The core file's model, with its rows and columns in the order of the time file's periods.

A row holds columns of its own period and of earlier ones. With the first period's columns x, and all later ones y:

    minimise c·x + q·y   subject to   A x within its sides,   T x + W y within its sides
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutplane.errors import DocumentError
from cutplane.formats.model import Indices, LinearModel, read_with_draft
from cutplane.formats.mps import BOUND_KINDS, MpsDraft
from cutplane.smps.files import Line
from cutplane.smps.periods import read_periods

OBJECTIVE = RIGHT_SIDE = -1
LOWER, UPPER = -2, -3
RANDOM_BOUNDS = {"LO": (LOWER,), "UP": (UPPER,), "FX": (LOWER, UPPER)}


class Position(NamedTuple):
    """Where a number stands in the model. The row may be OBJECTIVE, LOWER or UPPER, and the column RIGHT_SIDE."""

    row: int
    column: int


class Core:
    def __init__(self, core_file: Path, time_file: Path) -> None:
        self.path = core_file
        model, self._stated = _read_core(core_file)
        self.periods, of_rows, of_columns = read_periods(time_file, core_file.name, self._stated)
        self.model = _reordered(model, np.argsort(of_rows, kind="stable"), np.argsort(of_columns, kind="stable"))
        self.row_periods, self.column_periods = np.sort(of_rows), np.sort(of_columns)
        self.first_rows, self.first_columns = int((of_rows == 0).sum()), int((of_columns == 0).sum())
        self.right_sides = np.array([self._stated.right_sides.get(name, 0.0) for name in self.model.row_names])
        self.columns = {name: index for index, name in enumerate(self.model.column_names)}
        self._rows = {name: index for index, name in enumerate(self.model.row_names)}
        self._objective = self._stated.objective.name
        self._side_names = sorted(self._stated.sets["RHS"])
        if len(self._side_names) > 1:
            raise DocumentError(f"{core_file}: it has several right sides, {', '.join(self._side_names)}; keep one")
        self._check_no_row_uses_a_later_column()

    def position(self, line: Line, column: str, row: str) -> Position:
        """Of an entry that the stoch file names."""
        if row != self._objective and row not in self._rows:
            raise line.error(f"{self.path.name} has no constraint or objective named {row[:40]!r}")
        row_index = self._rows.get(row, OBJECTIVE)
        if column in self.columns and column in self._side_names:
            raise line.error(f"{column} names both a column and the right side in {self.path.name}; rename one")
        if column in self.columns:
            if row in self._rows and self.row_periods[row_index] < self.column_periods[self.columns[column]]:
                raise line.error(f"the row {row} can't use the column {column}, which is of a later period")
            return Position(row_index, self.columns[column])
        if column in self._side_names or column.upper() == "RHS":
            if row in self._rows and np.isinf(self.right_sides[row_index]):
                raise line.error(f"the right side of {row} is infinite in {self.path.name}; give it any finite value")
            return Position(row_index, RIGHT_SIDE)
        if column in self._stated.sets["RANGES"]:
            raise line.error("random ranges are not supported; write the row as two, with random right sides")
        side = next(iter(self._side_names), "RHS")
        raise line.error(f"{self.path.name} has no column named {column[:40]!r}, and its right side is named {side}")

    def bound_positions(self, line: Line, column: str) -> list[Position]:
        """Those that a line such as `UP BND column value` sets."""
        if line.keyword not in RANDOM_BOUNDS:
            raise line.error(f"random bounds of the kind {line.keyword} are not supported, only LO, UP and FX")
        if column not in self.columns:
            raise line.error(f"{self.path.name} has no column named {column[:40]!r}")
        return [Position(side, self.columns[column]) for side in RANDOM_BOUNDS[line.keyword]]

    def is_bound(self, line: Line) -> bool:
        """A column or the right side may be named like a kind of bound."""
        return (
            line.words[0] not in self.columns and line.words[0] not in self._side_names and line.keyword in BOUND_KINDS
        )

    def names(self, position: Position) -> tuple[str, str]:
        """As the stoch file gives them: a column and a row, or a kind of bound and a column."""
        row, column = position
        name = next(iter(self._side_names), "RHS") if column == RIGHT_SIDE else self.model.column_names[column]
        if row in (LOWER, UPPER):
            return "LO" if row == LOWER else "UP", name
        return name, self._objective if row == OBJECTIVE else self.model.row_names[row]

    def period(self, position: Position) -> int:
        """That of its row, or of its column if it is a cost or a bound."""
        row, column = position
        if row >= 0:
            return int(self.row_periods[row])
        return 0 if column == RIGHT_SIDE else int(self.column_periods[column])

    def value(self, position: Position) -> float:
        """The number that the core file has there."""
        model, (row, column) = self.model, position
        if column == RIGHT_SIDE:
            return self._stated.right_sides.get(self._objective, 0.0) if row < 0 else float(self.right_sides[row])
        if row < 0:
            return float({OBJECTIVE: model.cost, LOWER: model.lower, UPPER: model.upper}[row][column])
        start, end = np.searchsorted(model.rows, [row, row + 1])
        return float(model.values[start:end][model.columns[start:end] == column].sum())

    def _check_no_row_uses_a_later_column(self) -> None:
        model = self.model
        for entry in np.flatnonzero(self.row_periods[model.rows] < self.column_periods[model.columns])[:1]:
            row, column = model.rows[entry], model.columns[entry]
            raise DocumentError(
                f"{self.path}: the {_stage(self.row_periods[row])} row {model.row_names[row]} uses the "
                f"{_stage(self.column_periods[column])} column {model.column_names[column]}; check the time file, "
                "and that the core file lists the rows and columns in the order of their stages"
            )


def _stage(period: int) -> str:
    return ("first-stage", "second-stage")[period] if period < 2 else f"stage-{period + 1}"


def _read_core(path: Path) -> tuple[LinearModel, MpsDraft]:
    model, stated = read_with_draft(path)
    if not isinstance(stated, MpsDraft):
        raise DocumentError(f"{path}: a core file must be in MPS format, and this has no ROWS section")
    if spaced := [name for name in (*model.row_names, *model.column_names) if " " in name]:
        raise DocumentError(f"{path}: names with spaces, such as {spaced[0]!r}, are not supported in SMPS")
    return model, stated


def _reordered(model: LinearModel, rows: Indices, columns: Indices) -> LinearModel:
    new_rows, new_columns = np.argsort(rows)[model.rows], np.argsort(columns)[model.columns]
    entries = np.lexsort([new_columns, new_rows])
    return replace(
        model,
        cost=model.cost[columns],
        lower=model.lower[columns],
        upper=model.upper[columns],
        integer=model.integer[columns],
        column_names=[model.column_names[column] for column in columns],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
        row_names=[model.row_names[row] for row in rows],
        rows=new_rows[entries],
        columns=new_columns[entries],
        values=model.values[entries],
    )
