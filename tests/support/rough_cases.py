"""Seeded problems whose oracles are real solvers: HiGHS by simplex or by interior point, perhaps with rounded output.

Each optimum is that of the whole LP, solved by the simplex method, or a closed form.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from tests.support.cases import Case, function

INTERIOR = {"solver": "ipm", "run_crossover": "off", "presolve": "off"}
STOP = {"relative_gap": 1e-5, "absolute_gap": 1e-5}


class Solved(NamedTuple):
    value: float
    point: np.ndarray
    duals: np.ndarray


class Solver(NamedTuple):
    interior: bool = False
    digits: int = 17

    @classmethod
    def draw(cls, rng):
        return cls(rng.random() < 0.4, int(rng.choice([17, 17, 17, 7, 8, 9])))

    def rounded(self, numbers):
        return np.array([float(f"{number:.{self.digits}g}") for number in np.ravel(numbers)]).reshape(np.shape(numbers))

    def solve(self, cost, rows, low, high, upper=np.inf):
        """min cost·y over low ≤ rows·y ≤ high and 0 ≤ y ≤ upper; None unless HiGHS says that it is optimal."""
        lp, n = highspy.Highs(), len(cost)
        options = {"output_flag": False, "ipm_iteration_limit": 200} | (INTERIOR if self.interior else {})
        for option in options.items():
            lp.setOptionValue(*option)
        lp.addVars(n, np.zeros(n), np.full(n, upper, float))
        lp.changeColsCost(n, np.arange(n), np.asarray(cost, float))
        for row, a, b in zip(np.asarray(rows, float), low, high, strict=True):
            lp.addRow(a, b, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
        lp.run()
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = lp.getSolution()
        return Solved(*map(self.rounded, (lp.getObjectiveValue(), solution.col_value, solution.row_dual)))


DECLINED = {"declined": "HiGHS did not end optimal"}


def rough_case(seed):
    rng = np.random.default_rng([10, seed])
    return (capacity_plan, transport_dual, priced_blocks, flat_function)[seed % 4](rng, Solver.draw(rng))


def _case(problem, oracles, optimum, unit=1.0):
    return Case(problem, oracles, optimum, STOP, slack=3e-6, unit=unit)


def capacity_plan(rng, solver, slip=None, penalties=(1.3, 2, 4, 6, 9)):
    """Buy capacity now, and ship it to meet each scenario's demand; what is unmet costs a penalty.

    `slip(probability, slope)` is what the oracle gives as a scenario's subgradient.
    """
    plants, markets, count = rng.integers(2, 6), rng.integers(1, 4), rng.integers(1, 5)
    prices = rng.uniform(1, 5, plants) * (rng.random(plants) > rng.choice([0, 0, 0.3]))
    cost = np.r_[
        rng.uniform(0, 8, plants * markets) * rng.choice([0, 1, 1, 1]), [10 ** rng.choice(penalties)] * markets
    ]
    supply = np.c_[np.repeat(np.eye(plants), markets, axis=1), np.zeros((plants, markets))]
    rows = np.r_[supply, np.tile(np.eye(markets), plants + 1)]
    chances, demands = rng.dirichlet(np.full(count, 3)), rng.uniform(2, 12, (count, markets))
    upper, summed = [None, 40, 1000][rng.integers(3)], rng.random() < 0.3

    def recourse(query):
        parts = []
        for chance, demand in zip(chances, demands, strict=True):
            stage = solver.solve(cost, rows, np.r_[[-np.inf] * plants, demand], np.r_[query["x"], [np.inf] * markets])
            if stage is None:
                return DECLINED
            slope = slip(chance, stage.duals[:plants]) if slip else chance * stage.duals[:plants]
            parts.append({"value": chance * stage.value, "subgradient": slope})
        return {name: sum(part[name] for part in parts) for name in parts[0]} if summed else {"components": parts}

    signed = np.r_[rows[:plants], -rows[plants:]]
    links = np.tile(np.r_[-np.eye(plants), np.zeros((markets, plants))], (count, 1))
    whole = linprog(
        np.r_[prices, np.outer(chances, cost).ravel()],
        np.c_[links, block_diag(*[signed] * count)],
        np.c_[np.zeros((count, plants)), -demands].ravel(),
        bounds=[(0, upper)] * plants + [(0, None)] * (count * len(cost)),
    )
    problem = {"dimension": plants, "objective": prices, "lower": 0, "upper": upper}
    return _case(problem, [({"kind": "subgradient"}, recourse)], whole.fun)


def transport_dual(rng, solver, slip=None, shortfall=(0, 0, 0, 0, 0.1)):
    """A transport problem with its demands priced. Balanced, it is flat along the ones; short of supply, unbounded."""
    sources, sinks = rng.integers(2, 6), rng.integers(2, 7)
    supply = rng.uniform(1, 10, sources)
    demand = rng.dirichlet(np.ones(sinks)) * supply.sum()
    if rng.random() < 0.25:  # an assignment problem, whose subgradient vanishes at the optimum
        sinks, supply, demand = sources, np.ones(sources), np.ones(sources)
    cost, short = rng.uniform(1, 10, sources * sinks), rng.choice(shortfall)
    demand = demand * (1 + short)
    out, into = np.repeat(np.eye(sources), sinks, axis=1), np.tile(np.eye(sinks), sources)

    def dual(query):
        if (stage := solver.solve(cost - query["x"] @ into, out, supply, supply)) is None:
            return DECLINED
        unmet = demand - into @ stage.point
        return {
            "value": cost @ stage.point + query["x"] @ unmet,
            "subgradient": slip(0.5, 2 * unmet) if slip else unmet,
        }

    optimum = "unbounded" if short else linprog(cost, A_eq=np.r_[out, into], b_eq=np.r_[supply, demand]).fun
    problem = {"dimension": sinks, "sense": "maximize", "lower": [None, None, 0][rng.integers(3)]}
    return _case(problem, [({"kind": "subgradient"}, dual)], optimum)


def priced_blocks(rng, solver):
    """Column generation over workshops, in which overtime carries a penalty."""
    blocks, products, links = rng.integers(1, 4), rng.integers(2, 7), rng.choice([1, 2, 3, 12])
    penalty, unit = 10.0 ** rng.choice([1, 3, 6, 8, 9]), rng.choice([1, 1, 1, 1e-8])
    cost = unit * np.c_[-rng.uniform(1, 9, (blocks, products)), np.full(blocks, penalty)].ravel()
    hours = [np.c_[rng.uniform(0.5, 3, (3, products)), -np.ones(3)] for _ in range(blocks)]
    available = rng.uniform(5, 9, (blocks, 3))
    shared = rng.uniform(0.5, 1.5, (links, len(cost))) * (cost < 0)

    def pricer(k):
        def price(query):
            stage = solver.solve(-query["direction"], hours[k], [-np.inf] * 3, available[k], upper=10)
            return DECLINED if stage is None else {"point": stage.point}

        return {"kind": "optimization", "variables": k * (products + 1) + np.arange(products + 1)}, price

    limits = np.full(links, 2.0 * blocks)
    whole = linprog(cost / unit, np.r_[block_diag(*hours), shared], np.r_[available.ravel(), limits], bounds=(0, 10))
    constraints = [{"a": row, "upper": limit} for row, limit in zip(shared, limits, strict=True)]
    problem = {"dimension": len(cost), "objective": cost, "lower": 0, "upper": 10, "constraints": constraints}
    stop = STOP | {"absolute_gap": 1e-5 * unit}
    return Case(problem, [pricer(k) for k in range(blocks)], unit * whole.fun, stop, slack=3e-6, unit=unit)


def flat_function(rng, solver, slip=None):
    """Kinks and squares that see fewer directions than there are variables, with their output rounded."""
    n = rng.integers(2, 8)
    seen, center = rng.normal(size=(rng.integers(1, n + 1), n)), rng.normal(size=n) * rng.choice([1, 1, 30])
    squares, least = rng.choice([0, 0, 1]), rng.uniform(5, 50)

    def f(x):
        d = seen @ (x - center)
        slope = (np.sign(d) + 2 * squares * d) @ seen
        return solver.rounded(least + abs(d).sum() + squares * d @ d), solver.rounded(
            slip(0.5, 2 * slope) if slip else slope
        )

    side = [None, None, 1e9, 1e3][rng.integers(4)]
    return _case({"dimension": n, "lower": side and -side, "upper": side}, [function(f)], least)


def _with_entry(slope, entry, factor):
    return slope * np.where(np.arange(len(slope)) == entry % len(slope), factor, 1)


SLIPS = {
    "probability dropped": lambda rng: lambda chance, slope: slope,
    "probability twice": lambda rng: lambda chance, slope: chance**2 * slope,
    "sign flipped": lambda rng: lambda chance, slope: -chance * slope,
    "duals not loaded": lambda rng: lambda chance, slope: 0 * slope,
    "order reversed": lambda rng: lambda chance, slope: chance * slope[::-1],
    "wrong factor": lambda rng: (lambda k: lambda chance, slope: k * chance * slope)(10 ** rng.uniform(-1, 1)),
    "one entry flipped": lambda rng: (lambda j: lambda chance, slope: _with_entry(chance * slope, j, -1))(
        rng.integers(60)
    ),
    "one entry missing": lambda rng: (lambda j: lambda chance, slope: _with_entry(chance * slope, j, 0))(
        rng.integers(60)
    ),
    "one entry doubled": lambda rng: (lambda j: lambda chance, slope: _with_entry(chance * slope, j, 2))(
        rng.integers(60)
    ),
    "sense forgotten": lambda rng: None,
}


def slipped_case(seed):
    """The name of a slip, and an honest case's problem and optimum with that slip in it."""
    rng = np.random.default_rng([11, seed])
    name = list(SLIPS)[seed % len(SLIPS)]
    slip, solver, family = SLIPS[name](rng), Solver(), rng.integers(3)
    if family == 0:
        case = capacity_plan(rng, solver, slip, penalties=(1.3, 2))
    else:
        case = transport_dual(rng, solver, slip, shortfall=(0,)) if family == 1 else flat_function(rng, solver, slip)
    if slip is None:
        other = "minimize" if case.problem.get("sense") == "maximize" else "maximize"
        case = case.posed(sense=other, lower=0 if family < 2 else -100, upper=100)
    return name, case
