"""Rewrite the parts of an MPS file that HiGHS would misread or refuse.

Writers state the sense in three ways, and HiGHS silently minimises for two of them. It also takes the first N row as
the objective whatever OBJNAME says, and reads a name on a section's own line as data.
"""

import re
from typing import NamedTuple

from cutplane.errors import DocumentError

_SENSE_COMMENT = re.compile(r"\*\s*SENSE\s*:\s*(\w+)\s*", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.]+([eEdD][-+]?\d+)?")
_NAME = re.compile(r"(?!inf(inity)?$)[a-z]", re.IGNORECASE)
_SENSES = {
    **dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE", "MAXIMUM"), "MAX"),
    **dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE", "MINIMUM"), "MIN"),
}
_SETTINGS = {"OBJSENSE": "OBJSENSE", "OBJSENS": "OBJSENSE", "OBJNAME": "OBJNAME"}
_NAMED_SECTIONS = ("RHS", "RANGES", "BOUNDS")
# HiGHS takes any line that begins with one of these for a heading, and skips the entries on it.
_RESERVED_NAMES = ("NAME", "OBJSENSE")


class CleanMps(NamedTuple):
    text: str
    states_sense: bool


def clean_mps(text: str) -> CleanMps:
    lines, settings = _take_settings(text.split("\n"))
    lines = _without_repeated_sides([_without_set_name(line) for line in lines])
    _refuse_reserved_names(lines)
    _refuse_missing_values(lines)
    if "OBJNAME" in settings:
        lines = _with_objective_first(lines, settings["OBJNAME"])
    # A section outranks a comment: a writer that adds one has taken care of the objective's sign.
    stated = settings.get("OBJSENSE") or settings.get("*SENSE")
    if stated and stated.upper() not in _SENSES:
        raise DocumentError(f"its sense is {stated[:60]!r}; write MAX or MIN")
    if stated:
        lines.insert(_heading(lines, "ROWS"), f"OBJSENSE\n    {_SENSES[stated.upper()]}")
    return CleanMps("\n".join(lines), bool(stated))


def _take_settings(lines: list[str]) -> tuple[list[str], dict[str, str]]:
    """The other lines, and the value of each setting, which is on its heading's line or on the next."""
    kept: list[str] = []
    settings: dict[str, str] = {}
    awaited = None
    for line in lines:
        words = line.split()
        if comment := _SENSE_COMMENT.fullmatch(line):
            settings["*SENSE"] = comment[1]
        elif not words or line.startswith("*"):
            kept.append(line)
        elif awaited:
            settings[awaited], awaited = line.strip(), None
        elif words[0].upper() in _SETTINGS and len(words) == 1:
            awaited = _SETTINGS[words[0].upper()]
        elif words[0].upper() in _SETTINGS and len(words) == 2:
            settings[_SETTINGS[words[0].upper()]] = words[1]
        else:
            kept.append(line)
    return kept, settings


def _without_set_name(line: str) -> str:
    """`RHS RIGHT` is a heading. An entry of a set that is called RHS has a row and a number after it."""
    words = line.split()
    return words[0] if len(words) == 2 and words[0].upper() in _NAMED_SECTIONS and not line[0].isspace() else line


def _without_repeated_sides(lines: list[str]) -> list[str]:
    """A line of the RHS section that only repeats another changes nothing, but HiGHS would report it as lost."""
    kept, seen, in_rhs = [], set(), False
    for line in lines:
        words = tuple(line.split())
        if len(words) == 1 and not line.startswith("*"):
            in_rhs = words[0].upper() == "RHS"
        if in_rhs and words in seen:
            continue
        if in_rhs:
            seen.add(words)
        kept.append(line)
    return kept


def _refuse_reserved_names(lines: list[str]) -> None:
    for words in map(str.split, lines[_heading(lines, "ROWS") :]):
        if len(words) > 2 and words[0].upper() in _RESERVED_NAMES:
            raise DocumentError(f"HiGHS would skip the entries of {words[0]!r}, since that is a keyword; rename it")


def _refuse_missing_values(lines: list[str]) -> None:
    """HiGHS skips a line's second row if its number is missing, as on a line that was cut short."""
    for words in map(str.split, lines[_heading(lines, "ROWS") :]):
        if len(words) == 4 and words[0][0] != "*" and _NUMBER.fullmatch(words[2]) and _NAME.match(words[3]):
            raise DocumentError(f"the line {' '.join(words)[:80]!r} has no number after {words[3][:40]}")


def _with_objective_first(lines: list[str], name: str) -> list[str]:
    first_row = _heading(lines, "ROWS") + 1
    for position in range(first_row, len(lines)):
        if lines[position].split(None, 1)[:1] == ["N"] and lines[position].split(None, 1)[-1].strip() == name:
            return [*lines[:first_row], lines[position], *lines[first_row:position], *lines[position + 1 :]]
    raise DocumentError(f"OBJNAME is {name[:60]!r}, but ROWS has no N row of that name")


def _heading(lines: list[str], name: str) -> int:
    for position, line in enumerate(lines):
        if line.strip().upper() == name:
            return position
    raise DocumentError(f"{name} was read as the value of the OBJSENSE or OBJNAME before it; give that its value")
