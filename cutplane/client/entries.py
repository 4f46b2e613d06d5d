"""Turn the oracles that are passed to `solve`, `resume` and `check` into entries of a job's `oracles`.

An entry is a dict of an oracle's fields. That of a local oracle has a "function" in place of its address.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

from cutplane.client.named_jobs import names_of, positions
from cutplane.kit.functions import LocalOracle, require_oracle
from cutplane.protocol.names import Names

Entry = dict[str, Any]
GivenOracle = LocalOracle | Mapping[str, Any]

# The service takes names of 200 characters, and a repeated one needs room for its number.
_LONGEST_NAME = 180
# These kinds are asked many questions a round, which cost far less in one request.
_BATCHED_KINDS = ("membership", "evaluation")
_BATCH = 256
# What a local oracle states of itself, under the names of its entry's fields.
_TRAITS = ("components", "relaxed", "copies", "variables", "labels")


def for_new_job(problem: Any, oracles: Sequence[GivenOracle]) -> list[Entry]:
    names = names_of(problem)
    entries = _named(oracles)
    for entry in entries:
        if "function" in entry:
            _select_variables(entry, names)
            for trait in _TRAITS:
                if stated := getattr(entry["function"], trait, None):
                    entry.setdefault(trait, stated)
            if entry["kind"] in _BATCHED_KINDS:
                entry.setdefault("batch", _BATCH)
    return entries


def for_resuming(request: Mapping[str, Any], oracles: Sequence[GivenOracle]) -> list[Entry]:
    """One entry for each oracle of the job that was submitted as `request`. It is empty if nothing changes."""
    names = names_of(request["problem"])
    job_names = [oracle.get("name") or str(index) for index, oracle in enumerate(request["oracles"])]
    entries: list[Entry] = [{} for _ in job_names]
    given = _named(oracles)
    for entry, index in zip(given, _places(given, job_names), strict=True):
        if "variables" in entry:
            entry["variables"] = positions(f"oracles[{index}].variables", entry["variables"], names)
        elif "function" in entry and names:
            _check_same_variables(entry["function"], request["oracles"][index].get("variables"), names)
        if request["oracles"][index].get("version") is None:  # there is none to compare it with
            entry.pop("version", None)
        if "function" in entry and entry["function"].components and request["oracles"][index].get("components"):
            entry.setdefault("components", entry["function"].components)
        if "function" in entry and entry["function"].relaxed:  # a job that took its answers for exact must refuse it
            entry.setdefault("relaxed", True)
        entries[index] = entry | {"name": job_names[index]}
    return entries


def at_address(entry: Entry, **address: str) -> Entry:
    """The entry as the service takes it, with a `url` or a `queue` in place of its function."""
    if "function" not in entry:
        return entry
    left_out = ["function", "url", "queue"]
    if "queue" in address:
        left_out += ["headers", "secret"]
    return {field: value for field, value in entry.items() if field not in left_out} | address


def _named(oracles: Sequence[GivenOracle]) -> list[Entry]:
    """A local oracle with no name gets its function's. Repeats become f_0, f_1 and so on."""
    entries = [_as_entry(oracle) for oracle in oracles]
    unnamed = [(entry, _function_name(entry["function"])) for entry in entries if _needs_name(entry)]
    taken = {str(entry.get("name") or index) for index, entry in enumerate(entries)}
    uses = Counter(name for _, name in unnamed)
    for entry, name in unnamed:
        if uses[name] > 1 or name in taken:
            numbered = (f"{name}_{number}" for number in count())
            entry["name"] = next(free for free in numbered if free not in taken and free not in uses)
        else:
            entry["name"] = name
        taken.add(entry["name"])
    return entries


def _as_entry(oracle: GivenOracle) -> Entry:
    entry: Entry = dict(oracle) if isinstance(oracle, Mapping) else {"function": oracle}
    if "function" in entry:
        local = require_oracle(entry["function"])
        entry["kind"] = local.kind
        if entry.get("version") is None and local.version is not None:
            entry["version"] = local.version() if callable(local.version) else local.version
    return entry


def _needs_name(entry: Entry) -> bool:
    return "function" in entry and not entry.get("name")


def _function_name(oracle: LocalOracle) -> str:
    name = oracle.name
    if isinstance(oracle.function, partial) and name == oracle.kind:  # a partial has no name of its own
        name = getattr(oracle.function.func, "__name__", name)
    return name.strip("<>")[:_LONGEST_NAME] or oracle.kind


def _select_variables(entry: Entry, problem_names: Names | None) -> None:
    """A function's own names choose its variables, unless its entry lists them."""
    wanted = entry["function"].names
    if not wanted:
        return
    if entry.get("variables") is not None:
        if len(entry["variables"]) != len(wanted):
            raise ValueError(
                f"oracle {entry['name']!r} has {len(wanted)} names, so its `variables` must list {len(wanted)}, "
                f"not {len(entry['variables'])}"
            )
    elif not problem_names or wanted != problem_names.ordered:
        entry["variables"] = positions(f"oracle {entry['name']!r}", wanted, problem_names)


def _places(given: list[Entry], job_names: list[str]) -> list[int]:
    """Which of the job's oracles each given one replaces: that with its name, or else that in its position."""
    places: list[int] = []
    for position, entry in enumerate(given):
        if entry.get("name") in job_names:
            places.append(job_names.index(entry["name"]))
        elif len(given) == len(job_names):
            places.append(position)
    if len(set(places)) < len(given):
        raise ValueError(
            f"can't tell which of the job's oracles ({', '.join(job_names)}) these replace; give one for each, "
            'in that order, or name those that you give, as in {"function": f, "name": ...}'
        )
    return places


def _check_same_variables(oracle: LocalOracle, variables: list[int] | None, problem_names: Names) -> None:
    """A function whose names are not the problem's is one that was given its `variables`, which stay as they were."""
    if not oracle.names or not all(name in problem_names for name in oracle.names):
        return
    before = tuple(problem_names.ordered[index] for index in variables) if variables else problem_names.ordered
    if oracle.names != before:
        raise ValueError(
            f"the names of oracle {oracle.name!r} are not the variables that the job gives it, in the same order; "
            "if that is intended, pass its `variables` again"
        )
