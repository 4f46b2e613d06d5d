"""`cutplane oracle`: serve, work, token and check."""

import json
import logging
import os
import signal
import textwrap
import threading
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from cutplane.cli.hosting import Core, Time, model_taker
from cutplane.cli.jobs import ApiKey, Url, connected
from cutplane.cli.siblings import load_sibling

if TYPE_CHECKING:
    from cutplane import LocalOracle
    from cutplane.doctor import Report
    from cutplane.models import JobRequest

commands = typer.Typer()
group = typer.Typer(help="Host an oracle, have it fetch its calls, or check one.", no_args_is_help=True)
commands.add_typer(group, name="oracle")

FAULTY, BAD_USAGE = 1, 2
WITH_URL = "With a URL"

Targets = Annotated[
    list[str], typer.Argument(metavar="MODULE:NAME...", help="An oracle; or a module or .py file, for all of its.")
]
Queue = Annotated[str, typer.Option(metavar="NAME", help="The `queue` that jobs give the oracle.")]


@group.command()
def serve(
    targets: Targets,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 9000,
    secret: Annotated[
        str | None, typer.Option(envvar="CUTPLANE_ORACLE_SECRET", help="Answer only calls signed with this.")
    ] = None,
) -> None:
    """Serve functions decorated with @cutplane.oracle, each at /NAME."""
    from cutplane.kit import hosting, oracle_app

    oracles = _load(targets)
    try:
        listener = hosting.listen(host, port)
    except OSError as error:
        _quit(f"Can't listen on {host}:{port}: {error.strerror}. Choose another --port or --host.")
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    for path, oracle in oracles.items():
        typer.echo(f"{oracle.kind} oracle at {url}{path}")
    if len(oracles) == 1:
        oracles["/"] = next(iter(oracles.values()))
    logging.basicConfig(format="%(asctime)s %(message)s")
    hosting.server_for(oracle_app(oracles, secret or None)).run([listener])


