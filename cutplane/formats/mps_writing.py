"""Write a model in the plain, free MPS format on which readers agree."""

import math
from collections.abc import Iterator

from cutplane.formats.draft import Draft


def plain_lines(model: Draft) -> Iterator[str]:
    objective = _word(model.objective.name or "OBJECTIVE")
    rows = {_word(row.name): row for row in model.rows}
    entries = [[(objective, model.objective.entries.get(index, 0.0))] for index in range(len(model.columns))]
    for name, row in rows.items():
        for index, value in row.entries.items():
            entries[index].append((name, value))

    yield from ("NAME", "OBJSENSE", " MAX" if model.sense == "maximize" else " MIN", "ROWS", f" N {objective}")
    yield from (f" {'L' if math.isinf(row.lower) else 'G'} {name}" for name, row in rows.items())
    yield "COLUMNS"
    for name, column in model.columns.items():
        lines = [f" {_word(name)} {row} {value}" for row, value in entries[column.index]]
        yield from [" M 'MARKER' 'INTORG'", *lines, " M 'MARKER' 'INTEND'"] if column.integer else lines
    yield from ("RHS", f" RHS {objective} {-model.constant}")
    yield from (f" RHS {name} {row.upper if math.isinf(row.lower) else row.lower}" for name, row in rows.items())
    yield "RANGES"
    yield from (f" RNG {name} {width}" for name, row in rows.items() if math.isfinite(width := row.upper - row.lower))
    yield "BOUNDS"
    for name, column in model.columns.items():
        yield from (f" LO BND {_word(name)} {column.lower}", f" UP BND {_word(name)} {column.upper}")
    yield "ENDATA"


def _word(name: str) -> str:
    return name.replace(" ", "_")
