"""Answer the calls of a job that was made from a model's files: within `submit`, or in `oracle work`."""

import shlex
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cutplane.cli.jobs import INTERRUPTED
from cutplane.formats import suffixes

if TYPE_CHECKING:
    from cutplane import Client, LocalOracle

CLUSTER_SECONDS = 10
SMPS = "With SMPS files"

Core = Annotated[Path | None, typer.Option(help="The core file, if its name differs.", rich_help_panel=SMPS)]
Time = Annotated[Path | None, typer.Option(help="The time file, if its name differs.", rich_help_panel=SMPS)]


@contextmanager
def hosting(client: "Client", oracle: "LocalOracle", queue: str, if_interrupted: str) -> Iterator[None]:
    """Answer the queue's calls in a thread. After Ctrl-C, the call in hand is finished unless there is a second."""
    until = threading.Event()
    taker = threading.Thread(target=client.work, args=[oracle], kwargs={"queue": queue, "until": until}, daemon=True)
    taker.start()
    try:
        yield
    except typer.Exit as ending:
        if ending.exit_code == INTERRUPTED:
            typer.echo(if_interrupted, err=True)
        raise
    finally:
        until.set()
        taker.join()


def work_command(model: Path | None, **options: Path | str | None) -> str:
    given = [word for name, value in options.items() if value for word in (f"--{name}", str(value))]
    return shlex.join(["cutplane", "oracle", "work", str(model), *given])


def model_taker(
    targets: list[str], processes: int | None, dec_file: Path | None, core: Path | None, time: Path | None
) -> "LocalOracle | None":
    """None if the targets are modules."""
    kinds = {suffixes.suffix_of(Path(target)) for target in targets}
    is_smps = not dec_file and bool(kinds & {*suffixes.SMPS, ".mps"})
    if processes and not is_smps:
        raise ValueError(
            "--processes applies only to an SMPS file. For a function, write @cutplane.oracle(KIND, processes=N)."
        )
    if (core or time) and not is_smps:
        raise ValueError("--core and --time apply only to an SMPS file.")
    if is_smps:
        from cutplane import smps

        if len(targets) > 1:
            raise ValueError("Give one SMPS file. The other two are found beside it, or named with --core and --time.")
        return smps.taker(targets[0], processes=processes or 0, core=core, time=time)
    if not (dec_file or (".lp" in kinds and Path(targets[0]).is_file())):
        return None
    if not dec_file or len(targets) > 1:
        raise ValueError("Give one MPS or LP file, with its blocks in --dec FILE.")
    from cutplane import dec

    return dec.taker(targets[0], dec_file)


def dask_client(address: str) -> Any:
    from cutplane.adapters.errors import require

    try:
        return require("distributed", "--cluster").Client(address, timeout=CLUSTER_SECONDS)
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from None
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} (expected tcp://host:port): {error}") from None
