"""Rows under named columns: as text, as CSV and for pandas."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from cutplane.adapters.errors import require
from cutplane.adapters.labels import Label

# A spreadsheet would take such a text for a formula, a number or a date.
_MISREAD = re.compile(r"[\s=+\-@.\d']")
_SHOWN_ROWS = 20


@dataclass(frozen=True, repr=False)
class Table:
    """A cell is None where it has no value."""

    columns: Sequence[str]
    rows: Sequence[tuple[Any, ...]]

    def __getitem__(self, variable: str) -> "Table":
        """One variable's rows, with only the indices that it has."""
        if "variable" not in self.columns:
            raise KeyError(f"this table has no variables; for a column, use to_pandas()[{variable!r}]")
        place = self.columns.index("variable")
        if not (rows := [row for row in self.rows if row[place] == variable]):
            known = ", ".join(list(dict.fromkeys(row[place] for row in self.rows))[:_SHOWN_ROWS])
            raise KeyError(f"no variable is called {variable!r}; there are {known}")
        kept = [k for k in range(len(self.columns)) if k != place and any(row[k] is not None for row in rows)]
        return Table([self.columns[k] for k in kept], [tuple(row[k] for k in kept) for row in rows])

    __iter__ = None  # Python would otherwise try table[0]

    def to_pandas(self) -> Any:
        pandas = require("pandas", "to_pandas, unlike to_csv,")
        frame = pandas.DataFrame(self.rows, columns=list(self.columns), dtype=object)
        for place, name in enumerate(self.columns):
            kinds = {type(row[place]) for row in self.rows}
            if kinds <= {float, type(None)}:
                frame[name] = frame[name].astype(float)
            elif not kinds >= {int, type(None)}:  # the year 2030 would become 2030.0
                frame[name] = frame[name].infer_objects()
        return frame

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Returns the text. A file gets a byte-order mark, by which spreadsheets know UTF-8."""
        text = "".join(",".join(map(_csv_cell, row)) + "\r\n" for row in [self.columns, *self.rows])
        if path is not None:
            Path(path).write_bytes(text.encode("utf-8-sig", errors="replace"))
        return text

    def __repr__(self) -> str:
        lines = [list(map(_shown_cell, row)) for row in [self.columns, *self.rows[:_SHOWN_ROWS]]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        hidden = len(self.rows) - _SHOWN_ROWS
        return "\n".join([*shown, f"and {hidden:,} more rows"] if hidden > 0 else shown)


def of_variables(leading: Sequence[str], entries: Iterable[tuple[tuple[Any, ...], Label, float]]) -> Table:
    """Each entry has its cells under `leading`. Then come its variable, a column for each index set, and its value."""
    listed = list(entries)
    taken = [*leading, "variable", "value"]
    headings = {sets: _headings(sets, taken) for sets in dict.fromkeys(label.dimensions for _, label, _ in listed)}
    indices = list(dict.fromkeys(heading for own in headings.values() for heading in own))
    rows = []
    for cells, label, value in listed:
        index = dict(zip(headings[label.dimensions], label.index, strict=True))
        rows.append((*cells, label.variable, *map(index.get, indices), value))
    return Table([*leading, "variable", *indices, "value"], rows)


def _headings(sets: Sequence[str | None], taken: Sequence[str]) -> list[str]:
    """A set with no name is `index`, and a name that is in use gets a number, as in plant and plant_2."""
    headings: list[str] = []
    for name in (each or "index" for each in sets):
        heading, number = name, 1
        while heading in taken or heading in headings:
            number += 1
            heading = f"{name}_{number}"
        headings.append(heading)
    return headings


def _csv_cell(cell: Any) -> str:
    if cell is None or isinstance(cell, Real):
        return "" if cell is None else str(cell)
    text = str(cell).replace('"', '""')
    return f'"\'{text}"' if _MISREAD.match(text) else f'"{text}"'


def _shown_cell(cell: Any) -> str:
    return "" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
