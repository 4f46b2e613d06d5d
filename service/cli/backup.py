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

    from service.backups import BackupError, back_up
    from service.embedded import socket_url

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
    swap_database: Annotated[
        int, typer.Option(min=0, max=15, metavar="N", help="Exchange database N with 0, which the embedded Redis uses.")
    ] = 0,
) -> None:
    """Make a new data directory from a backup, for `cutplane serve` or for an external Redis."""
    from service import backups

    with _reporting_errors():
        databases = backups.restore(file, data_dir.expanduser(), swap_database)
    if not databases:
        typer.echo(f"note: {file} holds no data of Cutplane's", err=True)
    for number in filter(None, databases):
        remedy = f"end CUTPLANE_REDIS_URL with /{number}. The embedded Redis uses database 0; see --swap-database"
        typer.echo(f"note: there are jobs in database {number}, so {remedy}", err=True)
    typer.echo(f"Restored to {data_dir}. Start the service, or Redis, on that directory.")


@contextmanager
def _reporting_errors() -> Iterator[None]:
    from service.backups import BackupError

    try:
        yield
    except (BackupError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
