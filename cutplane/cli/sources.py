"""Put together the job that `cutplane submit` describes with files and options."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from cutplane.cli.display import printable
from cutplane.formats.files import read_object
from cutplane.models.dialects import cleaned_request

if TYPE_CHECKING:
    from cutplane import Job, LocalOracle
    from cutplane.smps import Program

DEFAULT_SHARES = 8

Fields = dict[str, Any]


class Split(NamedTuple):
    """A job whose oracles are parts of a model. They answer on `queue`: in this process, if there is a `hosted` one."""

    job: Fields
    queue: str
    hosted: "LocalOracle | None"
    plan: "Callable[[Job], dict[str, float]] | None" = None
    program: "Program | None" = None


def read_job(file: Path, model: Path | None) -> Fields:
    """The job's own fields. A model's file alone gives only a name."""
    return {"name": file.name} if file == model else cleaned_request(read_object(file))


def with_linear_part(job: Fields, path: Path, keep_integers: bool) -> Fields:
    from cutplane.formats.linear import read_linear

    part, own = read_linear(path, keep_integers=keep_integers, name_rows=True), job.get("problem") or {}
    _print_notes(path, part.notes)
    return job | {"problem": part.under(own) if isinstance(own, dict) else own}


def with_smps(
    job: Fields, path: Path, queue: str | None, shares: int | None, processes: int, cluster: Any = None, **reading: Any
) -> Split:
    from cutplane import smps
    from cutplane.formats.linear import LinearPart

    own, others = job.get("problem") or {}, job.get("oracles") or []
    if not (isinstance(own, dict) and isinstance(others, list)):
        raise ValueError("a job's `problem` must be an object, and its `oracles` a list")
    if fixed := sorted(own.keys() & {"dimension", "sense"}):
        raise ValueError(f"problem.{fixed[0]} comes from the SMPS files, so leave it out of the job")
    program = smps.read(path, **reading)
    _print_notes(path, program.notes)
    if queue:
        made, hosted = program.job(queue, shares=shares or DEFAULT_SHARES), None
    else:
        # Named after the scenarios, so that the command gives the same job each time.
        queue = f"smps-{program.fingerprint[:16]}"
        made, hosted = program.job(queue), program.oracle(processes=processes, cluster=cluster)
    problem = LinearPart(program.problem, []).under(own)
    return Split(job | {"problem": problem, "oracles": made["oracles"] + others}, queue, hosted, program=program)


def with_dec(job: Fields, path: Path, dec_path: Path, queue: str | None, keep_integers: bool) -> Split:
    from cutplane import dec
    from cutplane.adapters.versions import version_of

    for field in ("problem", "oracles"):
        if job.get(field):
            raise ValueError(f"with --dec, the job's `{field}` must come from the model alone; leave it out")
    _, blocks = dec.read(path, dec_path, keep_integers=keep_integers)
    _print_notes(path, blocks.notes)
    hosted = None if queue else dec.any_of(blocks)
    queue = queue or f"dec-{version_of([oracle.version for oracle in blocks])[:16]}"
    return Split(job | dec.job(blocks, queue), queue, hosted, blocks.plan)


def with_oracles(job: Fields, options: list[str]) -> Fields:
    for text in options:
        kind, _, address = text.partition("=")
        if not (kind.isalpha() and address and isinstance(oracles := job.get("oracles", []), list)):
            raise ValueError("--oracle adds KIND=URL to the job's list, as in separation=http://127.0.0.1:9000/disc")
        queue = address.removeprefix("queue:")
        place = {"url": address} if queue == address else {"queue": queue}
        job = job | {"oracles": [*oracles, {"kind": kind, **place}]}
    return job


def _print_notes(path: Path, notes: list[str]) -> None:
    for note in notes:
        typer.echo(printable(f"note: {path.name}: {note}"), err=True)