@group.command()
def work(
    targets: Targets,
    queue: Queue,
    processes: Annotated[int | None, typer.Option(min=1, help="With an SMPS file: calls to answer at once.")] = None,
    dec: Annotated[Path | None, typer.Option(help="With an MPS or LP file: its .dec file.")] = None,
    core: Core = None,
    time: Time = None,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Fetch calls from a queue and answer them, with no open port. Any number of these may share a queue.

    Ctrl-C or SIGTERM finishes the calls in hand, and a second one gives them back. The key may be a queue's token.
    In place of a module, give an SMPS file, or a model and --dec, to answer the jobs that were submitted from those.
    """
    try:
        taker = model_taker(targets, processes, dec, core, time)
    except ValueError as error:
        from cutplane.cli.display import printable

        _quit(printable(str(error)))
    oracles = [taker] if taker else list(dict.fromkeys(_load(targets).values()))
    stopping = threading.Event()

    def stop(*_: object) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt
        stopping.set()
        typer.echo("Stopping once any call in hand is answered. Press Ctrl-C again to give it back.", err=True)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    logging.basicConfig(format="%(asctime)s %(message)s")
    with connected(url, api_key) as client:
        names = ", ".join(f"{oracle.name} ({oracle.kind})" for oracle in oracles)
        typer.echo(f"Taking calls for {names} from the queue {queue} at {client.url}")
        client.work(*oracles, queue=queue, until=stopping)


@group.command()
def token(
    queue: Queue,
    days: Annotated[float, typer.Option(min=0.001, max=3650, help="How long it lasts.")] = 30,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Print a token that stands in for your key to take and answer one queue's calls, and can do nothing else."""
    with connected(url, api_key) as client:
        typer.echo(client.queue_token(queue, round(days * 86_400)))


@group.command()
def check(
    target: Annotated[str, typer.Argument(metavar="JOB_FILE|URL", help="A job, to check all its oracles; or one URL.")],
    kind: Annotated[str | None, typer.Option(help="The oracle's kind.", rich_help_panel=WITH_URL)] = None,
    dimension: Annotated[int | None, typer.Option(help="The number of variables.", rich_help_panel=WITH_URL)] = None,
    lower: Annotated[str | None, typer.Option(help="A bound, or a JSON list.", rich_help_panel=WITH_URL)] = None,
    upper: Annotated[str | None, typer.Option(help="A bound, or a JSON list.", rich_help_panel=WITH_URL)] = None,
    maximize: Annotated[
        bool, typer.Option("--maximize", help="The function is concave.", rich_help_panel=WITH_URL)
    ] = False,
    context: Annotated[str | None, typer.Option(help="JSON to send along.", rich_help_panel=WITH_URL)] = None,
    header: Annotated[list[str] | None, typer.Option(help="'Name: value'.", rich_help_panel=WITH_URL)] = None,
    secret: Annotated[
        str | None, typer.Option(help="Signs the calls; also CUTPLANE_ORACLE_SECRET.", rich_help_panel=WITH_URL)
    ] = None,
    batch: Annotated[int | None, typer.Option(help="Queries in one request.", rich_help_panel=WITH_URL)] = None,
    model: Annotated[str | None, typer.Option(help="A UM-Bridge model's name.", rich_help_panel=WITH_URL)] = None,
    calls: Annotated[int, typer.Option(min=3, max=2000, help="The most calls to each oracle.")] = 100,
    seconds: Annotated[float, typer.Option(min=0, help="Start no call to an oracle after this long.")] = 120,
    slow: Annotated[float, typer.Option(min=0, help="Warn when a typical call takes more seconds.")] = 1,
    ca_file: Annotated[
        Path | None, typer.Option(envvar="CUTPLANE_CA_FILE", exists=True, dir_okay=False, help="A private CA.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the reports as JSON.")] = False,
) -> None:
    """Probe a live oracle, and explain what would spoil a long run. Exits 1 if it finds a fault."""
    from cutplane.doctor import examine

    load_sibling("oracle_clients")
    problem = {
        "dimension": dimension,
        "lower": _json_flag("--lower", lower),
        "upper": _json_flag("--upper", upper),
        "sense": "maximize" if maximize else None,
    }
    oracle = {
        "kind": kind,
        "context": _json_flag("--context", context),
        "headers": dict(map(_header, header)) if header else None,
        "secret": secret,
        "batch": batch,
        "model": model,
        "protocol": "umbridge" if model else None,
    }
    job = _job(target, problem, oracle)
    reports = []
    for index in range(len(job.oracles)):
        reports.append(examine(job, index, calls=calls, seconds=seconds, slow=slow, ca_file=ca_file))
        if not as_json:
            _print(reports[-1])
    if as_json:
        typer.echo(json.dumps([asdict(report) | {"passed": report.passed} for report in reports], indent=2))
    if not all(report.passed for report in reports):
        raise typer.Exit(FAULTY)


def _load(targets: list[str]) -> dict[str, "LocalOracle"]:
    from cutplane.cli.targets import TargetError, load_oracles

    try:
        return load_oracles(targets)
    except TargetError as error:
        _quit(str(error))


def _job(target: str, problem: dict[str, Any], oracle: dict[str, Any]) -> "JobRequest":
    from pydantic import ValidationError

    from cutplane.models import JobRequest, field_errors

    if "://" in target:
        if problem["dimension"] is None or oracle["kind"] is None:
            _quit("With a URL, give --kind and --dimension, as in: --kind separation --dimension 2")
        secret = oracle["secret"] or os.environ.get("CUTPLANE_ORACLE_SECRET") or None
        fields = {"problem": problem, "oracles": [oracle | {"url": target, "secret": secret}]}
    elif any(value is not None for value in (problem | oracle).values()):
        _quit("These options go with a URL that starts with http:// or https://. A job file says all that itself.")
    else:
        fields = _read(Path(target))
    try:
        return JobRequest.model_validate(fields)
    except ValidationError as error:
        _quit("\n".join(f"{fault['field']}: {fault['message']}" for fault in field_errors(error)))


def _read(path: Path) -> Any:
    from cutplane.cli.sources import read_job
    from cutplane.client.named_jobs import by_position

    try:
        return by_position(read_job(path, None))
    except (TypeError, ValueError) as error:
        _quit(str(error))


def _json_flag(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return json.loads(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            _quit(f"{flag} must be a number or JSON.")


def _header(line: str) -> tuple[str, str]:
    name, colon, value = line.partition(":")
    if not colon:
        _quit("--header must look like 'Name: value'.")
    return name, value


def _print(report: "Report") -> None:
    pace = "" if report.median_seconds is None else f", typically {report.median_seconds * 1000:,.1f} ms each"
    typer.echo(f"Oracle {report.oracle} ({report.kind}): {report.calls} calls{pace}")
    for finding in report.findings:
        level, colour = ("Fault", "red") if finding.fatal else ("Warning", "yellow")
        typer.secho(f"  {level}: {finding.name}", fg=colour, bold=True)
        typer.echo(textwrap.fill(finding.explanation, 100, initial_indent="    ", subsequent_indent="    "))
    if report.passed and report.calls:
        typer.secho("  No fault found.", fg="green")


def _quit(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(BAD_USAGE)
