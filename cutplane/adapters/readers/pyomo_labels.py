"""The indices of Pyomo's variables, with the names of their sets."""

from typing import Any

from cutplane.adapters.labels import Label, label


class Labeller:
    """Relative to the block that is read. Below it, site[a].make[2030] is site.make, with the indices a and 2030."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self._dimensions: dict[int, list[str | None]] = {}

    def __call__(self, entry: Any) -> Label:
        component, parent = entry.parent_component(), entry.parent_block()
        if id(component) not in self._dimensions:
            self._dimensions[id(component)] = _dimensions(component)
        index = entry.index() if component.is_indexed() else ()
        own = label(
            component.local_name, index if isinstance(index, tuple) else [index], self._dimensions[id(component)]
        )
        if parent is None or parent is self._block or parent.parent_block() is None:
            return own
        outer = self(parent)
        return Label(f"{outer.variable}.{own.variable}", outer.index + own.index, outer.dimensions + own.dimensions)


def _dimensions(component: Any) -> list[str | None]:
    return _names_of(component.index_set()) if component.is_indexed() else []


def _names_of(index_set: Any) -> list[str | None]:
    """A set of pairs has the names of the sets that it lies within, or else its own, numbered."""
    if len(factors := list(index_set.subsets(expand_all_set_operators=False))) > 1:
        return [name for factor in factors for name in _names_of(factor)]
    width = index_set.dimen if isinstance(index_set.dimen, int) else 1
    block = index_set.parent_block()
    name = index_set.local_name if block is not None and block.component(index_set.local_name) is index_set else None
    if width == 1:
        return [name]
    domain = index_set.domain
    if domain is not index_set and len(within := _names_of(domain)) == width and all(within):
        return within
    return [name and f"{name}_{place}" for place in range(1, width + 1)]
