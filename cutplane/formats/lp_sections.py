"""Split an LP file into sections. The format reserves its headings, but writers use them as names all the same."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from cutplane.formats import draft
from cutplane.formats.draft import SENSES, AmbiguityError, LineError
from cutplane.formats.lp_styles import NUMBER, PULP, RELATION, Style

_HEADINGS = {
    "objective": "|".join(SENSES),
    "constraints": r"subject\s+to:?|such\s+that|s\.t\.|st\.?|lazy[ \t]+constraints(?:[ \t]+\d(?=[ \t]*$))?",
    "cuts": r"user[ \t]+cuts",
    "bounds": "bounds?",
    "general_constraints": r"general[ \t]+constr(?:aint)?s?|gencons|g\.c\.",
    "integers": "gen|generals?|integers?",
    "binaries": "bin|binary|binaries",
    "semi_continuous": "semis?|semi-continuous|semi-integers?",
    "sos": "sos",
    "piecewise": "pwl|pwlobj",
    "scenario": r"scenario(?=[ \t]+\d+[ \t]*$)",
    "end": "end",
}
_UNSUPPORTED = {
    "general_constraints": draft.GENERAL,
    "semi_continuous": draft.SEMI_CONTINUOUS,
    "sos": draft.SOS,
    "piecewise": draft.PIECEWISE,
    "scenario": draft.SCENARIOS,
}
_LISTS = ("integers", "binaries")
_KEYWORD = re.compile(
    r"(?<!\S)(?=[a-z])(?:" + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items()) + r")(?!\S|\s*:)",
    re.IGNORECASE | re.MULTILINE,
)
_AFTER_OPERATOR = re.compile(rf"(?:[-+:<>=*]|(?<![^-+:\s]){NUMBER})\s*$")
_AFTER_SIDE = re.compile(rf"(?:{RELATION})\s*[-+]?\s*{NUMBER}\s*$")
_CONTEXT = 100  # characters, on either side of a keyword


class Section(NamedTuple):
    kind: str
    heading: str
    start: int
    end: int


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def opens_like_lp(line: str) -> bool:
    return bool((keyword := _KEYWORD.match(line.strip())) and keyword.lastgroup in ("objective", "constraints"))


def resembled_heading(word: str) -> str | None:
    """Misspelt, the heading of a list would pass for one more name in the list before it."""
    similar = get_close_matches(word.title(), ("Generals", "Integers", "Binaries", "Binary"), cutoff=0.85)
    return similar[0] if similar and word.isalpha() else None


def split_sections(text: str, style: Style) -> list[Section]:
    """Of a text with no comments. Those that are not supported are refused, unless they are empty."""
    headings = _headings(text, style)
    ends = [heading.start() for heading in headings[1:]] + [len(text)]
    sections = [Section(str(own.lastgroup), own[0], own.end(), end) for own, end in zip(headings, ends, strict=True)]
    for position, (kind, heading, start, end) in enumerate(sections):
        line, body = line_at(text, start), text[start:end].strip()
        if kind in _UNSUPPORTED and body:
            raise LineError(line, _UNSUPPORTED[kind])
        if kind == "objective" and body.lower().startswith("multi-objectives"):
            raise LineError(line, draft.OBJECTIVES)
        if kind == "objective" and any(other.kind == kind for other in sections[:position]):
            raise LineError(line, draft.OBJECTIVES)
        if kind == "end" and text[start:].strip():
            raise LineError(line, f"there is more after {heading}; remove that, or if this is a variable, rename it")
    if sections[-1].kind != "end":
        raise LineError(line_at(text, len(text.rstrip())), "the file has no End, so it may have been cut short")
    return sections


def _headings(text: str, style: Style) -> list[re.Match[str]]:
    start = len(text) - len(text.lstrip())
    first = _KEYWORD.match(text, start)
    if not first:
        raise LineError(line_at(text, start), _explain_opening(text))
    headings, variables = [first], set()
    margin = start - text.rfind("\n", 0, start) - 1
    for keyword in _KEYWORD.finditer(text, first.end()):
        if _is_heading(keyword, str(headings[-1].lastgroup), keyword[0] in variables, margin, style):
            headings.append(keyword)
        else:
            variables.add(keyword[0])
    return headings


def _is_heading(keyword: re.Match[str], section: str, is_variable: bool, margin: int, style: Style) -> bool:
    """`is_variable` says whether the same word has been met as a name."""
    text, (start, end) = keyword.string, keyword.span()
    before = text[max(0, start - _CONTEXT) : start].rpartition("\n")[2]
    after, _, next_lines = text[end : end + _CONTEXT].partition("\n")
    at_margin = not before.strip() and len(before) <= margin
    if _AFTER_OPERATOR.search(before) and not _AFTER_SIDE.search(before):
        return section == "objective" and after.lstrip()[:1].isalnum()  # as in `min x + 7 st x >= 1`
    if re.match(r"\s*([<>=]|free\s*$)", after, re.IGNORECASE) and (is_variable or section not in _LISTS):
        return False
    if re.match(r"\s*[-+]", after) and (is_variable or not at_margin):
        return False
    if not at_margin:
        return not (is_variable or (style.spaced and section not in _LISTS))
    if section not in _LISTS or not text[end:].strip():
        return True
    # A list's own names may stand at the margin too, as they always do in PuLP's files.
    if style is PULP and (keyword[0] not in ("Binaries", "SOS") or (is_variable and section == "binaries")):
        return False
    if is_variable and (style is PULP or not (style.spaced or next_lines[margin:][:1].isspace())):
        raise AmbiguityError(line_at(text, start), f"{keyword[0]} may be a heading or a variable; rename the variable")
    return True


def _explain_opening(text: str) -> str:
    if re.search(r";[ \t]*(//.*)?$", text, re.MULTILINE) and re.search(r"[<>=]|(?i:max|min)\w{0,5}\s*:", text):
        return "this looks like lp_solve's LP format, which is not supported; convert it with `lp_solve -wfmps`"
    found = text.strip().partition("\n")[0][:40]
    return f"expected Minimize or Maximize, as in an LP file, or NAME and ROWS, as in an MPS file, but found {found!r}"
