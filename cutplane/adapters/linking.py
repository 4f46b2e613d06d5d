"""Match a model's linking variables with those of a job's problem."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cutplane.adapters import readers
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import shared_start
from cutplane.adapters.problems import Master, selected_columns
from cutplane.adapters.program import Linked as Linked  # released from here
from cutplane.adapters.program import Reading, Selected, family


def link(master: Master, model: Any, linking: Any) -> Linked:
    """`linking` is what `readers.read` takes, a mapping to that from the problem's variables, or a function of the
    model that returns either."""
    if _is_function(linking):
        linking = linking(model)
    reading = readers.read(model, linking)
    is_mapping = isinstance(linking, Mapping) and not readers.package_of(linking)
    is_pulp = readers.package_of(model) == "pulp"
    if is_mapping and is_pulp:
        is_mapping = not _is_one_variable(master, linking, reading)
    places = _places_by_key(master, list(linking), reading) if is_mapping else _places(master, reading, is_pulp)
    if len(set(places)) < len(places):
        raise ModelError("two linking variables stand for the same variable of the problem")
    linked = Linked(reading.program, selected_columns(reading), np.array(places, dtype=np.intp), reading.held)
    _check_none_forgotten(master, linked)
    return linked


def check_same_order(scenarios: Iterable[Linked], linking: Any) -> None:
    """Variables that are matched in order would be mixed up if each scenario declared them in an order of its own."""
    if _is_function(linking):  # it may mean each order
        return
    orders: dict[frozenset[str], dict[str, int]] = {}
    for program, columns, places in scenarios:
        order = dict(zip((program.names[column] for column in columns), places.tolist(), strict=True))
        first = orders.setdefault(frozenset(order), order)
        for name in (name for name in order if program.named and order[name] != first[name]):
            raise ModelError(
                f"the subproblems have {name} in different places among their linking variables. Declare those in one "
                "order, or give the problem their names"
            )


def _is_function(linking: Any) -> bool:
    return callable(linking) and not readers.package_of(linking)


def _is_one_variable(master: Master, linking: Mapping[Any, Any], reading: Reading) -> bool:
    """PuLP's indexed variable is a plain dict, whose keys are its own indices."""
    has_problems_keys = any(key in master.places for key in linking)
    return not has_problems_keys and any(name in master.places for _, name in reading.selected)


def _places(master: Master, reading: Reading, is_pulp: bool) -> list[int]:
    """By name; or in order, if no name matches."""
    selected = reading.selected
    unknown = [name for _, name in selected if name not in master.places or not reading.program.named]
    if not unknown:
        return [master.places[name] for _, name in selected]
    if len(unknown) < len(selected):
        raise ModelError(f"the linking variable {unknown[0]} is not among the problem's names, though others are")
    if len(selected) != master.dimension:
        raise ModelError(
            f"there are {len(selected)} linking variables and the problem has {master.dimension}, with other names or "
            "none. Give them the problem's names, or say which is which, as in linking={'capacity': 'own_capacity'}"
        )
    places = list(range(master.dimension))
    aligned = _aligned(master, places, selected, reading.is_ordered) if is_pulp else places
    # A problem that was read from PuLP is in alphabetical order, which a user's list is unlikely to follow.
    for place in (place for place in places if reading.is_ordered and aligned[place] != place):
        raise ModelError(
            f"`linking` has {selected[place].name} where the problem has {master.names[place]}. List them in the "
            "problem's order, or say which is which, as in linking={'capacity': 'own_capacity'}"
        )
    return aligned


def _places_by_key(master: Master, keys: list[Any], reading: Reading) -> list[int]:
    places = []
    for key, group in zip(keys, reading.groups, strict=True):
        if isinstance(key, str):
            found = family(master.names, key)
        else:
            found = [int(key)] if isinstance(key, int | np.integer) and 0 <= key < master.dimension else []
        if len(found) != len(group):
            raise ModelError(
                f"the key {key!r} of `linking` names {len(found)} of the problem's variables, but its value has "
                f"{len(group)}. A key is a name or an index in the problem"
            )
        places += _aligned(master, found, group, reading.is_ordered)
    return places


def _aligned(master: Master, places: list[int], group: list[Selected], is_ordered: bool) -> list[int]:
    """own[b] goes with capacity[b], in whatever order each was declared. With other indices, the order decides."""
    by_index = (
        dict(zip(_indices([master.names[place] for place in places]), places, strict=True)) if master.names else {}
    )
    indices = _indices([name for _, name in group])
    if sorted(indices) == sorted(by_index):
        return [by_index[index] for index in indices]
    if not is_ordered and len(group) > 1:
        raise ModelError(
            f"PuLP keeps no order of {group[0].name} and {group[1].name}, and the problem has other names for them; "
            "give `linking` a list of the variables, in the problem's order"
        )
    return places


def _indices(names: list[str]) -> list[tuple[str, ...]]:
    """The words in which they differ, so that capacity[New York] and PuLP's own_New_York agree."""
    words = [re.findall(r"[^\s_,'()\[\]]+", name) for name in names]
    shared = len(shared_start(words))
    return [tuple(each[shared:]) for each in words]


def _check_none_forgotten(master: Master, linked: Linked) -> None:
    """The model would choose such a variable for itself, and the optimum would be too good."""
    program = linked.program
    for column in program.columns_but(linked.columns) if program.named else ():
        if (name := program.names[column]) in master.places:
            raise ModelError(f"{name} is also a variable of the problem; list it as linking, or rename one of them")
