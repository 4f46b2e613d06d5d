"""Write a reply as JSON, whatever Python objects its tags hold."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from cutplane.kit.conversions import plain_vector


def encode(reply: dict[str, Any]) -> bytes:
    try:
        body = _dumps(reply)
    except orjson.JSONEncodeError:  # Keys are seldom at fault, so a large tag is only searched for them now.
        reply = _with_plain_keys(reply)
        body = _dumps(reply)
    if b"null" in body:
        # orjson writes NaN as null, which the service would take for an infinity and step back from.
        with suppress(TypeError):
            literal = json.dumps(reply, default=_plain).encode()
            body = literal if b"NaN" in literal else body
    return body


def _dumps(reply: dict[str, Any]) -> bytes:
    return orjson.dumps(reply, default=_plain, option=orjson.OPT_NON_STR_KEYS)


def _plain(value: Any) -> Any:
    """Arrays go through lists, which writes a float32 as the very number that it is."""
    if hasattr(value, "tocoo"):
        return plain_vector(value)
    if isinstance(value, set | frozenset | range | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return float(value)


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain_key(key): _with_plain_keys(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_with_plain_keys(entry) for entry in value]
    return value


def _plain_key(key: Any) -> Any:
    """JSON's keys are strings. A tuple is written as Python writes it, so that ast.literal_eval reads it back."""
    key = _without_numpy(key)
    return repr(key) if isinstance(key, tuple | frozenset) else key


def _without_numpy(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_without_numpy, key))
    if isinstance(key, frozenset):
        return frozenset(map(_without_numpy, key))
    return key.item() if isinstance(key, np.generic) else key
