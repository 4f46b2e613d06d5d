"""Find a problem's three files, and split them into sections and lines of words."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from cutplane.errors import DocumentError
from cutplane.formats import suffixes
from cutplane.formats.model import read_model_text
from cutplane.formats.mps import NUMBER
from cutplane.formats.mps import as_float as as_float

_FEWEST_WORDS_OF_DATA = 3
_REMARK = re.compile(r"\s\$(?!\S)")


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


class Line(NamedTuple):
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
        if not (NUMBER.fullmatch(word) and math.isfinite(value := as_float(word))):
            raise self.error(f"{word[:40]!r} is not a number; write one such as -1.5 or 2e3")
        return value


class Section(NamedTuple):
    heading: Line
    lines: list[Line]


def find_files(given: Path) -> Files:
    """From any one of them. The others are beside it, and have the same name but for their suffixes."""
    if not given.is_file():
        raise DocumentError(f"can't read {given}: there is no such file")
    stem = suffixes.without_gz(given).stem
    beside = sorted(path for path in given.parent.iterdir() if suffixes.without_gz(path).stem.lower() == stem.lower())

    def find(what: str, *choices: tuple[str, ...]) -> Path:
        if any(suffixes.suffix_of(given) in endings for endings in choices):
            return given
        for endings in choices:
            found = [path for path in beside if suffixes.suffix_of(path) in endings]
            if len(found) > 1:
                raise DocumentError(f"{found[0]} and {found[1]} could both be the {what} file; move one of them away")
            if found:
                return found[0]
        raise DocumentError(f"{given} needs its {what} file beside it, named {stem}{choices[0][0]}")

    return Files(find("core", suffixes.CORE, (".mps",)), find("time", suffixes.TIME), find("stoch", suffixes.STOCH))


def read_sections(path: Path, title: str, headings: Collection[str]) -> list[Section]:
    """Those between the title's line and ENDATA. A section that is not among `headings` is refused."""
    titles = (title, "NAME")
    sections: list[Section] = []
    ended = False
    for number, text in enumerate(read_model_text(path).split("\n"), start=1):
        line = Line(path, number, (_REMARK.split(text)[0] if "$" in text else text).split())
        if not line.words or line.words[0].startswith("*"):
            continue
        if ended:
            raise line.error("there is more after ENDATA; remove it, or move ENDATA to the end")
        # Indentation is often lost or added, so it counts only where the words leave a doubt.
        may_be_heading = len(line.words) < _FEWEST_WORDS_OF_DATA or not text[0].isspace()
        if sections and not may_be_heading:
            sections[-1].lines.append(line)
        elif line.keyword == "ENDATA" and len(line.words) == 1:
            ended = True
        elif line.keyword in titles and not sections:
            continue
        elif line.keyword in headings and may_be_heading:
            sections.append(Section(line, []))
        elif len(line.words) < _FEWEST_WORDS_OF_DATA and not text[0].isspace():
            raise line.error(f"the section {line.words[0][:40]} is not supported, only {', '.join(headings)}")
        elif not sections:
            raise line.error(f"expected {title}, and then {' or '.join(headings)}, but found {line.words[0][:40]!r}")
        else:
            sections[-1].lines.append(line)
    if not ended:
        raise DocumentError(f"{path}: it does not end with ENDATA, so it may have been cut short")
    return sections
