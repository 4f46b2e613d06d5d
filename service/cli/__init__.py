"""The server's commands, which `cutplane.cli.server` adds to the client's. `app` is the whole command."""

import typer

from cutplane.cli import app
from service.cli import backup, demo, serve

__all__ = ["app", "commands"]

commands = typer.Typer()
for module in (demo, serve, backup):
    commands.add_typer(module.commands)
