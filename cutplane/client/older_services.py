"""Talk to a service whose oracles have no `version` yet."""

import json
import re
import warnings
from collections.abc import Callable
from typing import Any

from cutplane.arrays import to_json
from cutplane.errors import ServiceError

_VERSION_FIELD = re.compile(r"oracles\[\d+]\.version")


def post_oracles(post: Callable[..., Any], body: Any) -> Any:
    """Post a body that may have `oracles`. If the service doesn't know `version`, post it again without that."""
    content = to_json(body)
    try:
        return post(content=content)
    except ServiceError as error:
        if not any(map(_is_unknown_version, error.errors)):
            raise
    fields = json.loads(content)
    for oracle in fields["oracles"]:
        oracle.pop("version", None)
    if fields.get("warm_start"):
        warnings.warn(
            "this service is too old to compare the oracles' versions, so `warm_start` may reuse answers that no "
            "longer hold; if an oracle has changed, leave it out or upgrade the service",
            stacklevel=4,
        )
    return post(content=to_json(fields))


def _is_unknown_version(fault: dict[str, str]) -> bool:
    return bool(_VERSION_FIELD.fullmatch(fault["field"])) and fault["message"].startswith("unknown field")
