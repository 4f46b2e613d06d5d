"""Take a job's linear part from an MPS or LP file."""

from pathlib import Path
from typing import Any, NamedTuple

from cutplane.formats.model import read_model

SHOWN_NAMES = 8


class LinearPart(NamedTuple):
    problem: dict[str, Any]
    notes: list[str]

    def under(self, own: dict[str, Any]) -> dict[str, Any]:
        """The job's own fields win, and its constraints follow the file's."""
        own = {name: value for name, value in own.items() if value is not None or name in ("lower", "upper")}
        if isinstance(own.get("constraints"), list):
            own["constraints"] = self.problem["constraints"] + own["constraints"]
        return self.problem | own


def read_linear(path: Path, *, keep_integers: bool = False) -> LinearPart:
    model = read_model(path)
    names = model.column_names
    order = ", ".join(names[:SHOWN_NAMES]) + ", …" * (len(names) > SHOWN_NAMES)
    notes = [f"oracles see the {len(model.cost)} variables in the order {order}", *model.notes]
    if model.integer.any() and not keep_integers:
        notes.append("integer variables are relaxed to continuous ones; pass --keep-integers to keep them")
    return LinearPart(model.problem(len(model.row_lower), len(model.cost), keep_integers=keep_integers), notes)
