"""Run an example in this process, and write results into the manual."""

import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from cutplane.examples.example import Array, Example
from solvers import Run

FOLDER = Path(__file__).parent


class Attempt(NamedTuple):
    """Values and bounds stand as before the first call and after each, negated when maximising."""

    solved: bool
    seconds: float  # of the processor: the wall time on an idle machine, and steadier on a busy one
    values: Array  # of the best accepted point; +∞ while there is none
    bounds: Array

    @property
    def calls(self) -> int:
        return len(self.values) - 1


def attempt(example: Example, method: str | dict) -> Attempt:
    """For examples with one oracle, which is asked once a round."""
    job, (oracle,), history = example.job() | {"method": method}, example.oracles, []
    started = time.process_time()
    run = Run(job)
    while True:
        queries = run.ask()
        history.append((run.progress.lower_bound, run.progress.upper_bound))
        if not queries:
            break
        (query,) = queries
        run.tell(query.number, oracle.answer(query.fields))
    seconds = time.process_time() - started
    lower, upper = np.array(history, float).T
    bounds, values = (-upper, -lower) if job["problem"].get("sense") == "maximize" else (lower, upper)
    values, bounds = np.where(np.isnan(values), np.inf, values), np.where(np.isnan(bounds), -np.inf, bounds)
    return Attempt(run.outcome.status == "optimal", seconds, values, bounds)


def table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["---:"] * (len(header) - text_columns)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def publish(title: str, tables: dict[str, str], figure: Figure, write: bool) -> None:
    """Print the tables and save the plot here; or, with `write`, put each between its marks in benchmarks/README.md."""
    for name, text in tables.items():
        print(f"\n{name}\n\n{text}")
    plot = (FOLDER if write else Path()) / f"{title}.png"
    figure.savefig(plot, dpi=80)
    print(f"\nThe plot is in {plot}")
    if write:
        path = FOLDER / "README.md"
        marked = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)
        filled = marked.sub(lambda m: f"<!-- {m[1]} -->\n\n{tables[m[1]]}\n\n<!-- end -->", path.read_text("utf-8"))
        path.write_text(filled, "utf-8")
