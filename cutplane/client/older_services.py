"""Talk to a service whose oracles have no `version` yet."""

import json
import re
import warnings
from collections.abc import Callable
from typing import Any

from cutplane.arrays import to_json
from cutplane.errors import ServiceError

_ADDED_BY_US = ("version", "components")  # to a local oracle's entry
_ADDED_FIELD = re.compile(rf"oracles\[\d+]\.({'|'.join(_ADDED_BY_US)})")


def post_oracles(post: Callable[..., Any], body: Any) -> Any:
    """Post a body that may have `oracles`. If the service doesn't know their newer fields, post it again without."""
    content = to_json(body)
    try:
        return post(content=content)
    except ServiceError as error:
        if not any(map(_is_unknown_field, error.errors)):
            raise
    fields = json.loads(content)
    for oracle in fields["oracles"]:
        for name in _ADDED_BY_US:
            oracle.pop(name, None)
    if fields.get("warm_start"):
        warnings.warn(
            "this service is too old to compare the oracles' versions, so `warm_start` may reuse answers that no "
            "longer hold; if an oracle has changed, leave it out or upgrade the service",
            stacklevel=4,
        )
    return post(content=to_json(fields))


def _is_unknown_field(fault: dict[str, str]) -> bool:
    return bool(_ADDED_FIELD.fullmatch(fault["field"])) and fault["message"].startswith("unknown field")
