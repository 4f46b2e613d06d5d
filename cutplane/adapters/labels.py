"""A variable's name apart from its indices, as a table shows them."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import takewhile
from numbers import Number
from typing import Any, NamedTuple

_INDEXED = re.compile(r"(?P<variable>[^\[(]+?)_?[\[(](?P<index>[^\[\]()]*)[\])]")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Label(NamedTuple):
    """make[Leeds,2030] is ("make", ("Leeds", 2030), ("plant", "year")). A dimension with no name has None."""

    variable: str
    index: tuple[Any, ...] = ()  # type: ignore[assignment]
    dimensions: tuple[str | None, ...] = ()


def label(variable: str, index: Sequence[Any], dimensions: Sequence[str | None] = ()) -> Label:
    """A program is sent to other processes, so an index that is one of the user's own objects is kept as text."""
    plain = tuple(each if isinstance(each, str | Number | date) else str(each) for each in index)
    return Label(variable, plain, tuple(dimensions) if len(dimensions) == len(plain) else (None,) * len(plain))


def parsed(name: str) -> Label:
    """From a name alone, such as make[Leeds,2030], make(0, 1) or PuLP's make_('Leeds',_2030)."""
    if not (match := _INDEXED.fullmatch(name)):
        return Label(name)
    return label(match["variable"], typed(part.strip(" _").strip("'") for part in match["index"].split(",")))


def typed(parts: Iterable[str]) -> list[str | int]:
    return [int(part) if _WHOLE_NUMBER.fullmatch(part) else part for part in parts]


def shared_start(names: Sequence[Sequence[str]]) -> list[str]:
    """The words with which all these names begin."""
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))]


def indexed_name(name: str, index: Sequence[Any]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name
