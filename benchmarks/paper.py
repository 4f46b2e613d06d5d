"""The experiments of Dadush, Hojny, Huiberts and Weltge: their four methods and `auto`, with plain and smart oracles.

python -m benchmarks.paper [--data FOLDER] [--families ...] [--oracles ...] [--methods ...]

The primal integral sums the best point's error before each call, in units of the first error. The dual integral does
the same for the bound. Without --data the instances are generated. FOLDER may hold:

    matching/*.csv   a line `u,v,weight` for each edge; the weight is ignored
    color02/*.col    DIMACS: a line `e u v` for each edge
    maxcut/*.csv     a line `u,v,weight` for each edge, with nodes numbered from 1
    uci/*.csv        for LPBoost: a line for each sample, with a label of ±1 and then the features

The paper's mean is shown beside a family for which FOLDER has as many instances as the paper had.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.attempts import Attempt, attempt, publish, table
from cutplane.examples import lpboost, matching, maxcut
from cutplane.examples.example import Array, Example
from solvers.methods import METHODS

FAMILIES = ("matching", "COLOR02", "max-cut", "LPBoost")
ORACLES = ("plain", "smart")
OPTIONS = {
    "kelley": {},
    "ellipsoid": {},
    "analytic_center": {"objective_weight": 1},  # the textbook's, which is less than our default
    "frank_wolfe": {},
    "auto": {},
}
# The paper's LPBoost figures are left out, since they are means over data sets of its own choice.
PUBLISHED_INSTANCES = {"matching": 16, "COLOR02": 13, "max-cut": 10}
PUBLISHED_CALLS = {
    "plain": {
        "matching": {"kelley": 175.44, "ellipsoid": 500, "analytic_center": 500, "frank_wolfe": 99.81},
        "COLOR02": {"kelley": 283.77, "ellipsoid": 460.77, "analytic_center": 491.69, "frank_wolfe": 47.15},
        "max-cut": {"kelley": 265.30, "ellipsoid": 500, "analytic_center": 500, "frank_wolfe": 193.30},
    },
    "smart": {
        "matching": {"kelley": 175.44, "ellipsoid": 500, "analytic_center": 500, "frank_wolfe": 99.81},
        "COLOR02": {"kelley": 283.77, "ellipsoid": 460.77, "analytic_center": 491.69, "frank_wolfe": 47.15},
        "max-cut": {"kelley": 265.30, "ellipsoid": 500, "analytic_center": 500, "frank_wolfe": 231.00},
    },
}
# The value of a point that is feasible by inspection: no edges, the identity matrix, γ = 1.
OBVIOUS_VALUE = {"matching": 0.0, "COLOR02": 0.0, "max-cut": 0.0, "LPBoost": 1.0}

Instance = Callable[..., Example]  # takes `smart` and `paper`


class Errors(NamedTuple):
    """Of one attempt's value and bound: before the first call, and after each."""

    solved: bool
    primal: Array
    dual: Array
    gaps: Array

    @property
    def calls(self) -> int:
        return len(self.gaps) - 1


Results = dict[tuple[str, str], dict[str, list[Errors]]]  # by family and oracle, then by method, then by instance


def generated() -> dict[str, list[Instance]]:
    return {
        "matching": [partial(matching.generate, count, 500, count) for count in range(30, 76, 3)],
        "COLOR02": [partial(matching.from_edges, mycielski(order)) for order in (3, 4, 5)],
        "max-cut": [partial(maxcut.generate, 10, seed) for seed in range(10)],
        "LPBoost": [partial(lpboost.generate, samples, 10, samples) for samples in range(100, 251, 50)],
    }


def mycielski(order: int) -> Array:
    """The edges of the graph that COLOR02 calls myciel3, myciel4 and so on."""
    edges = np.array([[0, 1]])
    for _ in range(order - 1):
        n = edges.max() + 1
        spokes = np.c_[np.arange(n, 2 * n), np.full(n, 2 * n)]
        edges = np.r_[edges, edges + np.array([0, n]), edges + np.array([n, 0]), spokes]
    return edges


def loaded(folder: Path) -> dict[str, list[Instance]]:
    readers = {
        "matching": ("matching/*.csv", _triangles),
        "COLOR02": ("color02/*.col", _dimacs),
        "max-cut": ("maxcut/*.csv", _weights),
        "LPBoost": ("uci/*.csv", _samples),
    }
    return {name: [read(path) for path in sorted(folder.glob(files))] for name, (files, read) in readers.items()}


def _triangles(path: Path) -> Instance:
    return _graph(np.loadtxt(path, delimiter=",", usecols=(0, 1), ndmin=2))


def _dimacs(path: Path) -> Instance:
    return _graph(np.array([line.split()[1:3] for line in path.read_text().splitlines() if line[:1] == "e"], int))


def _graph(edges: Array) -> Instance:
    return partial(matching.from_edges, np.unique(np.sort(edges), axis=0))


