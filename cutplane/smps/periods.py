"""Read the time file, which puts each row and column of the core file in a period. The periods count from 0."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutplane.errors import DocumentError
from cutplane.formats.model import Indices
from cutplane.formats.mps import MpsDraft
from cutplane.smps.files import Line, read_sections


class Periods(NamedTuple):
    names: tuple[str, ...]
    of_rows: Indices
    of_columns: Indices


def read_periods(path: Path, core_name: str, core: MpsDraft) -> Periods:
    sections: dict[str, list[Line]] = defaultdict(list)
    for heading, lines in read_sections(path, "TIME", ["PERIODS", "ROWS", "COLUMNS"]):
        sections[heading.keyword] += lines
    is_explicit = "ROWS" in sections or "COLUMNS" in sections
    names = _names(path, sections["PERIODS"], is_explicit)
    if is_explicit:
        rows = _listed(sections["ROWS"], names, "row", core.kinds, core_name)
        columns = _listed(sections["COLUMNS"], names, "column", core.columns, core_name)
        of_rows = _in_order(path, "row", rows, [row.name for row in core.rows])
        of_columns = _in_order(path, "column", columns, core.columns)
    else:
        of_rows, of_columns = _by_starts(sections["PERIODS"], core, core_name)
    if of_columns.all() or not of_columns.any():
        raise DocumentError(f"{path}: the first period needs a column, and so does a later one")
    return Periods(names, of_rows, of_columns)


def period_named(line: Line, name: str, names: tuple[str, ...]) -> int:
    for period, known in enumerate(names):
        if name.upper() == known.upper():
            return period
    raise line.error(f"the period is {name[:40]!r}, but the time file's periods are {', '.join(names)}")


def _names(path: Path, lines: list[Line], is_explicit: bool) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for line in lines:
        if len(line.words) != 3 and not (is_explicit and len(line.words) == 1):
            raise line.error(
                "expected a period's first column, its first row and its name; "
                "or only its name, if the sections ROWS and COLUMNS follow"
            )
        if (name := line.words[-1]).upper() in names:
            raise line.error(f"there is already a period named {name[:40]}")
        names[name.upper()] = name
    if len(names) < 2:
        raise DocumentError(f"{path}: PERIODS must list at least two periods, and it has {len(names)}")
    return tuple(names.values())


def _listed(lines: list[Line], names: tuple[str, ...], what: str, known: Collection[str], core: str) -> dict[str, int]:
    """NAME period"""
    periods: dict[str, int] = {}
    for line in lines:
        if len(line.words) != 2:
            raise line.error(f"expected a {what} and its period")
        name, period = line.words[0], period_named(line, line.words[1], names)
        if name not in known:
            raise line.error(f"{core} has no {what} named {name[:40]!r}")
        if periods.setdefault(name, period) != period:
            raise line.error(f"the {what} {name} is already in the period {names[periods[name]]}")
    return periods


def _in_order(path: Path, what: str, periods: dict[str, int], names: Collection[str]) -> Indices:
    if missing := [name for name in names if name not in periods]:
        raise DocumentError(f"{path}: it gives no period for the {what} {missing[0]}; add it to {what.upper()}S")
    return np.array([periods[name] for name in names], np.intp)


def _by_starts(lines: list[Line], core: MpsDraft, core_name: str) -> tuple[Indices, Indices]:
    """COLUMN ROW period. A period with no rows names the same row as the next."""
    rows, columns = zip(*(_start_of(line, core, core_name) for line in lines), strict=True)
    if (rows[0], columns[0]) != (0, 0):
        raise lines[0].error("the first period must begin at the core file's first column and first row")
    for period, line in enumerate(lines[1:], start=1):
        if columns[period] <= columns[period - 1] or rows[period] < rows[period - 1]:
            raise line.error(
                f"this period must begin after {lines[period - 1].words[2]} in {core_name}. List the periods in the "
                "core file's order, or give each row's and column's period in the sections ROWS and COLUMNS"
            )
    return (
        np.searchsorted(rows, np.arange(len(core.rows)), "right") - 1,
        np.searchsorted(columns, np.arange(len(core.columns)), "right") - 1,
    )


def _start_of(period: Line, core: MpsDraft, core_name: str) -> tuple[int, int]:
    """How many constraints and columns come before it. The row that it names may be the objective."""
    column, row, _ = period.words
    if column not in core.columns:
        raise period.error(f"{core_name} has no column named {column[:40]!r}")
    if row not in core.kinds:
        raise period.error(f"{core_name} has no row named {row[:40]!r}")
    if row == core.objective.name and core.columns[column].index == 0:
        return 0, 0
    earlier = list(core.kinds.values())[: list(core.kinds).index(row)]
    return len(earlier) - earlier.count("N"), core.columns[column].index
