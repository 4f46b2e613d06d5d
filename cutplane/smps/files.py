"""Find a problem's three files, and split them into sections and lines of words."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from cutplane.errors import DocumentError
from cutplane.formats import suffixes
from cutplane.formats.model import read_model_text
from cutplane.formats.mps import NUMBER
from cutplane.formats.mps import as_float as as_float

_FEWEST_WORDS_OF_DATA = 3
_REMARK = re.compile(r"\s\$(?!\S)")
_CHANCE_SECTIONS = ("CHANCE", "ICC")


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


@dataclass(slots=True)
class Line:
    path: Path
    number: int
    words: list[str]

    @property
    def keyword(self) -> str:
        return self.words[0].upper()

    def error(self, message: str) -> DocumentError:
        return DocumentError(f"{self.path}, line {self.number}: {message}")

    def value(self, position: int) -> float:
        word = self.words[position]
        try:
            value = float(word)
        except ValueError:
            value = as_float(word) if NUMBER.fullmatch(word) else math.nan
        if "_" in word or not math.isfinite(value):
            raise self.error(f"{word[:40]!r} is not a number; write one such as -1.5 or 2e3")
        return value


class Section(NamedTuple):
    """A stoch file may have millions of lines, so each is split only when its turn comes."""

    heading: Line
    lines: Iterator[Line]


def find_files(given: Path, core: Path | None = None, time: Path | None = None) -> Files:
    """From any one of them. Those that are not named are beside it, and have its name but for their suffixes."""
    for path in (given, core, time):
        if path and not path.is_file():
            raise DocumentError(f"can't read {path}: there is no such file")
    stem = suffixes.without_gz(given).stem
    beside = sorted(path for path in given.parent.iterdir() if suffixes.without_gz(path).stem.lower() == stem.lower())

    def find(what: str, named: Path | None, *choices: tuple[str, ...]) -> Path:
        if any(suffixes.suffix_of(given) in endings for endings in choices):
            if named and not named.samefile(given):
                raise DocumentError(f"{given} and {named} are both given as the {what} file; give the stoch file first")
            return given
        if named:
            return named
        for endings in choices:
            found = [path for path in beside if suffixes.suffix_of(path) in endings]
            if len(found) > 1:
                raise DocumentError(f"{found[0]} and {found[1]} could both be the {what} file; move one of them away")
            if found:
                return found[0]
        raise DocumentError(
            f"{given} needs its {what} file beside it, named {stem}{choices[0][0]}. If the names differ, give the "
            "stoch file, and the others with --core and --time (core= and time=)"
        )

    return Files(
        find("core", core, suffixes.CORE, (".mps",)),
        find("time", time, suffixes.TIME),
        find("stoch", None, suffixes.STOCH),
    )


def read_sections(path: Path, title: str, headings: Collection[str]) -> Iterator[Section]:
    """Those between the title's line and ENDATA. A section that is not among `headings` is refused."""
    for _, numbered in groupby(_lines_by_section(path, title, headings), itemgetter(0)):
        lines = map(itemgetter(1), numbered)
        yield Section(next(lines), lines)


def _lines_by_section(path: Path, title: str, headings: Collection[str]) -> Iterator[tuple[int, Line]]:
    section, ended = 0, False
    for number, text in enumerate(read_model_text(path).split("\n"), start=1):
        words = (_REMARK.split(text)[0] if "$" in text else text).split()
        if not words or words[0][0] == "*":
            continue
        line = Line(path, number, words)
        if ended:
            raise line.error("there is more after ENDATA; remove it, or move ENDATA to the end")
        # Indentation is often lost or added, so it counts only where the words leave a doubt.
        is_short, is_indented = len(words) < _FEWEST_WORDS_OF_DATA, text[0].isspace()
        if section and is_indented and not is_short:
            yield section, line
        elif line.keyword == "ENDATA" and len(words) == 1:
            ended = True
        elif line.keyword in (title, "NAME") and not section:
            continue
        elif line.keyword in headings and (is_short or not is_indented):
            section += 1
            yield section, line
        elif title == "STOCH" and is_short and line.keyword in _CHANCE_SECTIONS:
            raise line.error(f"the section {words[0]} is not supported, since chance constraints are not")
        elif title == "STOCH" and is_short and not is_indented:  # a time file's data may be as short
            raise line.error(f"the section {words[0][:40]} is not supported, only {', '.join(headings)}")
        elif not section:
            raise line.error(f"expected {title}, and then {' or '.join(headings)}, but found {words[0][:40]!r}")
        else:
            yield section, line
    if not ended:
        raise DocumentError(f"{path}: it does not end with ENDATA, so it may have been cut short")
