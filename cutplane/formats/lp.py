"""Read an LP file in CPLEX's format, with the additions of other writers. Each word is either used or refused."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator

from cutplane.formats import draft
from cutplane.formats.draft import SENSES, AmbiguityError, Column, Draft, LineError, Row, as_limit, listed
from cutplane.formats.lp_sections import Section, line_at, resembled_heading, split_sections
from cutplane.formats.lp_styles import LIMIT, NUMBER, PLAIN, RELATION, Style, styles_for

_SPACE = re.compile(r"\s*")
_LIMIT = re.compile(LIMIT)
_SIDE = re.compile(rf"({RELATION})\s*({LIMIT})")
_RANGE_START = re.compile(rf"({LIMIT})\s*({RELATION})(?=[^\n<>=:]*[^\W\d][^<>=:]*[<>=])")
_STRAY_WORDS = re.compile(r"[ \t]*[^\s<>=:][^\n<>=:]*$", re.MULTILINE)
_GLPK_CONSTANT = re.compile(rf"^\\\* constant term = (-?{NUMBER}) \*\\", re.MULTILINE)
_ARITHMETIC = re.compile(rf"\([^)]*|(.+)/{NUMBER}")
_UNSUPPORTED = {
    "->": draft.INDICATORS,
    r"(?i)\bS[12]\s*::": draft.SOS,
    r"(?<![^-+:\s])\[|\^|[^\d\s.]\s*\*": draft.QUADRATIC,
}


def read_lp(text: str) -> Draft:
    text = text.replace("≤", "<=").replace("≥", ">=")
    model = draft.read_in_any_style(lambda style: _Reader(text, style).read(), styles_for(text))
    if comment := _GLPK_CONSTANT.search(text):
        model.constant += float(comment[1])
        model.notes.append(f"the objective's constant, {comment[1]}, was read from GLPK's comment")
    return model


class _Reader:
    def __init__(self, text: str, style: Style, constants: Collection[str] = ()) -> None:
        self._constants = constants  # numbers that are known not to be names
        self._text, self._style = style.comment.sub("", text), style
        self._at = self._end = 0  # the part of the section that is still unread
        self._model = Draft()
        self._first_seen: dict[str, int] = {}  # each variable's position in the text
        self._certain: set[str] = set()  # words that have stood where only a name can
        self._bounded: dict[str, dict[str, int]] = {"lower": {}, "upper": {}}  # where each stated bound is
        self._binaries: list[Column] = []

    def read(self) -> Draft:
        sections = split_sections(self._text, self._style)
        for section in sections:
            self._read_section(section)
        if constants := self._lone_numbers():
            return _Reader(self._text, self._style, constants).read()
        for column in self._binaries:
            column.make_binary()
        self._check_names()
        self._check_negative_uppers()
        self._note_unused_variables()
        self._note_numbers()
        if any(kind == "cuts" and self._text[start:end].strip() for kind, _, start, end in sections):
            self._model.notes.append(draft.USER_CUTS_NOTE)
        return self._model

    def _read_section(self, section: Section) -> None:
        self._at, self._end = section.start, section.end
        if section.kind == "objective":
            self._model.sense = SENSES[section.heading.lower()]
            self._take(self._style.label)
            self._model.constant = self._read_terms(self._model.objective)
            if self._has_more():
                raise self._unexpected("+ or -, or the heading Subject To")
        while self._has_more():
            if section.kind == "bounds":
                self._read_bound()
            elif section.kind in ("integers", "binaries"):
                self._read_integer(section.kind == "binaries")
            else:
                self._read_constraint()

    def _read_terms(self, row: Row) -> float:
        """Add them to the row, and return the sum of those with no variable."""
        constant, is_first = 0.0, True
        while term := self._style.term.match(self._text, self._at, self._end):
            signs, number, name = term.groups()
            if not (number or name) or not (is_first or signs.strip()):
                break
            if number and name:
                self._certain.add(name)
            elif number and self._style.spaced and signs not in ("+", "-") and number not in self._constants:
                number, name = None, number
            self._at, is_first = term.end(), False
            value = float(number or 1) * (-1) ** signs.count("-")
            if math.isinf(value):
                raise self._error(f"{number[:40]} is too large a number", term.start(2))
            if name:
                index = self._column(name, term.start(3 if term[3] else 2)).index
                row.entries[index] = row.entries.get(index, 0.0) + value
            else:
                constant += value
        return constant

    def _read_constraint(self) -> None:
        """[label:] [number relation] terms relation number"""
        start, label = self._at, self._take(self._style.label)
        row = Row(label[1] if label else f"R{len(self._model.rows)}")
        opening = None if self._style.spaced else self._take(_RANGE_START)
        constant = self._read_terms(row)
        side = self._take(_SIDE)
        if not side:
            raise self._unexpected("+ or -, or a relation and a number, such as <= 4")
        if constant:
            raise self._error("a constant stands on the left of this constraint; move it to the right", start)
        limits = _limits(*side.groups()) | (self._limits_from_left(opening[1], opening[2], side[1]) if opening else {})
        row.lower, row.upper = limits.get("lower", -math.inf), limits.get("upper", math.inf)
        if draft.is_unreachable(row):
            raise self._error("no point can meet this constraint, since its right side is infinite")
        # They would otherwise be taken for the first terms of the next constraint.
        if _STRAY_WORDS.match(self._text, self._at, self._end):
            raise self._unexpected("the end of the line, since a constraint's right side is one number")
        self._model.rows.append(row)

    def _read_bound(self) -> None:
        """name free, name relation number, number relation name, or number relation name relation number"""
        bound = self._take(self._style.bound)
        if not bound:
            raise self._unexpected("a bound, such as 1 <= x <= 4, x <= 4 or x free")
        left, relation, middle, second_relation, right = bound.groups()
        name_is_first = not right and (not relation or self._is_name_first(left, relation, middle))
        name, numbers = (left, [middle]) if name_is_first else (middle, [left, right])
        if not (self._style.name.fullmatch(name) and all(_LIMIT.fullmatch(word) for word in numbers if word)):
            self._at = bound.start()
            raise self._unexpected("a bound on one variable, such as 1 <= x <= 4, x <= 4 or x free")
        if name_is_first:
            limits = _limits(relation, middle) if relation else {"lower": -math.inf, "upper": math.inf}
        else:
            limits = self._limits_from_left(left, relation, second_relation)
            limits |= _limits(second_relation, right) if right else {}
        column = self._column(name, bound.start())
        for side, limit in limits.items():
            setattr(column, side, limit)
            self._bounded[side][name] = bound.start()
        if draft.is_unreachable(column):
            raise self._error(f"no value of {name[:40]} can meet this infinite bound")
        self._certain.add(name)

    def _is_name_first(self, left: str, relation: str, right: str) -> bool:
        """In a bound with one relation. A name may look like a number, as `12` and `inf` do."""
        if not (_LIMIT.fullmatch(left) and _LIMIT.fullmatch(right)):
            return not _LIMIT.fullmatch(left)
        if left in self._model.columns and right in self._model.columns and relation == "<=":
            message = f"{left} and {right} are both variables, so this may bound either; rename them, or use MPS"
            raise AmbiguityError(line_at(self._text, self._at), message)
        return left in self._model.columns

    def _limits_from_left(self, number: str, relation: str, second_relation: str | None) -> dict[str, float]:
        if second_relation and {relation.strip("="), second_relation.strip("=")} not in ({"<"}, {">"}):
            raise self._error("the two relations must both be <= or both be >=")
        return _limits(relation.translate(str.maketrans("<>", "><")), number)

    def _read_integer(self, is_binary: bool) -> None:
        name = self._take(self._style.name)
        if not name:
            raise self._unexpected("a variable's name")
        if name[0] not in self._model.columns and (heading := resembled_heading(name[0])):
            raise self._error(f"{name[0]!r} is in no row; if it is meant as a heading, write {heading}")
        column = self._column(name[0], name.start())
        column.integer = True
        if is_binary:
            self._binaries.append(column)
        self._certain.add(name[0])

    def _lone_numbers(self) -> list[str]:
        """Those that were taken for names, but stand only in the objective. They are its constant."""
        in_rows = {index for row in self._model.rows for index in row.entries}
        unused = [name for name, column in self._model.columns.items() if column.index not in in_rows]
        return [name for name in unused if name not in self._certain and re.fullmatch(NUMBER, name)]

    def _check_names(self) -> None:
        """Refuse a name that may as well be arithmetic, as someone might write by hand."""
        for name in self._doubtful_words() if self._style.spaced else self._doubtful_names():
            message = f"{name[:40]!r} may be a name or arithmetic; write each term as in + 0.5 x, or rename it"
            raise AmbiguityError(line_at(self._text, self._first_seen[name]), message)

    def _doubtful_names(self) -> Iterator[str]:
        """Such as `(x`, or `x/2` beside the variable x."""
        for name in self._model.columns:
            if (match := _ARITHMETIC.fullmatch(name)) and (match[1] is None or match[1] in self._model.columns):
                yield name

    def _doubtful_words(self) -> Iterator[str]:
        """Such as `2x` beside the variable x, or `2x` beside `3x` and no other evidence."""
        columns = self._model.columns
        unusual = {word: PLAIN.name.findall(word) for word in columns if not PLAIN.name.fullmatch(word)}
        shared = Counter(name for names in unusual.values() for name in set(names))
        has_evidence = not self._certain.isdisjoint(unusual)
        for word, names in unusual.items():
            is_arithmetic = all(name in columns or (shared[name] > 1 and not has_evidence) for name in names)
            if names and is_arithmetic and word not in self._certain:
                yield word

    def _check_negative_uppers(self) -> None:
        """Unlike in MPS, solvers keep the lower bound 0 here, which leaves no value."""
        for name, position in self._bounded["upper"].items():
            if self._model.columns[name].upper < 0 and name not in self._bounded["lower"]:
                remedy = f"write -inf <= {name[:40]} <= {self._model.columns[name].upper:g} if it has none"
                raise self._error(f"this upper bound is below the default lower bound, 0; {remedy}", position)

    def _note_unused_variables(self) -> None:
        """The oracles may be all that uses one. Or its name is misspelt."""
        used = {index for row in (self._model.objective, *self._model.rows) for index in row.entries}
        if unused := [name for name, column in self._model.columns.items() if column.index not in used]:
            self._model.notes.append(f"neither the objective nor a constraint has {listed(unused)}; check the spelling")

    def _note_numbers(self) -> None:
        """Say how a term that is only a number was read, in a file whose writer allows that as a name."""
        if names := [name for name in self._model.columns if name not in self._certain and re.fullmatch(NUMBER, name)]:
            self._model.notes.append(f"these are read as variables' names, not as constants: {listed(names)}")
        if self._constants:
            self._model.notes.append(f"these are read as constants, not as names: {listed(list(self._constants))}")

    def _column(self, name: str, position: int) -> Column:
        self._first_seen.setdefault(name, position)
        return self._model.column(name)

    def _has_more(self) -> bool:
        self._take(_SPACE)
        return self._at < self._end

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if space := _SPACE.match(self._text, self._at, self._end):
            self._at = space.end()
        if match := pattern.match(self._text, self._at, self._end):
            self._at = match.end()
        return match

    def _unexpected(self, expected: str) -> LineError:
        if not self._has_more():
            return self._error(f"expected {expected}, but the section ends", len(self._text[: self._end].rstrip()))
        line = self._text.split("\n")[line_at(self._text, self._at) - 1]
        for pattern, refusal in _UNSUPPORTED.items():
            if re.search(pattern, line):
                return self._error(refusal)
        found = self._text[self._at : self._at + 40].partition("\n")[0].strip()
        return self._error(f"expected {expected}, but found {found!r}")

    def _error(self, message: str, position: int | None = None) -> LineError:
        return LineError(line_at(self._text, self._at if position is None else position), message)


def _limits(relation: str, number: str) -> dict[str, float]:
    """What they say of the terms on their left."""
    value = as_limit(float("".join(number.split())))
    return {side: value for side, opposite in (("lower", "<"), ("upper", ">")) if opposite not in relation}
