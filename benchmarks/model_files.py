"""Have each modelling tool write random models as LP and MPS, and check that each file gives the model's optimum.

    python -m benchmarks.model_files [--seeds 300] [--writers pulp gurobi ...]

By default the writers are PuLP, Pyomo, HiGHS and glpsol. Gurobi, CPLEX and SCIP need their Python packages.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane.errors import DocumentError
from cutplane.formats.linear import read_linear
from cutplane.models.problem import Problem

NAMES = [
    *("x", "y", "e1", "E5", "ship[0]", "ship[north,1]", "flow[(1,2),-3]", "2nd", "3_a", "1e5x", "12", "CAP 1"),
    *("end", "End", "st", "free", "inf", "inflow", "nan", "bin", "gen", "bounds", "Bounds", "general", "min", "max"),
    *("sos", "semi", "subject", "to", "rows", "obj", "RHS", "NAME", "ROWS", "RANGES", "MARKER"),
    *("a.b", ".z", "p/q", "u-v", "café", "$cash", "#1", "w;z", "a_name_that_does_not_fit_in_the_fixed_format"),
]
ROUNDING = 1e-6


@dataclass(frozen=True)
class Model:
    """Optimise cost·x + constant, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper."""

    maximize: bool
    cost: Any
    constant: float
    matrix: Any
    row_lower: Any
    row_upper: Any
    lower: Any
    upper: Any
    integer: Any
    names: list[str]
    row_names: list[str]

    def optimum(self) -> float:
        sign = -1 if self.maximize else 1
        result = milp(
            sign * self.cost,
            constraints=LinearConstraint(self.matrix, self.row_lower, self.row_upper),
            bounds=Bounds(self.lower, self.upper),
            integrality=self.integer,
            options={"mip_rel_gap": 0, "presolve": False},
        )
        return sign * result.fun + self.constant if result.success else np.nan

    def columns(self) -> Iterator[tuple[str, float | None, float | None, bool]]:
        return zip(self.names, _or_none(self.lower), _or_none(self.upper), self.integer.tolist(), strict=True)

    def rows(self) -> Iterator[tuple[str, list[float], float | None, float | None]]:
        sides = _or_none(self.row_lower), _or_none(self.row_upper)
        return zip(self.row_names, self.matrix.tolist(), *sides, strict=True)


def random_model(seed: int) -> Model:
    """A known point is feasible, and the cost is made of the constraints' normals, so there is an optimum."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 12), rng.integers(1, 7)
    integer = rng.random(n) < 0.4
    point = rng.integers(-4, 7, n) + np.where(integer, 0, 0.5)
    lower, upper = _limits_around(point, rng, open_share=0.4)
    lower[(point >= 0) & (rng.random(n) < 0.5)] = 0
    binary = integer & (rng.random(n) < 0.3)
    lower[binary], upper[binary], point[binary] = 0, 1, 1
    matrix = rng.choice([0, 0, 0, 1, 1, -1, 2, -3, 0.25, 1.5], (m, n))
    matrix[rng.integers(m, size=n), np.arange(n)] = rng.choice([1, -1, 2], n)
    matrix[~matrix.any(axis=1), 0] = 1
    row_lower, row_upper = _limits_around(matrix @ point, rng, open_share=0.35)
    row_upper = np.where(np.isinf(row_lower) & np.isinf(row_upper), matrix @ point, row_upper)
    cost = _multipliers(row_lower, row_upper, rng) @ matrix + _multipliers(lower, upper, rng)
    maximize, constant = bool(rng.random() < 0.5), float(rng.choice([0, 7, -2.5]))
    names, row_names = (rng.choice(NAMES, size, replace=False).tolist() for size in (n, m))
    cost = -cost if maximize else cost
    return Model(maximize, cost, constant, matrix, row_lower, row_upper, lower, upper, integer, names, row_names)


def _limits_around(values: Any, rng: np.random.Generator, open_share: float) -> Any:
    gaps = np.where(rng.random((2, len(values))) < open_share, np.inf, rng.integers(0, 4, (2, len(values))))
    return values - gaps[0], values + gaps[1]


def _multipliers(lower: Any, upper: Any, rng: np.random.Generator) -> Any:
    return np.isfinite(lower) * rng.integers(0, 3, len(lower)) - np.isfinite(upper) * rng.integers(0, 3, len(upper))


