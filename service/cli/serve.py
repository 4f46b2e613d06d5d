"""`cutplane serve` and `cutplane worker`."""

from pathlib import Path
from typing import Annotated, Any

import typer

commands = typer.Typer()

_MORE = "Each option is also CUTPLANE_<NAME> in the environment, as are the settings in docs/reference/settings.md."

Workers = Annotated[int | None, typer.Option(help="Worker processes.", show_default="one a core, up to 4")]
LeaseSeconds = Annotated[float | None, typer.Option(help="How long a silent worker keeps its jobs.", show_default="10")]
DrainSeconds = Annotated[
    float | None, typer.Option(help="How long to wait for calls in flight when told to stop.", show_default="20")
]


@commands.command(epilog=_MORE)
def serve(
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="The port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where the embedded Redis keeps jobs.", show_default="cutplane-data")
    ] = None,
    redis_url: Annotated[str | None, typer.Option(help="Use this Redis or Valkey, not the embedded one.")] = None,
    workers: Workers = None,
    lease_seconds: LeaseSeconds = None,
    drain_seconds: DrainSeconds = None,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen beyond loopback without CUTPLANE_API_KEYS.")
    ] = False,
) -> None:
    """Run the service: the API, its workers (0 for the API alone) and an embedded Redis."""
    _run(
        "serve",
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        lease_seconds=lease_seconds,
        drain_seconds=drain_seconds,
        allow_anonymous=allow_anonymous or None,
    )


@commands.command(epilog=_MORE)
def worker(
    redis_url: Annotated[str | None, typer.Option(help="The Redis or Valkey that the API uses.")] = None,
    workers: Workers = None,
    lease_seconds: LeaseSeconds = None,
    drain_seconds: DrainSeconds = None,
) -> None:
    """Run workers alone, on any machine that can reach Redis and the oracles."""
    _run("work", redis_url=redis_url, workers=workers, lease_seconds=lease_seconds, drain_seconds=drain_seconds)


def _run(role: str, **options: Any) -> None:
    from pydantic import ValidationError

    from service import supervisor
    from service.settings import Settings, StartupError

    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        for fault in error.errors():
            name = "_".join(["CUTPLANE", *map(str, fault["loc"][:1])]).upper()
            typer.echo(f"error: {name}: {fault['msg'].removeprefix('Value error, ')}", err=True)
        raise typer.Exit(2) from None
    try:
        getattr(supervisor, role)(settings)
    except StartupError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
