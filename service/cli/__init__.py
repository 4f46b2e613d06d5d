"""The `cutplane` command. Each module here adds its commands, and imports what is slow to load only when they run."""

import typer

from service.cli import backup, demo, jobs, oracle, serve

app = typer.Typer(
    help="Solve convex problems that are known only through oracles.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (demo, serve, jobs, oracle, backup):
    app.add_typer(module.commands)
