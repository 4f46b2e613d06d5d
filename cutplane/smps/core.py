"""The core file's model, divided into two stages by the time file.

    minimise c·x + q·y   subject to   A x within its sides,   T x + W y within its sides

The first stage's rows A and columns x come first in the core file.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutplane.errors import DocumentError
from cutplane.formats.model import LinearModel, read_with_draft
from cutplane.formats.mps import MpsDraft
from cutplane.smps.files import Line, read_sections

OBJECTIVE = RIGHT_SIDE = -1


class Position(NamedTuple):
    """Where a number stands in the model. The row may be OBJECTIVE, and the column RIGHT_SIDE."""

    row: int
    column: int


class Core:
    def __init__(self, core_file: Path, time_file: Path) -> None:
        self.path = core_file
        self.model, self._stated = _read_core(core_file)
        self._rows = {name: index for index, name in enumerate(self.model.row_names)}
        self._columns = {name: index for index, name in enumerate(self.model.column_names)}
        self._objective = self._stated.objective.name
        self._side_names = sorted(self._stated.sets["RHS"])
        if len(self._side_names) > 1:
            raise DocumentError(f"{core_file}: it has several right sides, {', '.join(self._side_names)}; keep one")
        first, second = _two_periods(time_file)
        self.periods = first.words[2], second.words[2]
        self.first_columns, self.first_rows = self._start_of(second)
        if self._start_of(first) != (0, 0):
            raise first.error("the first period must begin at the core file's first column and first row")
        if self.first_columns == 0:
            raise second.error("the second period begins at the first column, which leaves the first no variable")
        self._check_first_stage_stands_alone()

    def position(self, line: Line, column: str, row: str) -> Position:
        """Of an entry that the stoch file names."""
        if row != self._objective and row not in self._rows:
            raise line.error(f"{self.path.name} has no constraint or objective named {row[:40]!r}")
        row_index = self._rows.get(row, OBJECTIVE)
        if column in self._columns and column in self._side_names:
            raise line.error(f"{column} names both a column and the right side in {self.path.name}; rename one")
        if column in self._columns:
            return Position(row_index, self._columns[column])
        if column in self._side_names or column.upper() == "RHS":
            if row in self._rows and np.isinf([self.model.row_lower[row_index], self.model.row_upper[row_index]]).all():
                raise line.error(f"the right side of {row} is infinite in {self.path.name}; give it any finite value")
            return Position(row_index, RIGHT_SIDE)
        if column in self._stated.sets["RANGES"]:
            raise line.error("random ranges are not supported; write the row as two, with random right sides")
        side = next(iter(self._side_names), "RHS")
        raise line.error(f"{self.path.name} has no column named {column[:40]!r}, and its right side is named {side}")

    def value(self, position: Position) -> float:
        """The number that the core file has there."""
        row, column = position
        if column == RIGHT_SIDE:
            return self._stated.right_sides.get(self._objective if row == OBJECTIVE else self.model.row_names[row], 0.0)
        if row == OBJECTIVE:
            return float(self.model.cost[column])
        start, end = np.searchsorted(self.model.rows, [row, row + 1])
        return float(self.model.values[start:end][self.model.columns[start:end] == column].sum())

    def _start_of(self, period: Line) -> tuple[int, int]:
        """How many columns and constraints come before it. The row that it names may be the objective."""
        column, row, _ = period.words
        listed = list(self._stated.kinds)
        if column not in self._columns:
            raise period.error(f"{self.path.name} has no column named {column[:40]!r}")
        if row not in listed:
            raise period.error(f"{self.path.name} has no row named {row[:40]!r}")
        if row == self._objective and self._columns[column] == 0:
            return 0, 0
        return self._columns[column], sum(name in self._rows for name in listed[: listed.index(row)])

    def _check_first_stage_stands_alone(self) -> None:
        model = self.model
        for entry in np.flatnonzero((model.rows < self.first_rows) & (model.columns >= self.first_columns))[:1]:
            row, column = model.row_names[model.rows[entry]], model.column_names[model.columns[entry]]
            raise DocumentError(
                f"{self.path}: the first-stage row {row} uses the second-stage column {column}; check the time file, "
                "and that the core file lists the first stage's rows and columns first"
            )


def _read_core(path: Path) -> tuple[LinearModel, MpsDraft]:
    model, stated = read_with_draft(path)
    if not isinstance(stated, MpsDraft):
        raise DocumentError(f"{path}: a core file must be in MPS format, and this has no ROWS section")
    if spaced := [name for name in (*model.row_names, *model.column_names) if " " in name]:
        raise DocumentError(f"{path}: names with spaces, such as {spaced[0]!r}, are not supported in SMPS")
    return model, stated


def _two_periods(path: Path) -> list[Line]:
    sections = read_sections(path, "TIME", ["PERIODS"])
    periods = [line for section in sections for line in section.lines]
    for line in periods:
        if len(line.words) != 3:
            raise line.error("expected a period's first column, its first row and its name")
    if len(periods) != 2:
        raise DocumentError(f"{path}: only two stages are supported, and it has {len(periods)}")
    return periods
