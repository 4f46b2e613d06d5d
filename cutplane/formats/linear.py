"""Take a problem's linear part from an MPS or LP file, through HiGHS."""

import gzip
import math
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import highspy
from scipy.sparse import csc_array

from cutplane.arrays import constraints
from cutplane.documents import read_text
from cutplane.errors import DocumentError
from cutplane.formats.files import read_bytes
from cutplane.formats.mps import clean_mps

_MPS_SECTION = re.compile(r"^[ \t]*ROWS[ \t]*$", re.MULTILINE | re.IGNORECASE)


class LinearPart(NamedTuple):
    problem: dict[str, Any]
    notes: list[str]

    def under(self, own: dict[str, Any]) -> dict[str, Any]:
        """The job's own fields win, and its constraints follow the file's."""
        own = {name: value for name, value in own.items() if value is not None or name in ("lower", "upper")}
        if isinstance(own.get("constraints"), list):
            own["constraints"] = self.problem["constraints"] + own["constraints"]
        return self.problem | own


def read_linear(path: Path) -> LinearPart:
    raw = read_bytes(path)
    try:
        text = "\n".join(re.split(r"\r\n?|\n", _decoded(_unzipped(raw))))
        text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
        if not _MPS_SECTION.search(text):
            return _linear_part(*_read_model(text, "lp"), states_sense=True)
        mps = clean_mps(text)
        return _linear_part(*_read_model(mps.text, "mps"), states_sense=mps.states_sense)
    except DocumentError as error:
        raise DocumentError(f"{path}: {error}") from None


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


def _read_model(text: str, suffix: str) -> tuple[Any, list[str]]:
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


def _linear_part(model: Any, complaints: list[str], *, states_sense: bool) -> LinearPart:
    lp, kinds = model.lp_, set(model.lp_.integrality_)
    if model.hessian_.dim_:
        raise DocumentError("its objective is quadratic; leave that term out, and serve it as a subgradient oracle")
    if kinds - {highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger}:
        raise DocumentError("it has semi-continuous variables, which are not convex")
    columns, names = lp.a_matrix_, list(lp.col_names_)
    matrix = csc_array((columns.value_, columns.index_, columns.start_), shape=(lp.num_row_, lp.num_col_))
    problem = {
        "dimension": lp.num_col_,
        "sense": "maximize" if lp.sense_ == highspy.ObjSense.kMaximize else "minimize",
        "objective": list(map(float, lp.col_cost_)),
        "constant": lp.offset_,
        "lower": [None if side == -math.inf else side for side in lp.col_lower_],
        "upper": [None if side == math.inf else side for side in lp.col_upper_],
        "constraints": constraints(matrix, lp.row_lower_, lp.row_upper_),
    }
    notes = [f"oracles see the {len(names)} variables in the order {', '.join(names[:8])}{', …' * (len(names) > 8)}"]
    source = "as the file says" if states_sense else "since the file states no sense"
    notes.append(f"the sense was read as {problem['sense']}, {source}")
    if highspy.HighsVarType.kInteger in kinds:
        notes.append("integer variables are relaxed to continuous ones")
    return LinearPart(problem, notes + [f"HiGHS warns: {complaint}" for complaint in complaints[:5]])
