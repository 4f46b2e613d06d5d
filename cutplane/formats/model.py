"""Read a linear model from an MPS or LP file."""

import gzip
import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutplane.errors import DocumentError
from cutplane.formats.draft import Draft, LineError, Sense
from cutplane.formats.files import read_bytes
from cutplane.formats.lp import read_lp
from cutplane.formats.lp_sections import opens_like_lp
from cutplane.formats.mps import MpsDraft, read_mps
from cutplane.protocol.documents import read_text

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

LONGEST_NAME = 200  # that a job accepts
_FIRST_LINE = re.compile(r"^[ \t]*[^\\\s].*", re.MULTILINE)  # that is not an LP file's comment
_ROWS = re.compile(r"^[ \t]*ROWS(?!\S)", re.MULTILINE | re.IGNORECASE)
# As pasted from a web page, or saved under DOS.
_PLAIN_CHARACTERS = {"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-", "\r\n": "\n", "\r": "\n", "\x1a": ""}


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Optimise cost·x + constant, with row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper.

    A's entries are listed row by row: values[k] is in row rows[k] and column columns[k].
    """

    sense: Sense
    cost: Array
    constant: float
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]
    row_lower: Array
    row_upper: Array
    rows: Indices
    columns: Indices
    values: Array
    row_names: list[str]
    column_names: list[str]
    mps_text: str | None
    notes: list[str]

    def problem(self, row_count: int, column_count: int, *, keep_integers: bool) -> dict[str, Any]:
        """A job's problem, from so many of the first rows and columns. Those rows must use no other column."""
        starts = np.searchsorted(self.rows, np.arange(row_count + 1))
        sides = zip(_or_none(self.row_lower[:row_count]), _or_none(self.row_upper[:row_count]), strict=True)
        problem = {
            "dimension": column_count,
            "sense": self.sense,
            "objective": self.cost[:column_count].tolist(),
            "constant": self.constant,
            "lower": _or_none(self.lower[:column_count]),
            "upper": _or_none(self.upper[:column_count]),
            "constraints": [
                {"a": self._row(slice(starts[row], starts[row + 1])), "lower": lower, "upper": upper}
                for row, (lower, upper) in enumerate(sides)
            ],
        }
        if _can_name_variables(names := self.column_names[:column_count]):
            problem["names"] = names
        if keep_integers and self.integer[:column_count].any():
            problem["integer"] = np.flatnonzero(self.integer[:column_count]).tolist()
        return problem

    def _row(self, entries: slice) -> dict[str, Any]:
        return {"indices": self.columns[entries].tolist(), "values": self.values[entries].tolist()}


def with_row_names(problem: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """`names` begins with those of the problem's constraints, by which a job then reports their duals."""
    pairs = zip(problem["constraints"], names, strict=False)
    return problem | {"constraints": [row | {"name": name[:LONGEST_NAME]} for row, name in pairs]}


def read_model(path: Path) -> LinearModel:
    return read_with_draft(path)[0]


def read_with_draft(path: Path) -> tuple[LinearModel, Draft]:
    text = read_model_text(path)
    try:
        draft = read_mps(text) if _is_mps(text) else read_lp(text)
        return _as_arrays(draft, text), draft
    except DocumentError as error:
        raise DocumentError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


def read_model_text(path: Path) -> str:
    """The file's text with plain spaces and line ends, however it was saved."""
    raw = read_bytes(path)
    try:
        text = _decoded(_unzipped(raw))
    except DocumentError as error:
        raise DocumentError(f"{path}: {error}") from None
    for saved, plain in _PLAIN_CHARACTERS.items():
        text = text.replace(saved, plain)
    if not text.strip():
        raise DocumentError(f"{path}: the file is empty")
    return text


def _unzipped(raw: bytes) -> bytes:
    try:
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error):
        raise DocumentError("the gzip archive is damaged") from None


def _decoded(raw: bytes) -> str:
    """Only names and comments can hold a code page's own letters, so which page it is changes no number."""
    try:
        return read_text(raw)
    except DocumentError:
        if b"\0" in raw:
            raise
        return raw.decode("latin-1")


def _is_mps(text: str) -> bool:
    """An LP file may have a variable called `rows`."""
    opening = _FIRST_LINE.search(text)
    return bool(_ROWS.search(text)) and not (opening and opens_like_lp(opening[0]))


def _as_arrays(draft: Draft, text: str) -> LinearModel:
    if not draft.columns:
        raise DocumentError("it has no variables")
    sense, names, columns = draft.sense or "minimize", list(draft.columns), draft.columns.values()
    source = "as the file says" if draft.sense else "since the file states no sense"
    notes = [f"the sense was read as {sense}, {source}", *draft.notes]
    if not _can_name_variables(names):
        notes.append(f"the variables' names are left out, since one is over {LONGEST_NAME} characters")
    entries = [sorted(entry for entry in row.entries.items() if entry[1]) for row in draft.rows]
    return LinearModel(
        sense=sense,
        cost=np.array([draft.objective.entries.get(index, 0.0) for index in range(len(names))]),
        constant=draft.constant,
        lower=np.array([column.lower for column in columns]),
        upper=np.array([column.upper for column in columns]),
        integer=np.array([column.integer for column in columns]),
        row_lower=np.array([row.lower for row in draft.rows]),
        row_upper=np.array([row.upper for row in draft.rows]),
        rows=np.repeat(np.arange(len(entries)), [len(own) for own in entries]),
        columns=np.array([index for own in entries for index, _ in own], dtype=np.intp),
        values=np.array([value for own in entries for _, value in own]),
        row_names=[row.name for row in draft.rows],
        column_names=names,
        mps_text=text if isinstance(draft, MpsDraft) else None,
        notes=notes,
    )


def _can_name_variables(names: list[str]) -> bool:
    return all(len(name) <= LONGEST_NAME for name in names)


def _or_none(bounds: Array) -> list[float | None]:
    return [None if math.isinf(bound) else bound for bound in bounds.tolist()]
