"""Read a job from a JSON or YAML file, as people write them."""

import re
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import Any, ClassVar

import yaml

from cutplane.errors import DocumentError
from cutplane.protocol.documents import MAX_NESTING, read_json, read_text

MAX_YAML_VALUES = 20_000_000

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
# YAML 1.2's plain values. PyYAML's own are those of 1.1, where 1e-6 is text, 010 is 8, 1:30 is 90 and `no` is false.
_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF))|\.(?:nan|NaN|NAN)",
    "merge": r"<<",
}


def read_bytes(path: Path) -> bytes:
    """The file's contents; `-` is standard input."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise DocumentError(f"can't read {path}: {error.strerror}") from None


def read_object(path: Path) -> dict[str, Any]:
    """JSON or YAML by the file's suffix, and failing that by its first character."""
    raw, suffix = read_bytes(path), path.suffix.lower()
    try:
        text = read_text(raw)
        is_yaml = suffix in (".yaml", ".yml") or (suffix != ".json" and not text.lstrip().startswith(("{", "[")))
        document = _read_yaml(text) if is_yaml else read_json(raw)
        if not isinstance(document, dict):
            raise DocumentError("the document is empty" if document is None else "expected one object of named fields")
    except DocumentError as error:
        raise DocumentError(f"{'standard input' if str(path) == '-' else path}: {error}") from None
    return document


class _Loader(yaml.SafeLoader):
    """Gives JSON's types only, and refuses a repeated key."""

    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        None: [(_TAG + name, re.compile(rf"(?:{pattern})\Z")) for name, pattern in _PLAIN_VALUES.items()]
    }
    yaml_constructors: ClassVar = {
        tag: constructor
        for tag, constructor in yaml.SafeLoader.yaml_constructors.items()
        if tag is None or tag.removeprefix(_TAG) in ("null", "bool", "float", "str", "seq", "map")
    } | {_TAG + "int": lambda _, node: int(node.value)}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise DocumentError(f"the key {key.value[:60]!r} appears again at line {key.start_mark.line + 1}")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _read_yaml(text: str) -> Any:
    """No message quotes a line, which may hold a secret."""
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is not None and _size(root, {}, 0) > MAX_YAML_VALUES:
            raise DocumentError(f"its aliases expand to more than {MAX_YAML_VALUES:,} values")
        return root and loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        mark, cause = error.problem_mark, ", ".join(filter(None, [error.context, error.problem]))
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        hint = " (YAML is indented with spaces, not tabs)" if r"'\t'" in cause else ""
        if not hint and "\N{NO-BREAK SPACE}" in text:
            line = text.partition("\N{NO-BREAK SPACE}")[0].count("\n") + 1
            hint = f" (line {line} holds a non-breaking space, as pasted from a web page)"
        raise DocumentError(f"not valid YAML{place}: {cause}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise DocumentError(f"line {line} holds the control character U+{error.character:04X}; remove it") from None
    except RecursionError:
        raise DocumentError(f"the YAML is nested deeper than the limit of {MAX_NESTING} levels") from None
    except DocumentError:
        raise
    except (KeyError, TypeError, ValueError):
        raise DocumentError("a value does not fit its !!tag, or is a number with thousands of digits") from None


def _size(node: yaml.Node, known: dict[int, int], depth: int) -> int:
    """How many values the node stands for once its aliases are written out."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        children = node.value if isinstance(node, yaml.SequenceNode) else [value for _, value in node.value]
        known[id(node)] = 1 + sum(_size(child, known, depth + 1) for child in children)
    return known[id(node)]
