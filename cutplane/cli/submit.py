"""`cutplane submit`."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cutplane.cli.jobs import INTERRUPTED, OUTCOMES, ApiKey, AsJson, Method, Url, Wait, Watch, connected, follow
from cutplane.formats import suffixes

if TYPE_CHECKING:
    from cutplane import Client, LocalOracle

commands = typer.Typer()

CLUSTER_SECONDS = 10
MODEL, SMPS = "With a model's file", "With SMPS files"


@commands.command(epilog=OUTCOMES)
def submit(
    file: Annotated[
        Path, typer.Argument(help="A job in JSON or YAML, - for standard input, or an MPS, LP or SMPS file.")
    ],
    linear: Annotated[
        Path | None,
        typer.Option(
            "--linear", "--mps", "--lp", help="Take the linear part from this MPS or LP file.", rich_help_panel=MODEL
        ),
    ] = None,
    smps: Annotated[
        Path | None, typer.Option(help="Take the problem and scenarios from this core file.", rich_help_panel=MODEL)
    ] = None,
    keep_integers: Annotated[
        bool | None,
        typer.Option(
            "--keep-integers/--relax-integers",
            help="By default, integer variables are relaxed in MPS and LP files and kept in SMPS.",
            rich_help_panel=MODEL,
        ),
    ] = None,
    sample: Annotated[int | None, typer.Option(min=1, help="Draw this many scenarios.", rich_help_panel=SMPS)] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The sample's seed.", show_default="0", rich_help_panel=SMPS)
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Solve the scenarios in this many processes.", rich_help_panel=SMPS)
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Solve them on this Dask scheduler's workers.", rich_help_panel=SMPS),
    ] = None,
    queue: Annotated[
        str | None, typer.Option(help="Leave the scenarios to this queue's takers.", rich_help_panel=SMPS)
    ] = None,
    shares: Annotated[
        int | None,
        typer.Option(min=1, help="Calls that can run at once.", show_default="8", rich_help_panel=SMPS),
    ] = None,
    oracle: Annotated[
        list[str] | None, typer.Option(metavar="KIND=URL", help="Add an oracle, at a URL or queue:NAME. Repeatable.")
    ] = None,
    method: Method = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check the job.")] = False,
    idempotency_key: Annotated[str | None, typer.Option(help="A repeat with this key gives the same job.")] = None,
    wait: Wait = False,
    watch: Watch = False,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Submit a job, and print its id. With SMPS files and no --queue, solve its scenarios here until it is done."""
    from cutplane.cli import sources

    if not (linear or smps):
        linear = file if suffixes.suffix_of(file) in suffixes.LINEAR else None
        smps = file if suffixes.suffix_of(file) in suffixes.SMPS else None
    with connected(url, api_key) as client, ExitStack() as on_exit:
        _only(not smps, "without SMPS files", linear=linear)
        _only(linear or smps, "with an MPS, LP or SMPS file", keep_integers=keep_integers)
        _only(smps, "with SMPS files", sample=sample, processes=processes, cluster=cluster, queue=queue)
        _only(not (queue or processes), "without --queue and --processes", cluster=cluster)
        _only(sample, "with --sample", seed=seed)
        _only(queue, "with --queue", shares=shares)
        _only(not queue, "without --queue; give it to each `cutplane oracle work`", processes=processes)

        request, hosted = sources.read_job(file, linear or smps), None
        if linear:
            request = sources.with_linear_part(request, linear, bool(keep_integers))
        if smps:
            reading = {"sample": sample, "seed": seed or 0, "keep_integers": keep_integers is not False}
            dask = on_exit.enter_context(_dask_client(cluster)) if cluster and not dry_run else None
            request, hosted = sources.with_smps(request, smps, queue, shares, processes or 0, dask, **reading)
        request = sources.with_oracles(request, oracle or []) | ({"method": method} if method else {})
        if dry_run:
            client.validate(request)
            typer.echo('{"valid": true}' if as_json else "The job is valid.")
            return

        job = client.submit(request, idempotency_key=idempotency_key)
        if smps and queue:
            typer.echo(f"note: start its takers with: cutplane oracle work {smps} --queue {queue}", err=True)
        if wait or watch or hosted:
            typer.echo(f"Submitted job {job.id}", err=True)
            with _hosting(client, *hosted, smps) if hosted and smps else nullcontext():
                follow(client, job.id, watch, as_json)
        typer.echo(job.model_dump_json() if as_json else job.id)


def _only(condition: object, when: str, **options: object) -> None:
    """An option that would have no effect is refused, not ignored."""
    given = [name for name, value in options.items() if value is not None]
    if given and not condition:
        raise ValueError(f"--{given[0].replace('_', '-')} applies only {when}")


def _dask_client(address: str) -> Any:
    from cutplane.adapters.errors import require

    try:
        return require("distributed", "--cluster").Client(address, timeout=CLUSTER_SECONDS)
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from None
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} (expected tcp://host:port): {error}") from None


@contextmanager
def _hosting(client: "Client", oracle: "LocalOracle", queue: str, path: Path) -> Iterator[None]:
    """Answer the queue's calls in a thread. After Ctrl-C, the call in hand is finished unless there is a second."""
    until = threading.Event()
    taker = threading.Thread(target=client.work, args=[oracle], kwargs={"queue": queue, "until": until}, daemon=True)
    taker.start()
    try:
        yield
    except typer.Exit as ending:
        if ending.exit_code == INTERRUPTED:
            typer.echo(f"Its scenarios wait until you run: cutplane oracle work {path} --queue {queue}", err=True)
        raise
    finally:
        until.set()
        taker.join()
