"""The `cutplane` command. Each module here adds its commands, and imports what is slow to load only when they run."""

from contextlib import suppress
from typing import Annotated

import typer

from cutplane.cli import jobs, oracle, submit
from cutplane.cli.server import WithServerCommands

DISTRIBUTIONS = ("cutplane", "cutplane-client")

app = typer.Typer(cls=WithServerCommands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for module in (submit, jobs, oracle):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if not wanted:
        return
    from importlib import metadata

    for name in DISTRIBUTIONS:
        with suppress(metadata.PackageNotFoundError):
            typer.echo(f"{name} {metadata.version(name)}")
            raise typer.Exit
    typer.echo("cutplane (not installed, so its version is unknown)")
    raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve convex problems that are known only through oracles."""
