"""The commands that follow and control jobs, and check their certificates."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

import cutplane

if TYPE_CHECKING:
    from cutplane import Client, Job

commands = typer.Typer()

REFUSED, BAD_INPUT, UNREACHABLE, INTERRUPTED = 1, 2, 8, 130
SHORTEST_ID_TO_DELETE = 4
OUTCOME_CODES = {
    "optimal": 0,
    "infeasible": 3,
    "unbounded": 4,
    "limit_reached": 5,
    "stalled": 5,
    "paused": 6,
    "cancelled": 6,
    "failed": 7,
}
OUTCOMES = (
    "With --wait or --watch the exit code tells the outcome: 0 optimal, 3 infeasible, 4 unbounded, "
    "5 limit reached or stalled, 6 paused or cancelled, 7 failed."
)

JobId = Annotated[str, typer.Argument(metavar="ID", help="The job's id, or its first characters.")]
Url = Annotated[
    str | None, typer.Option(envvar="CUTPLANE_URL", help="The service.", show_default="http://127.0.0.1:8000")
]
ApiKey = Annotated[str | None, typer.Option(envvar="CUTPLANE_API_KEY", help="Your key, if the service asks for one.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait until the job is done.")]
Watch = Annotated[bool, typer.Option("--watch", "-w", help="Wait, and show the bounds as they close.")]
Method = Annotated[str | None, typer.Option(help="Use this method.")]


@commands.command(epilog=OUTCOMES)
def status(
    job_id: JobId,
    wait: Wait = False,
    watch: Watch = False,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print only the plan, as CSV.")] = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Show a job."""
    with connected(url, api_key) as client:
        if as_csv and (as_json or watch):
            raise ValueError("--csv applies only without --json and --watch")
        job = _find(client, job_id)
        if as_csv:
            _print_plan(finished(client, job.id) if wait else job, with_outcome=wait)
        if wait or watch:
            follow(client, job.id, watch, as_json)
        _show(job, as_json)


