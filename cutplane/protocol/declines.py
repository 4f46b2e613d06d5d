"""Replies that give no cut: the oracle declines the query, or its function is infinite there."""

import math
from collections.abc import Callable
from typing import Any

from cutplane.models.values import is_nan, read_infinity

EXCERPT_LENGTH = 500

Redact = Callable[[str], str]


def excerpt(text: str, redact: Redact = str) -> str:
    """An oracle's own words, fit for a message: short, on one line, and with no credential."""
    text = redact(text[: 64 * 1024])
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return line if len(line) <= EXCERPT_LENGTH else line[:EXCERPT_LENGTH] + "…"


def is_infinite(value: Any) -> bool:
    """Strict JSON has no infinity, so its writers put null or a word in its place."""
    return value is None or read_infinity(value) in (math.inf, -math.inf)


def without_infinities(reply: dict[str, Any]) -> tuple[dict[str, Any], str | None]:
    """A function's reply with 0 for each value or slope entry that is not finite, and the first infinite one's path.

    NaN is replaced too, since it comes with infinities: in floating point, x·log x at 0 is NaN with a slope of −∞.
    """
    infinite: list[str] = []

    def number(value: Any, path: str) -> Any:
        if is_infinite(value):
            infinite.append(path)
            return 0.0
        return 0.0 if is_nan(value) else value

    def vector(entries: Any, path: str) -> Any:
        if isinstance(entries, dict) and isinstance(entries.get("values"), list):
            return entries | {"values": vector(entries["values"], f"{path}.values")}
        if isinstance(entries, list):
            return [number(entry, f"{path}[{index}]") for index, entry in enumerate(entries)]
        return entries

    def linearisation(part: Any, path: str) -> Any:
        if not isinstance(part, dict):
            return part
        readers = {"value": number, "subgradient": vector}
        return part | {name: read(part[name], path + name) for name, read in readers.items() if name in part}

    if reply.get("components") and isinstance(reply["components"], list):
        parts = [linearisation(part, f"components[{index}].") for index, part in enumerate(reply["components"])]
        finite = reply | {"components": parts}
    else:
        finite = linearisation(reply, "")
    return finite, next(iter(infinite), None)