def _or_none(limits: Any) -> list[float | None]:
    return [None if np.isinf(limit) else limit for limit in limits.tolist()]


# Each writer returns the model that its file holds, which may lack the constant or the sense.


def by_pulp(model: Model, path: Path) -> Model:
    import pulp

    problem = pulp.LpProblem("plan", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    x = [pulp.LpVariable(*column[:3], "Integer" if column[3] else "Continuous") for column in model.columns()]
    problem += pulp.lpDot(model.cost.tolist(), x) + model.constant
    for name, row, lower, upper in model.rows():
        if lower is not None:
            problem += pulp.lpDot(row, x) >= lower, name
        if upper is not None:
            problem += pulp.lpDot(row, x) <= upper, name + "_up" * (lower is not None)
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return replace(model, constant=0)


def by_pyomo(model: Model, path: Path) -> Model:
    import pyomo.environ as pyo

    block, x = pyo.ConcreteModel(), []
    block.objective = pyo.Objective(expr=0, sense=pyo.maximize if model.maximize else pyo.minimize)
    for name, lower, upper, integer in model.columns():
        x.append(pyo.Var(bounds=(lower, upper), domain=pyo.Integers if integer else pyo.Reals))
        block.add_component(name, x[-1])
    block.objective.expr = _dot(model.cost.tolist(), x) + model.constant
    for name, row, lower, upper in model.rows():
        block.add_component(f"{name}_row", pyo.Constraint(expr=(lower, _dot(row, x), upper)))
    block.write(str(path), io_options={"symbolic_solver_labels": True})
    return model


def by_highs(model: Model, path: Path) -> Model:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for index, (name, _, _, integer) in enumerate(model.columns()):
        kind = highspy.HighsVarType.kInteger if integer else highspy.HighsVarType.kContinuous
        highs.addVariable(model.lower[index], model.upper[index], model.cost[index], kind, name)
    for index, row in enumerate(model.matrix):
        used = np.flatnonzero(row)
        highs.addRow(model.row_lower[index], model.row_upper[index], len(used), used, row[used])
        highs.passRowName(index, model.row_names[index])
    highs.changeObjectiveOffset(model.constant)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if model.maximize else highspy.ObjSense.kMinimize)
    highs.writeModel(str(path))
    return model


def by_glpsol(model: Model, path: Path) -> Model:
    """From MathProg. Its MPS files hold no sense, so they get a minimum, and are free or fixed in turn."""
    option = "--wlp"
    if path.suffix == ".mps":
        option = "--wmps" if len(model.cost) % 2 else "--wfreemps"
        model = replace(model, maximize=False, cost=-model.cost if model.maximize else model.cost, constant=0)
    lines, x = [], []
    for index, (name, lower, upper, integer) in enumerate(model.columns()):
        x.append(f"v{index}['{name}']")
        limits = f">= {lower}," * (lower is not None) + f"<= {upper}," * (upper is not None) + "integer" * integer
        lines.append(f"var v{index}{{{{'{name}'}}}} {limits.rstrip(',')};")

    def terms(row: list[float]) -> str:
        return " + ".join(f"({value}) * {variable}" for value, variable in zip(row, x, strict=True))

    lines.append(f"{'maximize' if model.maximize else 'minimize'} obj: {terms(model.cost)} + ({model.constant});")
    for index, (_, row, lower, upper) in enumerate(model.rows()):
        left, right = f"{lower} <= " * (lower is not None), f" <= {upper}" * (upper is not None)
        lines.append(f"s.t. r{index}: {left}{terms(row)}{right};")
    path.with_suffix(".mod").write_text("\n".join([*lines, "end;\n"]))
    subprocess.run(["glpsol", "-m", path.with_suffix(".mod"), "--check", option, path], check=True, capture_output=True)
    return model


def by_gurobi(model: Model, path: Path) -> Model:
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as own:
        kinds = ["I" if integer else "C" for integer in model.integer]
        x = [
            own.addVar(*column) for column in zip(model.lower, model.upper, model.cost, kinds, model.names, strict=True)
        ]
        own.ModelSense, own.ObjCon = -1 if model.maximize else 1, model.constant
        for index, name in enumerate(model.row_names):
            terms = gurobipy.LinExpr(model.matrix[index].tolist(), x)
            own.addRange(terms, model.row_lower[index], model.row_upper[index], name).Lazy = index % 2
        own.write(str(path))
    return model


