"""Read a decomposition in GCG's .dec format: which of a model's constraints make up each block."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from cutplane.errors import DocumentError
from cutplane.formats.draft import LineError, listed
from cutplane.formats.model import LinearModel, read_model_text

_SETTINGS = ("NBLOCKS", "PRESOLVED", "CONSDEFAULTMASTER", "INCOMPLETE")
_OF_A_BLOCK = ("BLOCK", "BLOCKVARS")
_OF_VARIABLES = ("BLOCKVARS", "MASTERVARS", "LINKINGVARS")
_KEYWORDS = {keyword: keyword for keyword in (*_SETTINGS, *_OF_VARIABLES, "BLOCK", "MASTERCONSS")} | {
    "BLOCKCONS": "BLOCK",
    "BLOCKCONSS": "BLOCK",
    "MASTERCONS": "MASTERCONSS",
    **{keyword.removesuffix("S"): keyword for keyword in _OF_VARIABLES},
}
_NUMBER = re.compile(r"[0-9]{1,9}")
_COMMENT = re.compile(r"\\.*|(?<!\S)(?:[#*%]|//).*")


class Decomposition(NamedTuple):
    """The rows of each block, by its number in the file. Every other row is a linking one."""

    blocks: dict[int, list[int]]
    notes: list[str]


class _Word(NamedTuple):
    line: int
    text: str


@dataclass
class _Section:
    keyword: str
    line: int
    number: int | None
    names: list[_Word] = field(default_factory=list)

    @property
    def heading(self) -> str:
        return f"BLOCK {self.number}" if self.keyword == "BLOCK" else self.keyword


def read_dec(path: Path, model: LinearModel) -> Decomposition:
    text = read_model_text(path)
    try:
        names = {*model.row_names, *model.column_names}
        return _Reader(model, _sections(list(_words(text, names)), names)).read()
    except DocumentError as error:
        raise DocumentError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


def _words(text: str, names: set[str]) -> Iterator[_Word]:
    """A name from an MPS file may hold spaces or a comment's sign, so a line that is a name is one word."""
    for number, written in enumerate(text.split("\n"), 1):
        line = written.strip()
        if line not in names and not names.issuperset(line.split()):
            line = _COMMENT.sub("", line).strip()
        yield from (_Word(number, word) for word in ([line] if line in names else line.split()) if word)


def _sections(words: list[_Word], names: set[str]) -> list[_Section]:
    """As for GCG, text before the first section is a comment; but not a line that is one of the model's names."""
    sections: list[_Section] = []
    at = 0
    while at < len(words):
        word, following = words[at], words[at + 1].text if at + 1 < len(words) else ""
        keyword = _KEYWORDS.get(word.text.upper(), "")
        is_numbered = keyword in (*_SETTINGS, *_OF_A_BLOCK)
        if is_numbered and _NUMBER.fullmatch(following):
            sections.append(_Section(keyword, word.line, int(following)))
            at += 1
        elif keyword and not is_numbered:
            sections.append(_Section(keyword, word.line, None))
        elif not sections:
            if word.text in names and sum(other.line == word.line for other in words) == 1:
                raise LineError(word.line, f"{word.text} comes before any heading, such as BLOCK 1")
        elif keyword and word.text not in names:
            raise LineError(word.line, f"{word.text} must be followed by a whole number")
        elif sections[-1].keyword in _SETTINGS:
            raise LineError(word.line, f"expected a heading, such as BLOCK 1, but found {word.text[:60]!r}")
        else:
            sections[-1].names.append(word)
        at += 1
    return sections


