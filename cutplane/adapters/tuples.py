"""For the classes that were released as named tuples, and have gained fields since."""

from collections.abc import Iterator
from dataclasses import MISSING, fields, replace
from typing import Any, Self


class Unpackable:
    """A dataclass that unpacks to its fields with no default, so that a new field breaks no `a, b = it`."""

    def __iter__(self: Any) -> Iterator[Any]:
        return (
            getattr(self, field.name) for field in fields(self) if field.default is field.default_factory is MISSING
        )

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: int | slice) -> Any:
        return (*self,)[index]

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]
