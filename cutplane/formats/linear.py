"""Take a job's linear part from an MPS or LP file."""

from pathlib import Path
from typing import Any, NamedTuple

from cutplane.formats.draft import SHOWN_NAMES as SHOWN_NAMES
from cutplane.formats.draft import listed
from cutplane.formats.model import read_model, with_row_names


class LinearPart(NamedTuple):
    problem: dict[str, Any]
    notes: list[str]

    def under(self, own: dict[str, Any]) -> dict[str, Any]:
        """The job's own fields win, and its constraints follow the file's."""
        own = {name: value for name, value in own.items() if value is not None or name in ("lower", "upper")}
        if isinstance(own.get("constraints"), list):
            own["constraints"] = self.problem["constraints"] + own["constraints"]
        return self.problem | own


def read_linear(path: Path, *, keep_integers: bool = False, name_rows: bool = False) -> LinearPart:
    model = read_model(path)
    notes = [f"oracles see the {len(model.cost)} variables in the order {listed(model.column_names)}", *model.notes]
    if model.integer.any() and not keep_integers:
        notes.append("integer variables are relaxed to continuous ones; pass --keep-integers to keep them")
    problem = model.problem(len(model.row_lower), len(model.cost), keep_integers=keep_integers)
    return LinearPart(with_row_names(problem, model.row_names) if name_rows else problem, notes)
