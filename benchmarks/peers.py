"""Each cutting-plane method beside ellalgo and a hand-written Kelley loop, on the same oracles.

python -m benchmarks.peers [--write]
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.attempts import Attempt, attempt, publish, table
from benchmarks.rivals import ellalgo, kelley_by_hand, rival_attempt
from cutplane.examples import held_karp, lazy_rows, matching, maxcut, nonsmooth, set_cover
from cutplane.examples.example import Array, Example
from tests.support.cases import METHODS

RIVALS = {"ellalgo": ellalgo, "Kelley by hand": kelley_by_hand}
SOLVERS = {name: partial(attempt, method=name) for name in METHODS} | {
    name: partial(rival_attempt, rival=rival) for name, rival in RIVALS.items()
}
STOP = {"absolute_gap": 1e-5, "relative_gap": 1e-5, "max_oracle_calls": 20_000}
LATENCY = 0.05
COSTS: dict[str, Callable[[Attempt], float]] = {
    "Calls": lambda run: run.calls,
    "Seconds at 0 ms": lambda run: run.seconds,
    "Seconds at 50 ms": lambda run: run.seconds + LATENCY * run.calls,
}
FAMILIES: dict[str, Callable[[int], Example]] = {
    "Max-cut": lambda seed: maxcut.generate(5, seed),
    "Matching": lambda seed: matching.generate(6, 30, seed),
    "Lazy rows": lambda seed: lazy_rows.generate(10, seed=seed),
    "Affine": lambda seed: nonsmooth.generate(15, seed),
    "Quadratic": lambda seed: nonsmooth.generate(10, seed, pieces=6, quadratic=True),
    "Held–Karp": lambda seed: held_karp.generate(15, seed),
    "Set cover": lambda seed: set_cover.generate(15, 45, seed),
}
SEEDS = (101, 102, 103)


def race(example: Example) -> list[Attempt]:
    """One attempt by each solver. They check each other: no bound may pass anyone's value."""
    runs = [solver(replace(example, stop=STOP)) for solver in SOLVERS.values()]
    value, bound = min(run.values[-1] for run in runs), max(run.bounds[-1] for run in runs)
    if bound > value + 1e-6 * max(1, abs(value)):
        sys.exit(f"{example.name}: the bound {bound} passes the value {value}")
    print(f"{example.name}: {', '.join(str(run.calls) for run in runs)} calls", file=sys.stderr)
    return runs


def profiles(costs: dict[str, Array], solved: Array) -> Figure:
    """Dolan and Moré's profile: the share of instances solved within each factor of the best solver's cost."""
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    grid = figure.subplots(1, len(costs), sharey=True)
    for (title, cost), axes in zip(costs.items(), grid, strict=True):
        cost = np.where(solved, cost, np.inf)
        ratios = cost / cost.min(axis=1, keepdims=True)
        factors = np.geomspace(1, 1.1 * ratios[solved].max(), 300)
        for name, column in zip(SOLVERS, ratios.T, strict=True):
            style = {"color": "black", "linestyle": "--" if name == "ellalgo" else ":"} if name in RIVALS else {}
            shares = (column[:, None] <= factors).mean(axis=0)
            axes.semilogx(factors, shares, label=name, linewidth=3 if name == "auto" else 1.3, **style)
        axes.set(title=title, xlabel="factor over the best solver")
    grid[0].set_ylabel("share of instances solved")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def tables(costs: dict[str, Array], solved: Array) -> dict[str, str]:
    names = [name if name in RIVALS else f"`{name}`" for name in SOLVERS]
    means = np.array([np.exp(np.log(cost).mean(axis=0)) for cost in costs.values()]).T
    by_family = costs["Calls"].reshape(len(FAMILIES), len(SEEDS), -1).mean(axis=1).T
    overall = [
        [name, f"{wins.sum()} of {len(wins)}", *row]
        for name, wins, row in zip(names, solved.T, _marked(means, [".1f", ".3f", ".2f"]), strict=True)
    ]
    calls = [[name, *row] for name, row in zip(names, _marked(by_family, [".0f"] * len(FAMILIES)), strict=True)]
    return {
        "peers": table(["Solver", "Solved", *costs], overall),
        "peers_by_family": table(["Solver", *FAMILIES], calls),
    }


def _marked(numbers: Array, formats: list[str]) -> list[list[str]]:
    """Each column's least number in bold."""
    columns = list(zip(formats, numbers.min(axis=0), strict=True))
    return [
        [f"**{x:{spec}}**" if x == least else f"{x:{spec}}" for x, (spec, least) in zip(row, columns, strict=True)]
        for row in numbers
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", action="store_true", help="update the two tables and the plot in the README here")
    options = parser.parse_args(arguments)
    with threadpool_limits(1):
        races = [race(generate(seed)) for generate in FAMILIES.values() for seed in SEEDS]
    solved = np.array([[run.solved for run in runs] for runs in races])
    costs = {name: np.array([list(map(cost, runs)) for runs in races]) for name, cost in COSTS.items()}
    publish("peers", tables(costs, solved), profiles(costs, solved), options.write)


if __name__ == "__main__":
    main()
