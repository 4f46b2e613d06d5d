"""The two ways to tell the words of an LP file apart.

By the format's own rules spaces are optional, so `2x-y` is two terms. But Gurobi, PuLP, Pyomo, HiGHS and SCIP put
spaces around every word and write names as they were given, so in their files `2x-y` is one name.
"""

import re
from typing import NamedTuple

NUMBER = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
RELATION = "<=|>=|=<|=>|==|[<>=]"
_LETTER = r"[^\s+\-<>=:*^\[\\,;×\u2010-\u2015\u2200-\u22ff]"
_PLAIN_NAME = rf"(?![0-9/\]]|\.[0-9]){_LETTER}(?:[,;]*{_LETTER}|\[[^\s\]]*\])*+"
_WORD = rf"(?!(?:[-+*^\[\]]|[-+]{NUMBER}|<?->|{RELATION})(?!\S))\S++(?<!:)"
LIMIT = rf"(?:[-+]\s*)?(?:{NUMBER}|(?i:inf(?:inity)?))(?!{_LETTER})"


class Style(NamedTuple):
    spaced: bool
    comment: re.Pattern[str]
    label: re.Pattern[str]
    name: re.Pattern[str]
    term: re.Pattern[str]  # its groups are the signs, the number and the name, any of which may be absent
    bound: re.Pattern[str]  # its groups are up to three operands, with the relations between them


def _bound(operand: str, gap: str) -> re.Pattern[str]:
    further = rf"{gap}({RELATION}){gap}({operand})"
    return re.compile(rf"({operand})(?:\s+(?i:free)(?!\S)|{further}(?:{further})?)")


PLAIN = Style(
    spaced=False,
    comment=re.compile(r"\\.*"),
    label=re.compile(r"([^\s:<>=]+)\s*:(?!:)"),
    name=re.compile(_PLAIN_NAME),
    term=re.compile(rf"([-+\s]*)(?:({NUMBER})\s*(?:\*\s*(?={_PLAIN_NAME}))?)?({_PLAIN_NAME}(?!\s*:))?"),
    bound=_bound(f"{LIMIT}|{_PLAIN_NAME}", r"\s*"),
)
SPACED = Style(
    spaced=True,
    comment=re.compile(r"(?<!\S)\\.*"),
    label=re.compile(r"(\S+):(?!\S)"),
    name=re.compile(_WORD),
    term=re.compile(rf"\s*([-+](?:\s+|(?={NUMBER}(?!\S)))|)(?:({NUMBER})(?!\S)\s*)?({_WORD})?"),
    bound=_bound(r"\S++", r"\s+"),
)
PULP = SPACED._replace(comment=re.compile(r"^[ \t]*\\.*", re.MULTILINE))

_PULP_OPENING = re.compile(r"\\\* \S* \*\\\s+(?:Minimize|Maximize)\s*\n\S+:\s")
_SPACED_OPENING = re.compile(r"\\\*?\s+(?:LP format - for model browsing|File written by HiGHS|SCIP STAT|Source Pyomo)")


def styles_for(text: str) -> list[Style]:
    """The plain style is always among them, since a writer's file may have been edited by hand."""
    if _PULP_OPENING.search(text):
        return [PULP, PLAIN]
    return [SPACED, PLAIN] if _SPACED_OPENING.search(text) else [PLAIN]
