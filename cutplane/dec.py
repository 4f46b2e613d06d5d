"""Solve an LP or MPS model by column generation, with the blocks that GCG's .dec file gives.

    problem, blocks = dec.read("model.lp", "model.dec")
    plan = blocks.plan(client.solve(problem, *blocks))

To price on other machines, submit `dec.job(blocks, queue)`, and run `client.work(dec.taker(...), queue=queue)` there.
"""

import os
import threading
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cutplane.adapters import Blocks, ModelError, Pricing
from cutplane.adapters.arrays import sparse
from cutplane.adapters.program import Program
from cutplane.errors import DocumentError
from cutplane.formats.dec import read_dec
from cutplane.formats.model import LinearModel, read_model
from cutplane.kit import LocalOracle

__all__ = ["job", "read", "taker"]


def read(
    model: str | PathLike[str],
    dec: str | PathLike[str],
    *,
    keep_integers: bool = True,
    processes: int = 0,
    options: Mapping[str, Any] | None = None,
) -> tuple[dict[str, Any], Blocks]:
    """A job's problem and pricing oracles. Each oracle has `processes`, and `options` are HiGHS's."""
    try:
        sparse()
    except ModuleNotFoundError as error:  # the light distribution leaves scipy out
        raise DocumentError("a .dec file needs scipy; install it with `pip install scipy`") from error
    linear = read_model(Path(model))
    decomposition = read_dec(Path(dec), linear)
    blocks = Blocks(_program(linear, keep_integers), linear.row_names, decomposition.blocks, processes, options)
    blocks.notes[:0] = [*linear.notes, *decomposition.notes]
    return blocks.problem, blocks


def job(blocks: Blocks, queue: str) -> dict[str, Any]:
    """A job whose calls go to a queue. Each names its block by a digest of that block's data."""
    entries = [
        {"kind": each.kind, "name": each.name, "queue": queue, "variables": each.variables}
        | {"version": each.version, "context": {"block": each.version}}
        | ({"copies": each.copies} if each.copies else {})
        for each in blocks
    ]
    return {"problem": blocks.problem, "oracles": entries}


def taker(model: str | PathLike[str], dec: str | PathLike[str]) -> LocalOracle:
    """An oracle for `Client.work` that answers any `job` from these files, with its integers kept or relaxed."""
    return any_of([*read(model, dec)[1], *read(model, dec, keep_integers=False)[1]])


def any_of(oracles: Iterable[Pricing]) -> LocalOracle:
    """Prices the block that a call names. Different blocks are solved at once, on this machine's cores."""
    by_version = {each.version: (each, threading.Lock()) for each in oracles}

    def blocks(direction: Any, context: Any) -> Any:
        if not (isinstance(context, dict) and str(context.get("block")) in by_version):
            raise ModelError(
                "this taker's model and .dec file are not those that the job was submitted from; copy both again, "
                "restart the taker and resume the job"
            )
        oracle, in_use = by_version[context["block"]]
        with in_use:
            return oracle(direction)

    return LocalOracle("optimization", blocks, threads=os.cpu_count() or 1)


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
