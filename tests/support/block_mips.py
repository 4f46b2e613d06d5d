"""Seeded block MIPs, written as LP and MPS files, in Pyomo and in highspy, and judged by HiGHS on the whole model."""

from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane import adapters, dec

WAYS = ("lp", "mps", "pyomo", "highspy")
TOLERANCE = 1e-5


@dataclass
class BlockMip:
    """Row i is in the block `block_of[i]`, or is a linking one if that is 0. A variable is called v0, v1 and so on."""

    sign: int
    cost: np.ndarray
    constant: float
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    block_of: np.ndarray

    @property
    def names(self):
        return [f"v{column}" for column in range(len(self.cost))]

    def optimum(self):
        """Of sign times the objective: inf if there is no solution, and -inf if there is no limit."""
        rows = LinearConstraint(self.matrix, self.row_lower, self.row_upper)
        given = {"integrality": self.integer, "bounds": Bounds(self.lower, self.upper), "constraints": rows}
        solves = [
            milp(self.sign * self.cost, **given, options={"mip_rel_gap": 0, "presolve": presolve})
            for presolve in (False, True)
        ]
        if values := [found.fun for found in solves if found.status == 0]:
            return min(values) + self.sign * self.constant
        return -np.inf if milp(0 * self.cost, **given).status == 0 else np.inf

    def check(self, job, plan, events):
        """Every bound, the status and the plan. Returns the optimum, as `optimum` does."""
        optimum = self.optimum()
        slack = TOLERANCE * (1 + abs(optimum)) if np.isfinite(optimum) else 0
        for event in [*events, job]:
            low, high = (event.lower_bound, event.upper_bound)[:: self.sign]
            assert low is None or self.sign * low <= optimum + slack, f"{event} passes {self.sign * optimum}"
            assert high is None or self.sign * high >= optimum - slack, f"{event} passes {self.sign * optimum}"
        assert job.status in ("stalled", {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal")), job
        if plan is not None:
            x = np.array([plan[name] for name in self.names])
            assert (x == np.round(x))[self.integer].all()
            assert (self.lower - TOLERANCE <= x).all() and (x <= self.upper + TOLERANCE).all()
            activity = self.matrix @ x
            assert (self.row_lower - TOLERANCE <= activity).all() and (activity <= self.row_upper + TOLERANCE).all()
            assert np.isclose(self.cost @ x + self.constant, job.objective, rtol=TOLERANCE, atol=TOLERANCE)
        if job.status == "optimal":
            assert plan is not None and abs(self.sign * job.objective - optimum) <= slack
        return optimum


class _Builder:
    """Rows get sides that a planted solution keeps."""

    def __init__(self, rng):
        self.rng, self.columns, self.rows, self.blocks = rng, [], [], 0

    def variable(self, cost, lower=0, upper=1, integer=True, planted=0.0):
        self.columns.append((cost, lower, upper, integer, planted))
        return len(self.columns) - 1

    def row(self, block, entries, lower=-np.inf, upper=np.inf):
        self.rows.append((block, entries, lower, upper))

    def new_block(self):
        self.blocks += 1
        return self.blocks

    def sides(self, activities):
        """At most, at least, a range, or an equation."""
        low, high = min(activities) - self.rng.integers(0, 4), max(activities) + self.rng.integers(0, 4)
        forms = [(-np.inf, high), (low, np.inf), (low, high), (min(activities), max(activities))]
        return forms[self.rng.choice(4, p=[0.35, 0.3, 0.2, 0.15])]

    def model(self):
        """In a random order and sense, with some rows negated."""
        rng = self.rng
        cost, lower, upper, integer, _ = np.array(self.columns, float).T
        matrix = np.zeros((len(self.rows), len(cost)))
        for row, (_, entries, *_) in enumerate(self.rows):
            matrix[row, list(entries)] = list(entries.values())
        block_of, low, high = np.array([(block, *sides) for block, _, *sides in self.rows], float).T
        turned = rng.random(len(low)) < 0.3
        matrix[turned], low, high = -matrix[turned], np.where(turned, -high, low), np.where(turned, -low, high)
        rows, columns, sign = rng.permutation(len(low)), rng.permutation(len(cost)), int(rng.choice([1, -1]))
        return BlockMip(
            *(sign, sign * cost[columns], rng.choice([0, 7, -2.5]), matrix[rows][:, columns], low[rows], high[rows]),
            *(lower[columns], upper[columns], integer[columns] > 0, block_of[rows].astype(int)),
        )


def _general(build, rng):
    links = [{} for _ in range(rng.integers(1, 5))]
    real_share, cents = rng.choice([0, 0, 0.3, 0.6]), rng.choice([0, 1])

    def variable():
        integer, low = rng.random() >= real_share, int(rng.choice([0, 0, 0, -2, 1]))
        high, cost = low + int(rng.choice([1, 1, 3, 6])), rng.integers(-9, 10) + cents * round(rng.random(), 2)
        planted = rng.integers(low, high + 1)
        if rng.random() < 0.15:  # open on the side that costs, or now and then on the other
            low, high = (low, np.inf) if (cost > 0) == (rng.random() < 0.8) else (-np.inf, high)
        return (cost, low, high, integer, planted), rng.integers(-2, 6, len(links)) * (rng.random(len(links)) < 0.6)

    def add(fields, entries):
        column = build.variable(*fields)
        for link, entry in zip(links, entries, strict=True):
            link[column] = entry
        return column

    shared = add(*variable()) if rng.random() < 0.15 else None
    for _ in range(rng.integers(1, 4)):
        variables = [variable() for _ in range(rng.integers(2, 6))]
        rows = rng.integers(1, 8, (rng.integers(1, 4), len(variables))) * rng.choice([1, 1, 1, -1, 0], len(variables))
        rows[0] = rng.integers(1, 8, len(variables))
        sides = [build.sides([row @ [fields[-1] for fields, _ in variables]]) for row in rows]
        for _ in range(rng.choice([1, 1, 2, 3, 5])):
            block, columns = build.new_block(), [add(*each) for each in variables]
            wider = rng.random() < 0.1  # a block that is nearly a copy
            for row, (low, high) in zip(rows, sides, strict=True):
                build.row(block, dict(zip(columns, row, strict=True)), low - wider, high + wider)
            if shared is not None:
                gap = build.columns[columns[0]][-1] - build.columns[shared][-1]
                build.row(block, {columns[0]: 1, shared: -1}, *build.sides([gap]))
    for _ in range(rng.choice([0, 0, 1, 2])):
        add(*variable())
    for link in links:
        activity = sum(entry * build.columns[column][-1] for column, entry in link.items())
        build.row(0, link, *build.sides([activity + (rng.integers(-40, 40) if rng.random() < 0.06 else 0)]))
    if rng.random() < 0.04:  # a block with no whole solution
        build.row(build.new_block(), {build.variable(1, 0, 5): 2, build.variable(1, 0, 5): 4}, 3, 3)


def _cutting_stock(build, rng):
    """Or bin packing, where each demand is 1. There may be too few rolls."""
    widths = rng.integers(10, 70, rng.integers(3, 8))
    demands = rng.integers(1, rng.choice([2, 5]), len(widths))
    made = [{} for _ in widths]
    for length, price in [(100, 1), (130, 1.4)][: rng.integers(1, 3)]:
        for _ in range(int(widths @ demands / length) + rng.integers(1, 4)):
            pieces = [build.variable(0, 0, 1 if demands.max() == 1 else np.inf) for _ in widths]
            build.row(
                build.new_block(), dict(zip(pieces, widths, strict=True)) | {build.variable(price): -length}, upper=0
            )
            for row, piece in zip(made, pieces, strict=True):
                row[piece] = 1
    is_exact = rng.random() < 0.5
    for row, demand in zip(made, demands, strict=True):
        build.row(0, row, demand, demand if is_exact else np.inf)


def _assignment(build, rng):
    """Or facility location, with a cost for opening. A job may perhaps be split, or be left undone at a price."""
    agents, jobs, opening = rng.integers(2, 5), rng.integers(4, 10), rng.choice([0, 25])
    is_whole = not opening or jobs % 2
    done = [{build.variable(60, integer=rng.random() < 0.5): 1} if jobs % 3 == 0 else {} for _ in range(jobs)]
    for _ in range(agents):
        takes, sizes = [build.variable(rng.integers(1, 30), integer=is_whole) for _ in done], rng.integers(3, 15, jobs)
        capacity = int(rng.uniform(0.75, 1.5) * sizes.sum() / agents)
        entries = dict(zip(takes, sizes, strict=True)) | ({build.variable(opening): -capacity} if opening else {})
        build.row(build.new_block(), entries, upper=0 if opening else capacity)
        for row, take in zip(done, takes, strict=True):
            row[take] = 1
    for row in done:
        build.row(0, row, 1, 1)


def _lot_sizing(build, rng):
    items, hours = rng.integers(2, 4), [{} for _ in range(rng.integers(2, 5))]
    for _ in range(items):
        block, stock = build.new_block(), {}
        for used in hours:
            make, keep = (build.variable(cost, 0, np.inf, False) for cost in (rng.uniform(1, 2), 0.5))
            setup, demand = build.variable(rng.integers(5, 40)), rng.integers(0, 12)
            build.row(block, stock | {make: 1, keep: -1}, demand, demand)
            build.row(block, {make: 1, setup: -50}, upper=0)
            stock, used[make], used[setup] = {keep: 1}, 1, 2
    for used in hours:
        build.row(0, used, upper=items * rng.integers(8, 18))


def generate(seed):
    rng = np.random.default_rng(seed)
    build = _Builder(rng)
    rng.choice([_general, _cutting_stock, _assignment, _lot_sizing], p=[0.6, 0.15, 0.15, 0.1])(build, rng)
    return build.model()


def in_highspy(mip):
    highs = highspy.Highs()
    highs.silent()
    for name, cost, low, high, whole in zip(mip.names, mip.cost, mip.lower, mip.upper, mip.integer, strict=True):
        highs.addVariable(low, high, cost, highspy.HighsVarType(int(whole)), name)
    for number, (row, low, high) in enumerate(zip(mip.matrix, mip.row_lower, mip.row_upper, strict=True)):
        highs.addRow(low, high, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
        highs.passRowName(number, f"{'own' if mip.block_of[number] else 'link'}{number}")
    highs.changeObjectiveOffset(mip.constant)
    highs.changeObjectiveSense(highspy.ObjSense(mip.sign))
    return highs


def in_pyomo(mip):
    model = pyo.ConcreteModel()
    for name, low, high, whole in zip(mip.names, mip.lower, mip.upper, mip.integer, strict=True):
        model.add_component(name, pyo.Var(bounds=(low, high), domain=pyo.Integers if whole else pyo.Reals))

    def total(row):
        return sum(float(entry) * model.component(name) for name, entry in zip(mip.names, row, strict=True))

    model.cost = pyo.Objective(expr=total(mip.cost) + float(mip.constant), sense=mip.sign)
    model.link, model.own = pyo.ConstraintList(), pyo.ConstraintList()
    for block, row, low, high in zip(mip.block_of, mip.matrix, mip.row_lower, mip.row_upper, strict=True):
        (model.own if block else model.link).add((float(low), total(row), float(high)))
    return model


def save(mip, folder, suffix="lp"):
    """HiGHS writes the model, and a range in an LP file as two rows with names of its own."""
    path, highs = Path(folder, f"model.{suffix}"), in_highspy(mip)
    highs.writeModel(str(path))
    highs.readModel(str(path))
    blocks = {block: [] for block in sorted({0, *mip.block_of})}
    for name in highs.getLp().row_names_:
        blocks[mip.block_of[int("".join(filter(str.isdigit, name)))]].append(name)
    lines = ["PRESOLVED", "0", "NBLOCKS", str(len(blocks) - 1)]
    for block, names in [*blocks.items()][::-1]:
        lines += [f"BLOCK {block}" if block else "MASTERCONSS", *names]
    path.with_suffix(".dec").write_text("\n".join(lines) + "\n")
    return path, path.with_suffix(".dec")


def posed(mip, way, folder):
    """The problem and the blocks."""
    if way == "pyomo":
        model = in_pyomo(mip)
        return adapters.dantzig_wolfe(model, model.link)
    if way == "highspy":
        return adapters.dantzig_wolfe(in_highspy(mip), "link")
    return dec.read(*save(mip, folder, way))


def solved(client, seed, folder):
    """The job, once it is checked; its blocks; the model; and the optimum, as `BlockMip.optimum` gives it."""
    mip = generate(seed)
    problem, blocks = posed(mip, WAYS[seed % len(WAYS)], folder)
    events = []
    job = client.solve(problem, *blocks, on_event=events.append)
    bounds = [event for event in events if hasattr(event, "lower_bound")]
    return job, blocks, mip, mip.check(job, None if job.x is None else blocks.plan(job), bounds)
