"""Read a linear model from an MPS or LP file, through HiGHS."""

import gzip
import math
import re
import tempfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import NDArray

from cutplane.errors import DocumentError
from cutplane.formats.files import read_bytes
from cutplane.formats.mps import clean_mps
from cutplane.protocol.documents import read_text

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

LONGEST_NAME = 200  # that a job accepts
_MPS_SECTION = re.compile(r"^[ \t]*ROWS[ \t]*$", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Optimise cost·x + constant, with row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper.

    A's entries are listed row by row: values[k] is in row rows[k] and column columns[k].
    """

    sense: Literal["minimize", "maximize"]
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


def read_model(path: Path) -> LinearModel:
    text = read_model_text(path)
    try:
        if not _MPS_SECTION.search(text):
            return _as_arrays(*_read_with_highs(text, "lp"), states_sense=True, mps_text=None)
        mps = clean_mps(text)
        return _as_arrays(*_read_with_highs(mps.text, "mps"), states_sense=mps.states_sense, mps_text=mps.text)
    except DocumentError as error:
        raise DocumentError(f"{path}: {error}") from None


def read_model_text(path: Path) -> str:
    """The file's text with plain spaces and line ends, however it was saved."""
    raw = read_bytes(path)
    try:
        text = re.sub(r"\r\n?", "\n", _decoded(_unzipped(raw)))
    except DocumentError as error:
        raise DocumentError(f"{path}: {error}") from None
    if not text.strip():
        raise DocumentError(f"{path}: the file is empty")
    return text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page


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


def _read_with_highs(text: str, suffix: str) -> tuple[Any, list[str]]:
    """HiGHS reads only plain UTF-8 from a file with the right suffix, so it gets a clean copy."""
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, f"model.{suffix}"), Path(folder, "log")
        copy.write_text(text + "\n", encoding="utf-8")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")
        complaints = re.findall(r"^(?:ERROR|WARNING):\s*(.*)", log.read_text(errors="replace"), re.MULTILINE)
    if status == highspy.HighsStatus.kError or highs.getNumCol() == 0:
        causes = "; ".join(complaints[:3]).replace(str(copy), "it") or "it has no variables"
        raise DocumentError(f"HiGHS can't read it as an {suffix.upper()} file: {causes}")
    # HiGHS would carry on with another problem than the one written. Entries below 1e-12 are let go.
    if dropped := [complaint for complaint in complaints if "ignored" in complaint and "1e-12" not in complaint]:
        raise DocumentError(f"part of it would be lost, so mend that first. HiGHS says: {dropped[0]}")
    return highs.getModel(), complaints


def _as_arrays(model: Any, complaints: list[str], *, states_sense: bool, mps_text: str | None) -> LinearModel:
    lp, kinds = model.lp_, list(model.lp_.integrality_) or [highspy.HighsVarType.kContinuous] * model.lp_.num_col_
    if model.hessian_.dim_:
        raise DocumentError("its objective is quadratic; leave that term out, and serve it as a subgradient oracle")
    if set(kinds) - {highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger}:
        raise DocumentError("it has semi-continuous variables, which are not convex")
    sense: Literal["minimize", "maximize"] = "maximize" if lp.sense_ == highspy.ObjSense.kMaximize else "minimize"
    source = "as the file says" if states_sense else "since the file states no sense"
    notes = [f"the sense was read as {sense}, {source}"]
    if not _can_name_variables(lp.col_names_):
        notes.append(f"the variables' names are left out, since one is repeated or over {LONGEST_NAME} characters")
    rows = np.array(lp.a_matrix_.index_, dtype=np.intp)
    columns = np.repeat(np.arange(lp.num_col_), np.diff(lp.a_matrix_.start_))
    by_row = np.argsort(rows, kind="stable")
    return LinearModel(
        sense=sense,
        cost=np.array(lp.col_cost_),
        constant=lp.offset_,
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=np.array([kind == highspy.HighsVarType.kInteger for kind in kinds]),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        rows=rows[by_row],
        columns=columns[by_row],
        values=np.array(lp.a_matrix_.value_)[by_row],
        row_names=list(lp.row_names_),
        column_names=list(lp.col_names_),
        mps_text=mps_text,
        notes=notes + [f"HiGHS warns: {complaint}" for complaint in complaints[:5]],
    )


def _can_name_variables(names: list[str]) -> bool:
    return 0 < len(set(names)) == len(names) and all(0 < len(name) <= LONGEST_NAME for name in names)


def _or_none(bounds: Array) -> list[float | None]:
    return [None if math.isinf(bound) else bound for bound in bounds.tolist()]
