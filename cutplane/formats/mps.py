"""Read an MPS file, in free or fixed format. Each field is either used or refused."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from cutplane.formats import draft
from cutplane.formats.draft import SENSES, Draft, LineError, Row, as_limit, is_unreachable, listed
from cutplane.formats.mps_lines import ROW_SECTIONS, SPLITTERS, UNSUPPORTED, Splitter, data_lines, without_remark
from cutplane.formats.mps_writing import plain_lines

NUMBER = re.compile(r"[-+]?(\d++\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_PULP_SENSE = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t]*:[ \t]*(\w+)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_GLPK_HEADER = re.compile(r"^\* Non-zeros:.*\n\* Format: +(Fixed|Free) MPS", re.MULTILINE)
_RANKED_OBJECTIVE = re.compile(rf"\s*N\s+\S+(\s+{NUMBER.pattern}){{4}}\s*")  # a priority, a weight and two tolerances
_MARKER = re.compile(r"""\s*+(?:\S++\s++){0,2}['"]MARKER['"]\s+['"]?(\w+)['"]?\s*""", re.IGNORECASE)

# What each kind of bound sets. None stands for the number on its line.
BOUND_KINDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "LI": {"lower": None},
    "UP": {"upper": None},
    "UI": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "BV": {},
}


@dataclass
class MpsDraft(Draft):
    """With what the file states beyond the model, which SMPS files refer to."""

    kinds: dict[str, str] = field(default_factory=dict)  # N, L, G or E for every row, in the file's order
    right_sides: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    sets: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # the names in RHS, RANGES and BOUNDS


def read_mps(text: str) -> MpsDraft:
    return draft.read_in_any_style(lambda split: _Reader(split).read(text), SPLITTERS).finish(text)


def as_float(word: str) -> float:
    """Fortran writes 1.5D3."""
    return float(word.lower().replace("d", "e"))


