"""Refer to variables by their names instead of their positions."""

from collections import Counter
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

_NAMES_SHOWN = 8


class Names:
    """The names of some variables, in order. `source` is what error messages call the list."""

    def __init__(self, names: Iterable[str], source: str) -> None:
        if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
            raise TypeError(f"{source} must be a list with one string for each variable, not a {type(names).__name__}")
        self._source = source
        self.ordered = tuple(names)
        if not self.ordered or not all(isinstance(name, str) for name in self.ordered):
            raise TypeError(f"{source} must be a list with one string for each variable")
        self._positions = {name: position for position, name in enumerate(self.ordered)}
        if len(self._positions) < len(self.ordered):
            [(repeated, _)] = Counter(self.ordered).most_common(1)
            raise ValueError(f"{repeated!r} is in {source} more than once; give each variable its own name")

    def __len__(self) -> int:
        return len(self.ordered)

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def position(self, name: Any) -> int:
        if name not in self._positions:
            raise ValueError(self.explain_unknown(name))
        return self._positions[name]

    def explain_unknown(self, name: Any) -> str:
        return f"{name!r} is not in {self._source}; {self._suggestion(str(name))}"

    def _suggestion(self, misspelt: str) -> str:
        by_lower_case = {name.lower(): name for name in self.ordered}
        if nearest := get_close_matches(misspelt.lower(), by_lower_case, n=1):
            return f"did you mean {by_lower_case[nearest[0]]!r}?"
        shown = ", ".join(map(repr, self.ordered[:_NAMES_SHOWN]))
        return f"the names are {shown}" + (", …" if len(self) > _NAMES_SHOWN else "")


class NamedValues(dict[str, float]):
    """A value for each name. Looking up a misspelt name raises a KeyError that suggests the right one."""

    def __init__(self, names: Names, values: Iterable[float]) -> None:
        super().__init__(zip(names.ordered, values, strict=True))
        self._names = names

    def __missing__(self, name: str) -> float:
        raise KeyError(name if name in self._names else self._names.explain_unknown(name))


def is_by_name(vector: Any) -> bool:
    """Whether a vector is a mapping from names to numbers, rather than the protocol's `indices` and `values`."""
    if not isinstance(vector, Mapping) or any(isinstance(entry, list) for entry in vector.values()):
        return False
    return not any(isinstance(vector.get(field), Iterable) for field in ("indices", "values"))


def with_labels(vector: Any) -> Any:
    """A pandas Series, row or column that is labelled with strings, as a dict. Anything else is returned as it is."""
    if not hasattr(vector, "iloc"):
        return vector
    if vector.ndim == 2 and 1 in vector.shape:
        is_row = vector.shape[1] > 1 or (vector.shape[0] == 1 and not isinstance(vector.index[0], str))
        vector = vector.iloc[0] if is_row else vector.iloc[:, 0]
    if vector.ndim == 1 and any(isinstance(label, str) for label in vector.index):
        Names(vector.index, "the index of a pandas object")  # a dict would silently drop a repeated label
        return dict(vector.items())
    return vector
