"""Solve an LP or MPS model by column generation, with the blocks that GCG's .dec file gives.

problem, blocks = dec.read("model.lp", "model.dec")
plan = blocks.plan(client.solve(problem, *blocks))
"""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cutplane.adapters import Blocks
from cutplane.adapters.arrays import sparse
from cutplane.adapters.program import Program
from cutplane.formats.dec import read_dec
from cutplane.formats.model import LinearModel, read_model

__all__ = ["read"]


def read(
    model: str | PathLike[str],
    dec: str | PathLike[str],
    *,
    keep_integers: bool = True,
    processes: int = 0,
    options: Mapping[str, Any] | None = None,
) -> tuple[dict[str, Any], Blocks]:
    """A job's problem and pricing oracles. Each oracle has `processes`, and `options` are HiGHS's."""
    linear = read_model(Path(model))
    decomposition = read_dec(Path(dec), linear)
    blocks = Blocks(_program(linear, keep_integers), decomposition.blocks, processes, options)
    blocks.notes[:0] = [*linear.notes, *decomposition.notes]
    return blocks.problem, blocks


def _program(model: LinearModel, keep_integers: bool) -> Program:
    rows, columns = len(model.row_names), len(model.column_names)
    return Program(
        names=model.column_names,
        sense=model.sense,
        cost=model.cost,
        constant=model.constant,
        hessian=sparse().csr_array((columns, columns)),
        matrix=sparse().csr_array((model.values, (model.rows, model.columns)), shape=(rows, columns), dtype=float),
        row_lower=model.row_lower,
        row_upper=model.row_upper,
        lower=model.lower,
        upper=model.upper,
        integer=model.integer & keep_integers,
    )
