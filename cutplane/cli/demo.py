"""`cutplane demo`: the real service, an example oracle and a job between them, with nothing left behind."""

import signal
import socket
from contextlib import suppress
from typing import Annotated, Any

import typer

import cutplane
from cutplane.client.temporary import TemporaryService

commands = typer.Typer()

USUAL_PORT, ANY_PORT = 8000, 0


@commands.command()
def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Leave the service and its dashboard up until Ctrl-C.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The service's port.", show_default="any; with --keep, 8000 if it is free"),
    ] = None,
) -> None:
    """Start a temporary service and solve an example, showing its bounds as they close."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if port is None:
        port = USUAL_PORT if keep and _is_free(USUAL_PORT) else ANY_PORT
    typer.echo("Starting a temporary service and an example oracle...")
    try:
        with TemporaryService(port) as service:
            _demonstrate(service, keep)
    except cutplane.ServiceError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


def _demonstrate(service: TemporaryService, keep: bool) -> None:
    from cutplane.examples import disc, maxcut  # slow to load, which overlaps the service's own start

    sdp, circle = maxcut.generate(nodes=8), disc.generate()
    with (
        cutplane.hosted(*sdp.oracles, *circle.oracles) as (sdp_url, disc_url),
        cutplane.Client(service.url()) as client,
    ):
        typer.echo(f"Service: {client.url}\nOracle:  {sdp_url}\n")
        typer.echo("Bounding a graph's maximum cut by a semidefinite program in 28 variables.")
        typer.echo("The service knows the feasible set only by asking the oracle about one point at a time.\n")
        _solve_and_check(client, sdp.job([sdp_url]))
        if not keep:
            typer.echo("\nNext: `cutplane demo --keep` leaves the dashboard up; `cutplane serve` keeps your own jobs.")
            return

        client.submit(circle.job([disc_url]))
        for method in ("kelley", "frank_wolfe"):
            client.submit(sdp.job([sdp_url]) | {"name": f"{sdp.name} by {method}", "method": method})
        with suppress(KeyboardInterrupt):
            typer.echo(f"\nThe dashboard is at {client.url}/ with a few more jobs to compare.")
            typer.echo("Press Ctrl-C to stop and remove everything.")
            service.wait()


def _solve_and_check(client: "cutplane.Client", request: dict[str, Any]) -> None:
    from cutplane.cli import display

    job = client.submit(request)
    display.watch(client.events(job.id), brief=True)
    job = client.wait(job.id)
    typer.echo(f"\n{display.describe(job)}")
    if job.status != "optimal":
        raise typer.Exit(1)
    verdict = cutplane.verify(client.certificate(job.id))
    typer.echo(f"\nIts certificate, checked in exact arithmetic:\n{verdict.message}")
    if not verdict.holds:
        raise typer.Exit(1)


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False
