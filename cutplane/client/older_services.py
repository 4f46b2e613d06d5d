"""Talk to a service that is too old for the fields that adapters and local oracles add to a job.

The job is the same without them. So a field that changes its meaning, such as `relaxed` or `copies`, is never left out.
"""

import json
import re
import warnings
from collections.abc import Callable
from typing import Any

from cutplane.arrays import to_json
from cutplane.errors import ServiceError

_OF_ORACLES = ("version", "components", "labels")
_OPTIONAL_FIELD = re.compile(rf"oracles\[\d+]\.({'|'.join(_OF_ORACLES)})|problem\.constraints\[\d+]\.name")


def post_oracles(post: Callable[..., Any], body: Any) -> Any:
    """Post a body that may have `oracles`. If the service doesn't know the newer fields, post it again without."""
    content = to_json(body)
    try:
        return post(content=content)
    except ServiceError as error:
        if not any(map(_is_unknown_field, error.errors)):
            raise
    fields = json.loads(content)
    for constraint in fields.get("problem", {}).get("constraints") or ():
        constraint.pop("name", None)
    if fields.get("warm_start") and any(oracle.get("version") for oracle in fields["oracles"]):
        warnings.warn(
            "this service is too old to compare the oracles' versions, so `warm_start` may reuse answers that no "
            "longer hold; if an oracle has changed, leave it out or upgrade the service",
            stacklevel=4,
        )
    for oracle in fields["oracles"]:
        for name in _OF_ORACLES:
            oracle.pop(name, None)
    return post(content=to_json(fields))


def _is_unknown_field(fault: dict[str, str]) -> bool:
    return bool(_OPTIONAL_FIELD.fullmatch(fault["field"])) and fault["message"].startswith("unknown field")
