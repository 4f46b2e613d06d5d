"""The server's commands, which `cutplane.cli.server` adds to the client's."""

import typer

from service.cli import backup, serve

commands = typer.Typer()
for module in (serve, backup):
    commands.add_typer(module.commands)
