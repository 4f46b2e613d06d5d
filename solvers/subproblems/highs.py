"""This package's one way into HiGHS. Every run has limits, and any change that HiGHS makes to the rows is reported."""

from collections.abc import Mapping
from typing import TypeAlias

import highspy
import numpy as np

from solvers.problem.arrays import Matrix, Vector, is_dense

Options = Mapping[str, object]
Status: TypeAlias = highspy.HighsModelStatus

SMALLEST_ENTRY = 1e-12  # HiGHS drops the entries up to this, and accepts no lower setting
MOST_SECONDS = 3600.0  # for a run that its count of iterations or nodes fails to stop
OPTIONS: Options = {"output_flag": False, "threads": 1, "small_matrix_value": SMALLEST_ENTRY}


def new(lower: Vector, upper: Vector, options: Options) -> highspy.Highs:
    """With these variables, and no cost or rows."""
    highs = highspy.Highs()
    configure(highs, {**OPTIONS, **options})
    highs.addVars(len(lower), lower, upper)
    return highs


def configure(highs: highspy.Highs, options: Options) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def set_cost(highs: highspy.Highs, cost: Vector) -> None:
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)


def add_rows(highs: highspy.Highs, rows: Matrix, lower: Vector, upper: Vector) -> bool:
    """Whether HiGHS took them as they are."""
    if is_dense(rows):
        row, columns = rows.nonzero()
        starts, values = np.searchsorted(row, np.arange(len(lower))), rows[row, columns]
    else:
        starts, columns, values = rows.indptr[:-1], rows.indices, rows.data
    return bool(
        highs.addRows(len(lower), lower, upper, len(values), starts, columns, values) == highspy.HighsStatus.kOk
    )


def run(highs: highspy.Highs) -> Status:
    highs.setOptionValue("time_limit", highs.getRunTime() + MOST_SECONDS)  # its clock runs on from one run to the next
    # HiGHS fixes its number of threads at a thread's first solve, and then refuses any other number but 0.
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highs.setOptionValue("threads", 0)
        highs.run()
    return highs.getModelStatus()
