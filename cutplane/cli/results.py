"""What `cutplane submit` makes of a finished job: its summary, tables and confidence intervals."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from cutplane import CutplaneError, ServiceError
from cutplane.cli import display
from cutplane.cli.jobs import OUTCOME_CODES, fail
from cutplane.cli.sources import Split

if TYPE_CHECKING:
    from cutplane import Client, Job


def check(split: Split, folder: Path | None, intervals: bool) -> None:
    """Before the job starts, so that no long solve ends in a refusal."""
    if folder and not next(each for each in (folder, *folder.parents) if each.exists()).is_dir():
        raise ValueError(f"--tables needs a folder, and {folder} can't be one")
    if intervals and split.program:
        split.program.check_intervals()
        if len(split.job["oracles"]) > split.job["oracles"][0]["context"]["shares"]:
            raise ValueError("--intervals applies only to a job with no oracles but the scenarios")


def conclude(
    client: "Client", job: "Job", split: Split | None, as_json: bool, folder: Path | None, intervals: bool, **where: Any
) -> NoReturn:
    """`where` says where the scenarios of fresh samples are solved."""
    if not as_json:
        typer.echo(display.describe(job, in_full=bool(split and split.plan)))
    try:
        if split and job.x is not None:
            if split.program:
                split.program.problem = split.job["problem"]  # with the job file's changes
            if folder:
                _write_tables(job, split, folder)
            if intervals and split.program:
                fields = {name: split.job[name] for name in ("stop", "method") if name in split.job}
                found = split.program.intervals(client, job, **where, **fields)
                job = job.model_copy(update={"intervals": asdict(found)})
                if not as_json:
                    typer.echo(f"\n{found}")
        elif folder or intervals:
            typer.echo("note: the job has no plan, so there are no tables or intervals", err=True)
    except ServiceError:
        raise
    except (CutplaneError, OSError) as error:
        fail(str(error), OUTCOME_CODES["failed"])
    finally:
        if as_json:
            typer.echo(job.model_dump_json())
    raise typer.Exit(OUTCOME_CODES[job.status])


def _write_tables(job: "Job", split: Split, folder: Path) -> None:
    from cutplane.adapters import tables

    tables(job, split.program.oracle() if split.program else None).to_csv(folder)
    typer.echo(f"note: the tables are in {folder}", err=True)
