"""`cutplane backup` and `cutplane restore`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()

DataDir = Annotated[Path, typer.Option(envvar="CUTPLANE_DATA_DIR", help="Where Redis keeps its files.")]
_DEFAULT_DATA_DIR = Path("cutplane-data")


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(help="Where to write the backup.")], data_dir: DataDir = _DEFAULT_DATA_DIR
) -> None:
    """Copy every job out of the embedded Redis, while the service runs."""
    from redis import Redis, RedisError

    from service.embedded import socket_url
    from service.persistence import BackupError, back_up

    directory = data_dir.expanduser().resolve()
    with _reporting_errors(), Redis.from_url(socket_url(directory)) as server:
        try:
            back_up(server, directory, file)
        except RedisError as error:
            raise BackupError(
                f"no `cutplane serve` answers on {directory} ({error}): check --data-dir. A stopped service is backed "
                "up by copying that directory, and an external Redis with `redis-cli --rdb FILE`"
            ) from None
    typer.echo(f"Saved {file}.")


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(help="From `cutplane backup` or `redis-cli --rdb`.")],
    data_dir: DataDir = _DEFAULT_DATA_DIR,
) -> None:
    """Make a new data directory from a backup, for `cutplane serve` or for an external Redis."""
    from service import persistence

    with _reporting_errors():
        persistence.restore(file, data_dir.expanduser())
    typer.echo(f"Restored to {data_dir}. Start the service, or Redis, on that directory.")


@contextmanager
def _reporting_errors() -> Iterator[None]:
    from service.persistence import BackupError

    try:
        yield
    except (BackupError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
