"""A two-stage capacity plan with an LP for each scenario: as a job's oracle, as one LP, and as SMPS files for SCIP.

Buy each plant's capacity now. Each scenario then ships to each market along a few routes, and pays for what is unmet.
"""

import tempfile
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from tests.support.large_cases import Family

ROUTES, PENALTY = 5, 40.0  # into each market; for a unit of unmet demand


class CapacityPlan:
    def __init__(self, plants, markets, scenarios, seed=0):
        rng = np.random.default_rng(seed)
        sources = np.concatenate([rng.choice(plants, ROUTES, replace=False) for _ in range(markets)])
        self.prices = rng.uniform(2, 6, plants)
        self.cost = np.r_[rng.uniform(1, 10, len(sources)), np.full(markets, PENALTY)]
        self.demands = rng.uniform(5, 15, markets) * rng.lognormal(0, 0.4, (scenarios, markets))
        # rows·y ≤ (capacity, −demand)
        shipped = sparse.csr_array(
            (np.ones(len(sources)), (sources, np.arange(len(sources)))), (plants, len(self.cost))
        )
        arriving = sparse.hstack(
            [sparse.kron(sparse.eye_array(markets), np.ones((1, ROUTES))), sparse.eye_array(markets)]
        )
        self.rows = sparse.vstack([shipped, -arriving], format="csr")
        self.rows.eliminate_zeros()
        self.problem = {"dimension": plants, "objective": self.prices.tolist(), "lower": 0}

    def recourse(self, scenarios):
        """The oracle for the scenarios with these indices."""
        plants, count, size = len(self.prices), len(self.demands), self.rows.shape[0]
        lp = highspy.Highs()
        lp.setOptionValue("output_flag", False)
        lp.addVars(len(self.cost), np.zeros(len(self.cost)), np.full(len(self.cost), np.inf))
        lp.changeColsCost(len(self.cost), np.arange(len(self.cost)), self.cost)
        rows, no_bound = self.rows, np.full(size, -np.inf)
        lp.addRows(size, no_bound, np.zeros(size), rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

        def answer(query):
            components = []
            for demand in self.demands[scenarios[query.get("components", slice(None))]]:
                lp.changeRowsBounds(size, np.arange(size, dtype=np.int32), no_bound, np.r_[query["x"], -demand])
                lp.run()
                slope = np.array(lp.getSolution().row_dual[:plants]) / count
                components.append({"value": lp.getObjectiveValue() / count, "subgradient": slope.tolist()})
            return {"components": components}

        return answer

    def family(self):
        plants, count, rows = len(self.prices), len(self.demands), self.rows
        size = rows.shape[0]
        links = sparse.vstack([-sparse.eye_array(size, plants)] * count)
        whole = {
            "c": np.r_[self.prices, np.tile(self.cost / count, count)],
            "A_ub": sparse.hstack([links, sparse.block_diag([rows] * count)]),
            "b_ub": np.c_[np.zeros((count, plants)), -self.demands].ravel(),
        }
        oracle = {"kind": "subgradient", "components": count}, self.recourse(np.arange(count))
        return Family(self.problem, [oracle], whole)

    def write_smps(self, folder):
        """Returns the core file."""
        for suffix, lines in {"cor": self._core(), "tim": self._time(), "sto": self._scenarios()}.items():
            Path(folder, f"plan.{suffix}").write_text("\n".join([*lines, "ENDATA", ""]))
        return Path(folder, "plan.cor")

    def by_scip(self):
        """The optimum by SCIP's Benders decomposition."""
        from pyscipopt import Model

        model = Model()
        model.hideOutput()
        model.setParam("reading/storeader/usebenders", True)
        model.setParam("limits/gap", 1e-5)
        with tempfile.TemporaryDirectory() as folder:
            self.write_smps(folder)
            Path(folder, "plan.smps").write_text("plan.cor\nplan.tim\nplan.sto\n")
            model.readProblem(str(Path(folder, "plan.smps")))
        model.optimize()
        return model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None

    def _core(self):
        """The format needs a first-stage row, so there is a budget that never binds."""
        yield from (
            "NAME plan",
            "ROWS",
            " N cost",
            " L budget",
            *(f" L r{i}" for i in range(self.rows.shape[0])),
            "COLUMNS",
        )
        for j, price in enumerate(self.prices):
            yield from (f" x{j} cost {price:.17g}", f" x{j} budget 1", f" x{j} r{j} -1")
        columns = self.rows.tocsc()
        for j, cost in enumerate(self.cost):
            yield f" y{j} cost {cost:.17g}"
            entries = slice(*columns.indptr[j : j + 2])
            yield from (
                f" y{j} r{i} {a:g}" for i, a in zip(columns.indices[entries], columns.data[entries], strict=True)
            )
        yield from ("RHS", f" RHS budget {10 * self.demands.sum(axis=1).max():.0f}")
        yield from (f" RHS r{len(self.prices) + k} -10" for k in range(self.demands.shape[1]))

    def _time(self):
        return "TIME plan", "PERIODS", " x0 budget STAGE1", " y0 r0 STAGE2"

    def _scenarios(self):
        yield from ("STOCH plan", "SCENARIOS DISCRETE")
        for number, demand in enumerate(self.demands):
            yield f" SC s{number} ROOT {1 / len(self.demands):.17g} STAGE2"
            yield from (f" RHS r{len(self.prices) + k} {-each:.17g}" for k, each in enumerate(demand))
