"""`cutplane submit`."""

import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cutplane.cli.hosting import SMPS, Core, Time, dask_client, hosting, work_command
from cutplane.cli.jobs import OUTCOMES, ApiKey, AsJson, Method, Url, Wait, Watch, connected, finished
from cutplane.formats import suffixes

commands = typer.Typer()

MODEL = "With a model's file"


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
    dec: Annotated[
        Path | None,
        typer.Option(help="Solve it by column generation, with this .dec file's blocks.", rich_help_panel=MODEL),
    ] = None,
    smps: Annotated[
        Path | None, typer.Option(help="Take the problem and scenarios from this core file.", rich_help_panel=MODEL)
    ] = None,
    keep_integers: Annotated[
        bool | None,
        typer.Option(
            "--keep-integers/--relax-integers",
            help="By default, integer variables are kept with --dec or SMPS files, and otherwise relaxed.",
            rich_help_panel=MODEL,
        ),
    ] = None,
    queue: Annotated[
        str | None, typer.Option(help="Leave the blocks or scenarios to this queue's takers.", rich_help_panel=MODEL)
    ] = None,
    tables: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Wait, and write the results here as CSV.", rich_help_panel=MODEL),
    ] = None,
    core: Core = None,
    time: Time = None,
    sample: Annotated[
        int | None, typer.Option(min=1, help="Draw about this many scenarios.", rich_help_panel=SMPS)
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The sample's seed.", show_default="0", rich_help_panel=SMPS)
    ] = None,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Wait, and give 95% intervals from fresh samples.", rich_help_panel=SMPS)
    ] = False,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Solve the scenarios in this many processes.", rich_help_panel=SMPS)
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Solve them on this Dask scheduler's workers.", rich_help_panel=SMPS),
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
    """Submit a job, and print its id. With --dec or SMPS files, and no --queue, answer its calls until it is done."""
    from cutplane.cli import results, sources

    if not (linear or smps):
        linear = file if suffixes.suffix_of(file) in suffixes.LINEAR else None
        smps = file if suffixes.suffix_of(file) in suffixes.SMPS else None
    with connected(url, api_key) as client, ExitStack() as on_exit, ExitStack() as serving:
        _only(not smps, "without SMPS files", linear=linear)
        _only(linear or smps, "with an MPS, LP or SMPS file", keep_integers=keep_integers)
        _only(linear, "with an MPS or LP file", dec=dec)
        _only(not dec, "without --dec", oracle=oracle or None)
        _only(smps or dec, "with SMPS files or --dec", queue=queue, tables=tables)
        _only(smps, "with SMPS files", core=core, time=time, sample=sample, processes=processes, cluster=cluster)
        _only(not (queue or processes), "without --queue and --processes", cluster=cluster)
        _only(sample, "with --sample", seed=seed, intervals=intervals or None)
        _only(queue, "with --queue", shares=shares)
        _only(smps, "with SMPS files", shares=shares)
        _only(not queue, "without --queue; give it to each `cutplane oracle work`", processes=processes)

        request, split = sources.read_job(file, linear or smps), None
        dask = on_exit.enter_context(dask_client(cluster)) if cluster and not dry_run else None
        if linear and dec:
            split = sources.with_dec(request, linear, dec, queue, keep_integers is not False)
        elif linear:
            request = sources.with_linear_part(request, linear, bool(keep_integers))
        elif smps:
            reading = {"sample": sample, "seed": seed or 0, "keep_integers": keep_integers is not False}
            split = sources.with_smps(
                request, smps, queue, shares, processes or 0, dask, core=core, time=time, **reading
            )
        request = sources.with_oracles(split.job if split else request, oracle or [])
        request |= {"method": method} if method else {}
        if split:
            split = split._replace(job=request)
            results.check(split, tables, intervals)
        if dry_run:
            client.validate(request)
            typer.echo('{"valid": true}' if as_json else "The job is valid.")
            return

        key = idempotency_key or uuid.uuid4().hex
        job = client.submit(request, idempotency_key=key)
        if split:
            work = work_command(linear or smps, dec=dec, core=core, time=time, queue=split.queue)
            if not split.hosted:
                typer.echo(f"note: start its takers with: {work}", err=True)
            else:
                advice = f"blocks wait until you repeat this command with --idempotency-key {key}"
                advice = advice if dec else f"scenarios wait until you run: {work}"
                serving.enter_context(hosting(client, split.hosted, split.queue, f"Its {advice}"))
        if wait or watch or tables or intervals or (split and split.hosted):
            typer.echo(f"Submitted job {job.id}", err=True)
            job = finished(client, job.id, watch, as_json, split.plan if split else None)
            serving.close()
            results.conclude(client, job, split, as_json, tables, intervals, processes=processes or 0, cluster=dask)
        typer.echo(job.model_dump_json() if as_json else job.id)


def _only(condition: object, when: str, **options: object) -> None:
    """An option that would have no effect is refused, not ignored."""
    given = [name for name, value in options.items() if value is not None]
    if given and not condition:
        raise ValueError(f"--{given[0].replace('_', '-')} applies only {when}")