class _Reader:
    def __init__(self, split: Splitter) -> None:
        self._split = split
        self._model = MpsDraft()
        self._rows: dict[str, Row] = {}
        self._names: set[str] = set()  # of rows and columns
        self._bounds: dict[str, dict[str, float]] = defaultdict(dict)  # only those that are stated
        self._binaries: set[str] = set()
        self._settings: dict[str, tuple[int, str]] = {}  # each with its line
        self._line, self._text = 0, ""
        self._column_name, self._between_markers = "", False

    def read(self, text: str) -> Self:
        for self._line, section, self._text in data_lines(text):
            self._read_line(section)
        return self

    def finish(self, text: str) -> MpsDraft:
        for name, (line, value) in self._settings.items():
            if not value:
                raise LineError(line, f"{name} has no value; give it one on its own line or the next")
        self._set_sense(text)
        self._set_objective(by_glpk=bool(_GLPK_HEADER.search(text)))
        self._set_bounds()
        for section, names in self._model.sets.items():
            if len(names) > 1:
                self._model.notes.append(f"the sets {listed(sorted(names))} of {section} are all applied")
        return self._model

    def _read_line(self, section: str) -> None:
        if section in UNSUPPORTED:
            raise self._error(UNSUPPORTED[section])
        text = without_remark(self._text, self._names)
        fields = self._split(text)
        if section.startswith("OBJ"):
            self._read_setting("OBJNAME" if section == "OBJNAME" else "OBJSENSE", text.strip())
        elif not text[0].isspace() and len(text.split()) == 1:
            raise self._error(f"the section {text.strip()[:40]} is not supported")
        elif text.lstrip().startswith("*") and not self._is_starred_column(fields):
            return
        elif section == "COLUMNS" and (marker := _MARKER.fullmatch(text)):
            self._read_marker(marker[1].upper())
        elif section == "COLUMNS":
            self._read_column(fields)
        elif section in ROW_SECTIONS:
            self._read_row(section, fields)
        elif section == "BOUNDS":
            self._read_bound(fields)
        else:
            self._read_sides(section, fields)

    def _read_setting(self, name: str, value: str) -> None:
        """A heading with nothing after it gives an empty value, which the next line replaces."""
        if not self._settings.get(name, (0, ""))[1]:
            self._settings[name] = self._line, value
        elif value not in ("", self._settings[name][1]):
            raise self._error(f"{name} already has a value, so {value[:40]!r} is not understood")

    def _read_row(self, section: str, fields: list[str]) -> None:
        """kind row"""
        if _RANKED_OBJECTIVE.fullmatch(self._text):
            raise self._error(draft.OBJECTIVES)
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise self._unexpected("N, L, G or E, and a row's name")
        kind, name = fields[0].upper(), fields[1]
        if name in self._rows:
            raise self._error(f"the row's name {name[:40]!r} is used twice; give each row its own")
        self._rows[name], self._model.kinds[name] = Row(name), kind
        self._names.add(name)
        if kind != "N":
            self._model.rows.append(self._rows[name])
            self._set_sides(self._rows[name])
        if section == "USERCUTS" and draft.USER_CUTS_NOTE not in self._model.notes:
            self._model.notes.append(draft.USER_CUTS_NOTE)

    def _read_marker(self, kind: str) -> None:
        if kind.startswith("SOS") or self._text.split()[0] in ("S1", "S2"):
            raise self._error(draft.SOS)
        if kind != (expected := "INTEND" if self._between_markers else "INTORG"):
            raise self._unexpected(f"the marker '{expected}'")
        self._between_markers = kind == "INTORG"

    def _read_column(self, fields: list[str]) -> None:
        """column row value [row value]. In fixed format, a blank name repeats the one before."""
        if len(fields) % 2:
            self._column_name, *fields = fields
        elif self._text[:12].strip() or not self._column_name:
            raise self._unexpected("a column, and then one or two rows, each with a number")
        column = self._model.column(self._column_name)
        column.integer |= self._between_markers
        self._names.add(self._column_name)
        for row, word in self._pairs(fields):
            if column.index in row.entries:
                raise self._error(f"the column {self._column_name[:40]} has a second entry in the row {row.name[:40]}")
            row.entries[column.index] = self._number(word)

    def _is_starred_column(self, fields: list[str]) -> bool:
        """An indented * begins a comment, unless it begins the name in an entry."""
        if len(fields) not in (3, 5) or fields[1] not in self._rows or not NUMBER.fullmatch(fields[2]):
            return False
        if fields[0].strip("*") and fields[0] not in self._model.columns:
            if fields[0].lstrip("* ") in self._model.columns:
                raise draft.AmbiguityError(self._line, "this may be a comment or a column; put a comment's * first")
            self._model.notes.append(f"{fields[0][:40]} on line {self._line} is read as a column, not as a comment")
        return bool(fields[0].strip("*"))

    def _read_sides(self, section: str, fields: list[str]) -> None:
        """[set] row value [row value], in RHS or RANGES."""
        if len(fields) % 2:
            self._model.sets[section].add(fields.pop(0))
        elif fields and fields[0] not in self._rows and fields[1] in self._rows:
            raise self._unexpected("a set's name, and then one or two rows, each with a number")
        stated = self._model.right_sides if section == "RHS" else self._model.ranges
        for row, word in self._pairs(fields):
            is_free = self._model.kinds[row.name] == "N"
            if is_free and section == "RANGES":
                raise self._error(f"{row.name[:40]} is an N row, which can't have a range")
            value = self._number(word) if is_free else self._limit(word)
            if stated.setdefault(row.name, value) != value:
                raise self._error(f"the row {row.name[:40]} already has another value in {section}; keep one")
            self._set_sides(row)
            if is_unreachable(row):
                raise self._error(f"no point can meet the row {row.name[:40]}, since its right side is infinite")

    def _set_sides(self, row: Row) -> None:
        """From its right side and its range, which may come in either order."""
        kind, side = self._model.kinds[row.name], self._model.right_sides.get(row.name, 0.0)
        width = self._model.ranges.get(row.name, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            row.lower, row.upper = (side - abs(width) if math.isfinite(width) else -math.inf), side
        elif kind != "N":
            row.lower, row.upper = side, (side + abs(width) if math.isfinite(width) else math.inf)

    def _read_bound(self, fields: list[str]) -> None:
        """kind [set] column [value]"""
        kind = fields.pop(0).upper() if fields else ""
        if kind in ("SC", "SI"):
            raise self._error(draft.SEMI_CONTINUOUS)
        if kind not in BOUND_KINDS:
            raise self._unexpected(f"a kind of bound ({', '.join(BOUND_KINDS)})")
        needs_value = None in BOUND_KINDS[kind].values()
        # Some writers give a number where none is needed.
        has_spare_value = len(fields) > 1 and (len(fields) > 2 or fields[1] not in self._model.columns)
        has_value = bool(fields) and (needs_value or has_spare_value) and _is_limit(fields[-1])
        value = self._limit(fields.pop()) if has_value else 0.0
        if len(fields) not in (1, 2) or (needs_value and not has_value):
            raise self._unexpected(f"{kind}, perhaps a set's name, a column" + " and a number" * needs_value)
        name = fields.pop()
        if name not in self._model.columns:
            raise self._error(f"this bound is on {name[:40]!r}, but COLUMNS has no column of that name")
        self._model.sets["BOUNDS"].update(fields)
        self._apply_bound(kind, name, value)

    def _apply_bound(self, kind: str, name: str, value: float) -> None:
        column, stated = self._model.columns[name], self._bounds[name]
        for side, fixed in BOUND_KINDS[kind].items():
            limit = value if fixed is None else fixed
            if math.isfinite(stated.get(side, math.inf)) and stated[side] != limit:
                raise self._error(f"the column {name[:40]} already has another {side} bound; keep one")
            stated[side] = limit
        column.lower, column.upper = stated.get("lower", 0.0), stated.get("upper", math.inf)
        column.integer |= kind in ("LI", "UI")
        if kind == "BV":
            self._binaries.add(name)
        if is_unreachable(column):
            raise self._error(f"no value of {name[:40]} can meet this infinite bound")

    def _set_bounds(self) -> None:
        opened = []
        for name, column in self._model.columns.items():
            if name in self._binaries or (column.integer and name not in self._bounds):
                column.make_binary()
            elif column.upper < 0 and "lower" not in self._bounds[name]:
                column.lower = -math.inf
                opened.append(name)
        if opened:
            self._model.notes.append(f"a negative upper bound with no lower one leaves {listed(opened)} open below")

    def _set_sense(self, text: str) -> None:
        """A section outranks a comment: a writer that adds one has taken care of the objective's sign."""
        if comment := _PULP_SENSE.search(text):
            self._settings.setdefault("OBJSENSE", (text.count("\n", 0, comment.start()) + 1, comment[1]))
        if "OBJSENSE" in self._settings:
            line, word = self._settings["OBJSENSE"]
            if word.lower() not in SENSES:
                raise LineError(line, f"its sense is {word[:40]!r}; write MAX or MIN")
            self._model.sense = SENSES[word.lower()]

    def _set_objective(self, by_glpk: bool) -> None:
        model = self._model
        free = [name for name, kind in model.kinds.items() if kind == "N"]
        line, name = self._settings.get("OBJNAME", (0, next(iter(free), "")))
        if name and name not in free:
            raise LineError(line, f"OBJNAME is {name[:40]!r}, but ROWS has no N row of that name")
        model.objective = self._rows.get(name, model.objective)
        model.constant = -model.right_sides[name] if name in model.right_sides else 0.0
        if others := [other for other in free if other != name]:
            model.notes.append(f"the objective is {name}, and the other N rows are left out: {listed(others)}")
        if by_glpk and model.constant:
            model.notes.append(f"the objective's constant is {model.constant:g}; GLPK alone gives it the other sign")

    def _pairs(self, fields: list[str]) -> Iterator[tuple[Row, str]]:
        if not fields:
            raise self._unexpected("one or two rows, each with a number")
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if name not in self._rows:
                raise self._error(f"ROWS has no row named {name[:40]!r}")
            yield self._rows[name], word

    def _number(self, word: str) -> float:
        if not (NUMBER.fullmatch(word) and math.isfinite(value := as_float(word))):
            raise self._error(f"{word[:40]!r} is not a finite number; write one such as -1.5 or 2e3")
        return value

    def _limit(self, word: str) -> float:
        return as_limit(as_float(word) if _is_limit(word) else self._number(word))

    def _unexpected(self, expected: str) -> LineError:
        return self._error(f"expected {expected}, but found {' '.join(self._text.split())[:80]!r}")

    def _error(self, message: str) -> LineError:
        return LineError(self._line, message)


def _is_limit(word: str) -> bool:
    return bool(NUMBER.fullmatch(word) or _INFINITY.fullmatch(word))


class CleanMps(NamedTuple):
    text: str
    states_sense: bool


def clean_mps(text: str) -> CleanMps:
    """The same model in the plain free format that other readers agree on."""
    model = read_mps(text)
    return CleanMps("\n".join(plain_lines(model)), model.sense is not None)
