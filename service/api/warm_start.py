"""What a job takes from the one that its `warm_start` names."""

from collections.abc import Callable

import orjson

from cutplane.models import FUNCTION_KINDS
from service.api.errors import invalid_field
from service.store.jobs import Inheritance
from service.store.requests import Plain, StoredRequest

_MOST_NAMED = 5
_IDENTITY = ("version", "components", "relaxed")


def warm_started(
    request: StoredRequest, earlier_body: bytes, solution: list[float] | None
) -> tuple[StoredRequest, Inheritance]:
    """`earlier_body` is the other job's request, and `solution` its best point.

    A job holds only answers of its own oracles' versions, inherited or not, so comparing two requests covers a chain.
    """
    job, earlier = orjson.loads(request.body), orjson.loads(earlier_body)
    _check_same_oracles(job, earlier)
    pairs = enumerate(zip(job["oracles"], earlier["oracles"], strict=True))
    changed = [index for index, (new, old) in pairs if any(new.get(name) != old.get(name) for name in _IDENTITY)]
    if not changed:
        return request, Inheritance()
    names = [repr(job["oracles"][index].get("name") or str(index)) for index in changed]
    field = next(
        name for name in _IDENTITY if job["oracles"][changed[0]].get(name) != earlier["oracles"][changed[0]].get(name)
    )
    if start := solution or earlier["problem"].get("start"):  # inherited answers would have led there by themselves
        request = request._replace(body=orjson.dumps(job | {"problem": {"start": start} | job["problem"]}))
    return request, Inheritance(changed, [_warning(names, field)])


def _warning(names: list[str], field: str) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        listed += f" and {len(names) - _MOST_NAMED} more"
    subject, whose = (f"Oracle {listed} has", "its") if len(names) == 1 else (f"Oracles {listed} have", "their")
    return (
        f"{subject} another `{field}` than in the job named by `warm_start`, so none of {whose} answers was inherited."
    )


def _check_same_oracles(job: Plain, earlier: Plain) -> None:
    has_functions = any(oracle["kind"] in FUNCTION_KINDS for oracle in job["oracles"])
    traits: dict[str, Callable[[Plain], object]] = {
        "dimension": lambda job: job["problem"]["dimension"],
        "number of oracles": lambda job: len(job["oracles"]),
        "order of oracle kinds": lambda job: [oracle["kind"] for oracle in job["oracles"]],
        "choice of variables for an oracle": lambda job: [oracle.get("variables") for oracle in job["oracles"]],
        "sense": lambda job: has_functions and job["problem"].get("sense") == "maximize",
    }
    for name, trait in traits.items():
        if trait(job) != trait(earlier):
            raise invalid_field(
                "warm_start",
                f"that job has a different {name}, so its answers do not apply; submit this job without `warm_start`",
            )