def by_cplex(model: Model, path: Path) -> Model:
    """Its MPS files turn a maximum into a minimum, so they get a minimum."""
    import cplex

    if path.suffix == ".mps" and model.maximize:
        model = replace(model, maximize=False, cost=-model.cost)
    own = cplex.Cplex()
    own.set_warning_stream(None)
    own.objective.set_sense(-1 if model.maximize else 1)
    own.objective.set_offset(model.constant)
    lower, upper = (np.clip(limits, -1e20, 1e20).tolist() for limits in (model.lower, model.upper))
    own.variables.add(model.cost.tolist(), lower, upper, "".join("CI"[int(k)] for k in model.integer), model.names)
    for name, row, low, high in model.rows():
        kind, side, width = ("L", high, 0) if low is None else ("G", low, 0) if high is None else ("R", low, high - low)
        own.linear_constraints.add([[list(range(len(row))), row]], kind, [side], [width], [name])
    own.write(str(path))
    return model


def by_scip(model: Model, path: Path) -> Model:
    import pyscipopt

    own = pyscipopt.Model()
    own.hideOutput()
    x = [
        own.addVar(name.replace(" ", "_"), "CI"[integer], lower, upper)
        for name, lower, upper, integer in model.columns()
    ]
    own.setObjective(_dot(model.cost.tolist(), x) + model.constant, "maximize" if model.maximize else "minimize")
    for name, row, lower, upper in model.rows():
        own.addCons(pyscipopt.ExprCons(_dot(row, x), lower, upper), name.replace(" ", "_"))
    own.writeProblem(str(path), verbose=False)
    return model


def _dot(row: list[float], x: list[Any]) -> Any:
    return sum(value * variable for value, variable in zip(row, x, strict=True) if value)


WRITERS: dict[str, Callable[[Model, Path], Model]] = {
    writer.__name__.removeprefix("by_"): writer
    for writer in (by_pulp, by_pyomo, by_highs, by_glpsol, by_gurobi, by_cplex, by_scip)
}
USUAL_WRITERS = ("pulp", "pyomo", "highs", "glpsol")


def read_back(path: Path) -> Model:
    """The job's problem that the file gives."""
    problem = read_linear(path, keep_integers=True).problem
    Problem.model_validate(problem)
    n, rows = problem["dimension"], problem["constraints"]
    matrix = np.zeros((len(rows), n))
    for row, constraint in zip(matrix, rows, strict=True):
        row[constraint["a"]["indices"]] = constraint["a"]["values"]
    row_lower, row_upper, lower, upper = (
        np.nan_to_num(np.array(limits, dtype=float), nan=open_end)
        for limits, open_end in zip(
            ([row["lower"] for row in rows], [row["upper"] for row in rows], problem["lower"], problem["upper"]),
            (-np.inf, np.inf) * 2,
            strict=True,
        )
    )
    integer = np.isin(np.arange(n), problem.get("integer", []))
    objective = problem["sense"] == "maximize", np.array(problem["objective"]), problem["constant"]
    return Model(*objective, matrix, row_lower, row_upper, lower, upper, integer, problem["names"], [])


def round_trip(writer: str, suffix: str, seed: int, folder: Path) -> str:
    """`right`, or else what went wrong."""
    path = folder / f"{writer}-{seed}{suffix}"
    with warnings.catch_warnings(action="ignore"):
        expected = WRITERS[writer](random_model(seed), path).optimum()
    try:
        found = read_back(path).optimum()
    except DocumentError as error:
        return f"refused: {error}"
    return "right" if abs(found - expected) <= ROUNDING * (1 + abs(expected)) else f"misread: {found} for {expected}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--writers", nargs="+", choices=WRITERS, default=USUAL_WRITERS)
    options, faults = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        for writer in options.writers:
            for suffix in (".lp", ".mps"):
                verdicts = {seed: round_trip(writer, suffix, seed, Path(folder)) for seed in range(options.seeds)}
                print(writer, suffix, dict(Counter(verdict.partition(":")[0] for verdict in verdicts.values())))
                for seed, verdict in verdicts.items():
                    if verdict != "right":
                        faults += 1
                        print(f"  seed {seed}: {verdict}")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
