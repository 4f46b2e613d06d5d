"""Add the server's commands if it is installed, and explain their absence if it is not.

They are imported only when one is run or listed, so the client's commands leave the name `service` free for the user.
"""

from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from cutplane.cli.jobs import BAD_INPUT, fail
from cutplane.cli.siblings import HOME, load_sibling

SERVER_COMMANDS = ("demo", "serve", "worker", "backup", "restore")
_MODULES = ("cutplane.cli.demo", "service.cli")


class WithServerCommands(TyperGroup):
    def list_commands(self, context: Any) -> list[str]:
        self._add_server_commands()
        return super().list_commands(context)

    def get_command(self, context: Any, name: str) -> Any:
        if name not in self.commands:
            self._add_server_commands()
        return super().get_command(context, name)

    def _add_server_commands(self) -> None:
        if (HOME / "service/cli/serve.py").is_file():
            load_sibling("service")
            for module in _MODULES:
                self.commands.update(typer.main.get_group(import_module(module).commands).commands)
        else:
            self.commands.update({name: _explanation(name) for name in SERVER_COMMANDS})


def _explanation(name: str) -> Any:
    """A command that takes any arguments, and says why it can't run."""
    absent = typer.Typer(add_completion=False)

    @absent.command(
        name, add_help_option=False, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
    )
    def explain() -> None:
        """Not installed: it is part of the server."""
        fail(
            f"`cutplane {name}` is part of the server, and only cutplane-client is installed here. To use a service "
            "elsewhere, set CUTPLANE_URL to its address. To run one here (Linux or macOS), `pip uninstall "
            "cutplane-client`, then `pip install .` in Cutplane's source folder",
            BAD_INPUT,
        )

    return typer.main.get_command(absent)
