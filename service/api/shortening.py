"""Short versions of answered calls, for display. A whole call can run to megabytes."""

from typing import Any

import orjson

_VECTORS = ("x", "direction", "point", "ray", "subgradient", "a")
_LISTS = ("cuts", "components", "points")
_TAG_CHARACTERS = 200

Fields = dict[str, Any]


def shorten_calls(entries: list[bytes], most: int) -> list[bytes]:
    """Journal entries with at most so many numbers in each vector, and so many items in each list of a reply."""
    return [orjson.dumps(_shorten_call(entry, most)) for entry in entries]


def _shorten_call(entry: bytes, most: int) -> Fields:
    call: Fields = orjson.loads(entry)
    reply = call["reply"]
    if "components" in reply:
        reply["value"] = sum(component["value"] for component in reply["components"])
    query = dict(call["query"])
    if (asked := query.pop("components", None)) is None:
        return call | {"query": _shorten_fields(query, most), "reply": _shorten_fields(reply, most)}
    omitted = {"omitted": {"components": len(asked) - most}} if len(asked) > most else {}
    query = _shorten_fields(query, most) | {"components": asked[:most]} | omitted
    return call | {"query": query, "reply": _shorten_fields(reply, most)}


def _shorten_fields(fields: Fields, most: int) -> Fields:
    """`omitted` is added, to say how many items each list has lost."""
    short = dict(fields)
    for name, value in fields.items():
        if name in _VECTORS and value is not None:
            short[name] = _shorten_vector(value, most)
        elif name in _LISTS:
            short[name] = [_shorten_fields(item, most) for item in value[:most]]
            if len(value) > most:
                short.setdefault("omitted", {})[name] = len(value) - most
        elif name == "tag":
            short[name] = _shorten_tag(value)
    return short


def _shorten_vector(vector: list[float] | Fields, most: int) -> list[float] | Fields:
    """A long vector becomes sparse, with its first nonzero entries and the number of those `omitted`."""
    if isinstance(vector, list) and len(vector) <= most:
        return vector
    entries = enumerate(vector) if isinstance(vector, list) else zip(vector["indices"], vector["values"], strict=True)
    nonzero = [(index, value) for index, value in entries if value]
    kept = nonzero[:most]
    return {
        "indices": [index for index, _ in kept],
        "values": [value for _, value in kept],
        "omitted": len(nonzero) - len(kept),
    }


def _shorten_tag(tag: Any) -> Any:
    text = tag if isinstance(tag, str) else orjson.dumps(tag).decode()
    return tag if len(text) <= _TAG_CHARACTERS else f"{text[:_TAG_CHARACTERS]}…"
