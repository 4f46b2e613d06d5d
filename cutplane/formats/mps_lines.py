"""Split an MPS file into its sections' lines, and a line into its fields."""

import re
from collections.abc import Callable, Container, Iterator

from cutplane.formats import draft
from cutplane.formats.draft import SENSES, LineError

Splitter = Callable[[str], list[str]]

ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "DMATRIX"), draft.QUADRATIC),
    **dict.fromkeys(("SOS", "SETS"), draft.SOS),
    **dict.fromkeys(("PWLOBJ", "PWLNAM", "PWLCON"), draft.PIECEWISE),
    "CSECTION": "conic constraints are not supported; leave them out, and serve them through an oracle",
    "INDICATORS": draft.INDICATORS,
    "GENCONS": draft.GENERAL,
    "SCENARIOS": draft.SCENARIOS,
}
_SETTINGS = ("OBJSENSE", "OBJSENS", "OBJNAME")
_HEADINGS = {*_SETTINGS, *ROW_SECTIONS, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA", *UNSUPPORTED}
_REMARK = re.compile(r"(?<=\s)(?:\$\S*|\*(?!\S))")
# Fields begin in the columns 2, 5, 15, 25, 40 and 50. A number may be wider than its field.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (?:(.{14}) (.{8})  )? *(\S*) *")
_FIXED_WIDTH = 61


def data_lines(text: str) -> Iterator[tuple[int, str, str]]:
    """The number, section and text of each line of data. A setting's value may be on its heading's line."""
    section, number = "NAME", 0
    lines = enumerate(text.rstrip().split("\n"), start=1)
    for number, line in lines:
        words = line.split()
        if not words or line[0] == "*" or words[0] == "$" or (words[0][0] == "*" and section != "COLUMNS"):
            continue
        keyword = words[0].upper()
        if keyword == "ENDATA" and _is_heading(line, section):
            _check_rest(lines)
            return
        if keyword in _HEADINGS and _is_heading(line, section):
            section = keyword
            if keyword in _SETTINGS:
                yield number, section, line.strip()[len(keyword) :]
        elif keyword == "NAME" and section in ("NAME", *_SETTINGS):
            section = keyword
        elif section != "NAME":
            yield number, section, line
        elif re.match(r"OBJ\w*\s*(MAX|MIN|$)", line.strip(), re.IGNORECASE) or keyword.lower() in SENSES:
            raise LineError(number, f"{line.strip()[:40]!r} is not understood; a sense is written as OBJSENSE MAX")
    raise LineError(number, "the file does not end with ENDATA, so it may have been cut short")


def _is_heading(line: str, section: str) -> bool:
    """Of a line that begins with a keyword. Indentation is often lost or added, and data can begin with one too."""
    words = without_remark(line, ()).split()
    if len(words) == 1 or section == "NAME" or (len(words) == 2 and words[0].upper() in _SETTINGS):
        return True
    return not line[0].isspace() and (len(words) == 2 or words[0] == "CSECTION")


def _check_rest(lines: Iterator[tuple[int, str]]) -> None:
    """Some writers put a quadratic objective after the first ENDATA."""
    for number, line in lines:
        keyword = next(iter(line.upper().split()), "")
        if keyword in _HEADINGS - {"ENDATA"}:
            raise LineError(number, UNSUPPORTED.get(keyword, f"{keyword} comes after ENDATA; move ENDATA to the end"))


def without_remark(line: str, names: Container[str]) -> str:
    """A remark follows the data, and begins with $ or a lone *. But a name may begin with $ too."""
    if "$" in line or "*" in line:
        for remark in _REMARK.finditer(line):
            data = line[: remark.start()]
            if remark[0] not in names and (len(data.split()) > 1 or (len(remark[0]) == 1 and data.strip())):
                return data
    return line


def _split_fixed(line: str) -> list[str]:
    """No fields, if the line strays from the format's columns."""
    fields = _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))
    return [field.strip() for field in fields.groups("") if field.strip()] if fields else []


def _split_at_gaps(line: str) -> list[str]:
    """CPLEX keeps the spaces in a name of any length, and puts at least two between fields."""
    kind = re.match(r" (\w\w) (?=\S)", line)
    return [kind[1], *_split_at_gaps(line[kind.end() :])] if kind else re.split(r"\s{2,}|\t", line.strip())


SPLITTERS: tuple[Splitter, ...] = (str.split, _split_fixed, _split_at_gaps)