class _Reader:
    def __init__(self, model: LinearModel, sections: list[_Section]) -> None:
        self._model, self._sections, self._settings = model, sections, _settings(sections)
        self._rows: dict[str, list[int]] = {}  # an LP file may give several rows one name
        for row, name in enumerate(model.row_names):
            self._rows.setdefault(name, []).append(row)
        self._columns = {name: [column] for column, name in enumerate(model.column_names)}

    def read(self) -> Decomposition:
        blocks: dict[int, list[int]] = {number: [] for number in self._block_numbers()}
        section_of: dict[int, _Section] = {}
        for section in self._sections:
            for word in section.names:
                places = self._places(section, word)
                for row in () if section.keyword in _OF_VARIABLES else places:
                    if (first := section_of.setdefault(row, section)).heading != section.heading:
                        raise LineError(word.line, f"{word.text} is already under {first.heading}; list it only once")
        for row, section in section_of.items():
            if section.number is not None:
                blocks[section.number].append(row)
        unlisted = [row for row in range(len(self._model.row_names)) if row not in section_of]
        if self._settings.get("CONSDEFAULTMASTER") == 0 or self._settings.get("INCOMPLETE"):
            unlisted = self._complete(blocks, unlisted)
        return Decomposition({number: sorted(rows) for number, rows in blocks.items() if rows}, self._notes(unlisted))

    def _block_numbers(self) -> list[int]:
        numbers = sorted({each.number or 0 for each in self._sections if each.keyword in _OF_A_BLOCK})
        if not numbers:
            raise DocumentError("it has no block. Each begins with a heading, such as BLOCK 1, above its constraints")
        if (stated := self._settings.get("NBLOCKS", len(numbers))) != len(numbers):
            raise DocumentError(f"NBLOCKS is {stated}, but the file has {len(numbers)} blocks; is some of it missing?")
        return numbers

    def _places(self, section: _Section, word: _Word) -> list[int]:
        is_variable, is_presolved = section.keyword in _OF_VARIABLES, self._settings.get("PRESOLVED")
        known, noun = (self._columns, "variable") if is_variable else (self._rows, "constraint")
        if word.text in known:
            return known[word.text]
        if is_presolved and word.text.removeprefix("t_") in known:  # as SCIP calls a variable after presolving
            return known[word.text.removeprefix("t_")]
        if is_presolved:
            advice = ". The file says PRESOLVED 1; write one for the original model, with presolving turned off"
        elif word.text in (self._rows if is_variable else self._columns):
            advice = f"; {section.heading} lists {noun}s, and that is a {'constraint' if is_variable else 'variable'}"
        else:
            advice = "".join(f"; is it {near}?" for near in get_close_matches(word.text, [*known, *_KEYWORDS], 1))
        raise LineError(word.line, f"the model has no {noun} called {word.text[:200]!r}{advice}")

    def _complete(self, blocks: dict[int, list[int]], unlisted: list[int]) -> list[int]:
        """Add to each block the unlisted rows that hold only its variables, and return the others."""
        columns_of: list[set[int]] = [set() for _ in self._model.row_names]
        for row, column in zip(self._model.rows.tolist(), self._model.columns.tolist(), strict=True):
            columns_of[row].add(column)
        own = {number: set().union(*(columns_of[row] for row in rows)) for number, rows in blocks.items()}
        for section in self._sections:
            if section.keyword == "BLOCKVARS":
                own[section.number or 0].update(self._places(section, word)[0] for word in section.names)
        left: list[int] = []
        for row in unlisted:
            homes = [number for number, columns in own.items() if columns_of[row] <= columns]
            (blocks[homes[0]] if len(homes) == 1 else left).append(row)
        return left

    def _notes(self, unlisted: list[int]) -> list[str]:
        notes = []
        if self._settings.get("PRESOLVED"):
            notes.append("the .dec file says PRESOLVED 1, but all its names are in the model as it is")
        if unlisted:
            names = [self._model.row_names[row] for row in unlisted]
            notes.append(f"the constraints that the .dec file does not list are linking ones: {listed(names)}")
        return notes


def _settings(sections: list[_Section]) -> dict[str, int]:
    settings: dict[str, int] = {}
    for section in sections:
        if section.keyword in _SETTINGS and section.number is not None:
            if section.keyword != "NBLOCKS" and section.number > 1:
                raise LineError(section.line, f"{section.keyword} must be 0 or 1")
            if settings.setdefault(section.keyword, section.number) != section.number:
                raise LineError(section.line, f"{section.keyword} was already given as {settings[section.keyword]}")
    return settings