def _weights(path: Path) -> Instance:
    rows = np.loadtxt(path, delimiter=",", ndmin=2)
    u, v = rows[:, :2].T.astype(int) - 1
    weights = np.zeros((max(u.max(), v.max()) + 1,) * 2)
    weights[u, v] = weights[v, u] = rows[:, 2]
    return partial(maxcut.from_weights, weights)


def _samples(path: Path) -> Instance:
    rows = np.loadtxt(path, delimiter=",", ndmin=2)
    return partial(lpboost.from_table, rows[:, 1:], rows[:, 0])


def within_limits(instances: list[Instance], methods: Sequence[str]) -> list[Instance]:
    most_variables = min(METHODS[name].max_dimension for name in methods)
    return [instance for instance in instances if instance().problem["dimension"] <= most_variables]


def compared(
    instance: Instance, obvious_value: float, oracles: Sequence[str], methods: Sequence[str]
) -> dict[tuple[str, str], Errors]:
    """Each method with each oracle. Errors are distances from the best value and the best bound of all these runs."""
    attempts: dict[tuple[str, str], Attempt] = {}
    for oracle in oracles:
        example = instance(smart=oracle == "smart", paper=True)
        attempts |= {(oracle, name): attempt(example, {"name": name} | OPTIONS[name]) for name in methods}
    calls = ", ".join(str(run.calls) for run in attempts.values())
    print(f"{example.name}, {example.problem['dimension']} variables: {calls} calls", file=sys.stderr)
    value = min(obvious_value, *(run.values[-1] for run in attempts.values()))
    bound = max(run.bounds[-1] for run in attempts.values())
    errors = {}
    for key, run in attempts.items():
        values = np.minimum(run.values, obvious_value)
        errors[key] = Errors(run.solved, values - value, bound - run.bounds, values - run.bounds)
    return errors


def integral(errors: Array) -> float:
    """The sum of the errors before each call, in units of the first."""
    return float(errors[:-1].sum() / errors[0]) if errors[0] > 1e-9 else 0.0


def calls_table(results: Results, methods: Sequence[str], is_public: bool) -> str:
    rows = []
    for (family, oracle), by_method in results.items():
        count = len(by_method[methods[0]])
        is_whole_family = is_public and count == PUBLISHED_INSTANCES.get(family)
        published = PUBLISHED_CALLS[oracle][family] if is_whole_family else {}
        row = [family, oracle, str(count)]
        for name, runs in by_method.items():
            mean = f"{np.mean([run.calls for run in runs]):.1f}"
            row.append(f"{mean} ({published[name]:.1f})" if name in published else mean)
        rows.append(row)
    return table(["Family", "Oracle", "Instances", *(f"`{name}`" for name in methods)], rows, text_columns=2)


def integrals_table(results: Results) -> str:
    rows = []
    for (family, oracle), by_method in results.items():
        for name, runs in by_method.items():
            solved = f"{sum(run.solved for run in runs)} of {len(runs)}"
            primal = np.mean([integral(run.primal) for run in runs])
            dual = np.mean([integral(run.dual) for run in runs])
            rows.append([family, oracle, f"`{name}`", solved, f"{primal:.1f}", f"{dual:.1f}"])
    return table(["Family", "Oracle", "Method", "Solved", "Primal integral", "Dual integral"], rows, text_columns=3)


def plot(results: Results, oracles: Sequence[str]) -> Figure:
    families = len(results) // len(oracles)
    figure = Figure(figsize=(max(3 * families, 8), 3 * len(oracles)), layout="constrained")
    grid = figure.subplots(len(oracles), families, sharey=True, squeeze=False)
    for ((family, oracle), by_method), axes in zip(results.items(), grid.T.flat, strict=True):
        for name, runs in by_method.items():
            most_calls = max(run.calls for run in runs)
            held = [np.pad(np.maximum(run.gaps, 1e-3), (0, most_calls - run.calls), "edge") for run in runs]
            axes.semilogy(np.exp(np.log(held).mean(axis=0)), label=name)
        axes.set(title=f"{family}, {oracle}", xlabel="oracle calls")
    figure.supylabel("gap (geometric mean)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(OPTIONS))
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    for option, choices in {"--families": FAMILIES, "--oracles": ORACLES, "--methods": OPTIONS}.items():
        parser.add_argument(option, nargs="+", choices=choices, default=list(choices))
    options = parser.parse_args(arguments)
    oracles, methods = options.oracles, options.methods
    available = loaded(options.data) if options.data else generated()
    results: Results = {}
    with threadpool_limits(1):
        for family in options.families:
            instances = within_limits(available[family], methods)
            runs = [compared(instance, OBVIOUS_VALUE[family], oracles, methods) for instance in instances]
            if runs:
                for oracle in oracles:
                    results[family, oracle] = {name: [errors[oracle, name] for errors in runs] for name in methods}
    if not results:
        sys.exit("These families have no instance that all these methods can take. See --help for FOLDER's layout.")
    tables = {
        "Mean calls, and in brackets the paper's": calls_table(results, methods, is_public=bool(options.data)),
        "Mean integrals": integrals_table(results),
    }
    publish("paper", tables, plot(results, oracles), write=False)


if __name__ == "__main__":
    main()
