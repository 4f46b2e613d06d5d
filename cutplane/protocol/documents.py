"""Read JSON as people really save and send it, or say what is wrong with it."""

import codecs
import gc
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any

import orjson

from cutplane.errors import DocumentError

MAX_NESTING = 64

_OTHER_FORMATS = {b"\x1f\x8b": "compressed with gzip", b"PK\x03\x04": "a zip archive", b"{\\rtf": "rich text"}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_BRACKET_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_OPENING_FENCE = re.compile(r"```\w*")
_HINTS = {
    r"[“”‘’']": 'JSON needs straight double quotes (")',
    r"//|/\*|#": "JSON has no comments",
    r"True|False|None": "JSON spells these true, false and null",
    r"-?inf|nan": "JSON has no such number; write null for no bound",
    r"\xa0": "that is a non-breaking space, as pasted from a web page",
    r",?\s*[}\]]": "is there a comma before the closing bracket?",
    r"\Z": "the document ends early",
}


def read_text(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    for magic, what in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise DocumentError(f"the document is {what}; expected plain text")
    encoding = json.detect_encoding(raw)
    try:
        return _unfenced(raw.decode(encoding).lstrip("\ufeff"))
    except UnicodeDecodeError as error:
        name = codecs.lookup(encoding).name.removesuffix("-sig").upper()
        raise DocumentError(f"the encoding is not valid {name} at byte {error.start}; save it as UTF-8") from None


def read_json(raw: bytes) -> Any:
    """Parse one JSON document. `Infinity` and `NaN` are read as floats, for the caller to judge."""
    text = read_text(raw)
    if not text or text.isspace():
        raise DocumentError("the document is empty; expected JSON")
    check_nesting(text.encode())
    try:
        with collector_paused():
            document = json.loads(text, object_pairs_hook=_without_repeats)
        if _SURROGATE_ESCAPE.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except DocumentError:
        raise
    except json.JSONDecodeError as error:
        raise DocumentError(_explain(error)) from None
    except UnicodeEncodeError:
        raise DocumentError("a string holds half of a surrogate pair, which is not Unicode text") from None
    except ValueError:
        raise DocumentError("a number has thousands of digits") from None
    return document


def read_reply(raw: bytes) -> Any:
    """Parse an oracle's reply, quickly if it is plain JSON."""
    check_nesting(raw)
    with collector_paused(), suppress(orjson.JSONDecodeError):
        return orjson.loads(raw)
    # The slower reader takes a byte-order mark, and lets a NaN through to be named by its field.
    return read_json(raw)


@contextmanager
def collector_paused() -> Iterator[None]:
    """JSON has no cycles, and searching for them as its lists pile up takes longer than building it."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def check_nesting(utf8: bytes) -> None:
    """Refuse JSON nested too deeply, before a parser recurses into it."""
    if utf8.count(b"[") + utf8.count(b"{") <= MAX_NESTING:
        return
    structure = utf8.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    outside_strings = b"".join(structure.replace(b'""', b"").split(b'"')[::2])
    steps = memoryview(outside_strings.translate(_BRACKET_STEPS)).cast("b")
    if MAX_NESTING + 1 in accumulate(steps):
        raise DocumentError(f"the JSON is nested deeper than the limit of {MAX_NESTING} levels")


def _unfenced(text: str) -> str:
    """A document copied from a page of Markdown may bring its fence along. Lines keep their numbers."""
    opening = _OPENING_FENCE.match(text)
    return text.rstrip()[opening.end() : -3] if opening and text.rstrip().endswith("\n```") else text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise DocumentError(f"the key {name[:60]!r} appears twice in one object; keep one")
    return fields


def _explain(error: json.JSONDecodeError) -> str:
    """Say where parsing stopped and the likely reason, quoting nothing: the text may hold a secret."""
    message = f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg.removesuffix(' at')}"
    if error.pos == 0 and re.fullmatch(r"@?[\w./\\-]+\.(json|ya?ml)\s*", error.doc[:300]):
        return f"{message} (that is a file's name; curl sends its contents with --data-binary @FILE)"
    rest = error.doc[error.pos : error.pos + 100]
    hint = next((hint for pattern, hint in _HINTS.items() if re.match(pattern, rest)), None)
    return f"{message} ({hint})" if hint else message