@commands.command("list")
def list_jobs(
    status: Annotated[str | None, typer.Option(help="Only jobs with this status.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most jobs to show.")] = 50,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List your jobs, newest first."""
    from cutplane.cli import display

    with connected(url, api_key) as client:
        jobs = list(islice(client.jobs(status), limit))
    typer.echo(
        json.dumps({"jobs": [job.model_dump(mode="json") for job in jobs]}) if as_json else display.listing(jobs)
    )


@commands.command()
def pause(job_id: JobId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """Stop a job for now. Everything that it has learned is kept."""
    with connected(url, api_key) as client:
        _show(client.pause(_find(client, job_id).id), as_json)


@commands.command(epilog=OUTCOMES)
def resume(
    job_id: JobId,
    changes: Annotated[
        Path | None, typer.Argument(help="A JSON or YAML file with a new stop, method, oracles, audit or quorum.")
    ] = None,
    method: Method = None,
    wait: Wait = False,
    watch: Watch = False,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Go on with a stopped job."""
    from cutplane.formats.files import read_object

    with connected(url, api_key) as client:
        fields: dict[str, Any] = (read_object(changes) if changes else {}) | ({"method": method} if method else {})
        if others := ", ".join(sorted(map(str, fields.keys() - {"stop", "method", "oracles", "audit", "quorum"}))):
            raise ValueError(f"{changes}: only stop, method, oracles, audit and quorum can change, not {others}")
        job = client.resume(_find(client, job_id).id, **fields)
        if wait or watch:
            follow(client, job.id, watch, as_json)
        _show(job, as_json)


@commands.command()
def cancel(job_id: JobId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """Stop a job that you no longer want. It can still be resumed."""
    with connected(url, api_key) as client:
        _show(client.cancel(_find(client, job_id).id), as_json)


@commands.command()
def delete(
    job_ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Each job's id, or its first characters.")],
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Stop jobs and remove all their data, the oracles' answers included. This can't be undone."""
    with connected(url, api_key) as client:
        if min(map(len, job_ids)) < SHORTEST_ID_TO_DELETE:
            raise ValueError(f"to delete a job, give at least {SHORTEST_ID_TO_DELETE} characters of its id")
        # All are found before any is deleted, so that a mistyped command changes nothing.
        for job_id in dict.fromkeys([_find(client, prefix).id for prefix in job_ids]):
            client.delete(job_id)
            typer.echo(f"Deleted job {job_id}")


@commands.command()
def certificate(job_id: JobId, url: Url = None, api_key: ApiKey = None) -> None:
    """Print the proof of a job's bound, or of its infeasibility, as JSON."""
    with connected(url, api_key) as client:
        typer.echo(json.dumps(client.certificate(_find(client, job_id).id)))


@commands.command()
def verify(
    file: Annotated[Path, typer.Argument(help="A certificate, or - for standard input.")], as_json: AsJson = False
) -> None:
    """Check a certificate in exact arithmetic, with no service. Exits 0 if it holds and 1 if it does not."""
    from cutplane.cli.display import printable
    from cutplane.formats.files import read_bytes
    from cutplane.protocol.documents import read_json

    try:
        verdict = cutplane.verify(read_json(read_bytes(file)))
    except ValueError as error:
        fail(str(error), BAD_INPUT)
    typer.echo(json.dumps(vars(verdict)) if as_json else printable(verdict.message))
    raise typer.Exit(0 if verdict.holds else REFUSED)


def _find(client: "Client", prefix: str) -> "Job":
    """The one job whose id begins with these characters."""
    from cutplane.cli import display

    try:
        return client.get(prefix)
    except cutplane.ServiceError as error:
        if error.status_code != 404:
            raise
        matches = [job for job in client.jobs() if job.id.startswith(prefix.lower())]
        if not matches:
            raise
    if len(matches) > 1:
        typer.echo(display.listing(matches), err=True)
        raise ValueError(f"the ids of these {len(matches)} jobs begin with {prefix}; give more characters")
    return matches[0]


def follow(client: "Client", job_id: str, watch: bool, as_json: bool) -> NoReturn:
    job = finished(client, job_id, watch, as_json)
    _show(job, as_json)
    raise typer.Exit(OUTCOME_CODES[job.status])


def finished(
    client: "Client",
    job_id: str,
    watch: bool = False,
    as_json: bool = False,
    plan: "Callable[[Job], dict[str, float]] | None" = None,
) -> "Job":
    """`plan` gives the solution in the user's variables, which then take the place of the job's."""
    from cutplane.cli import display

    try:
        if watch and as_json:
            for event in client.events(job_id):
                name = "bounds" if isinstance(event, cutplane.BoundsEvent) else "status"
                typer.echo(json.dumps({"event": name, **event.model_dump(mode="json")}))
        elif watch:
            display.watch(client.events(job_id), lambda: client.get(job_id).waiting_for)
        job = client.wait(job_id)
    except KeyboardInterrupt:
        typer.echo(f"\nThe job goes on. Follow it with: cutplane status --watch {job_id}", err=True)
        raise typer.Exit(INTERRUPTED) from None
    if plan and job.x is not None:
        try:
            values = plan(job)
        except ValueError as error:
            fail(str(error), OUTCOME_CODES["failed"])
        job = job.model_copy(update={"names": list(values), "x": list(values.values())})
    return job


def _print_plan(job: "Job", with_outcome: bool) -> NoReturn:
    from cutplane.adapters.table import Table
    from cutplane.cli.display import printable

    code = OUTCOME_CODES[job.status] if with_outcome else 0
    if job.x is None:
        fail(f"the job is {job.status}, and has no plan", code or REFUSED)
    names = job.names or [f"x[{place}]" for place in range(len(job.x))]
    rows = list(zip(map(printable, names) if sys.stdout.isatty() else names, job.x, strict=True))
    typer.echo(Table(["variable", "value"], rows).to_csv().encode(errors="replace"), nl=False)
    raise typer.Exit(code)


def _show(job: "Job", as_json: bool) -> None:
    from cutplane.cli import display

    typer.echo(job.model_dump_json() if as_json else display.describe(job))


@contextmanager
def connected(url: str | None, api_key: str | None) -> Iterator["Client"]:
    """A client whose errors end the command with a message and an exit code."""
    try:
        with cutplane.Client(url, api_key) as client:
            yield client
    except cutplane.ServiceUnavailable as error:
        fail(str(error), UNREACHABLE)
    except cutplane.ServiceError as error:
        if error.status_code == 401:
            fail(f"{error} (pass --api-key, or set CUTPLANE_API_KEY)", REFUSED)
        fail(str(error), BAD_INPUT if error.status_code in (400, 413, 422) else REFUSED)
    except ValueError as error:
        fail(str(error), BAD_INPUT)


def fail(message: str, code: int) -> NoReturn:
    from cutplane.cli.display import printable

    typer.echo(f"error: {printable(message)}", err=True)
    raise typer.Exit(code)
