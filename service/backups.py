"""Back up and restore all of a Redis's data, whatever its keys are.

A backup is Redis's own snapshot, which is of one instant. But Valkey and each version of Redis have their own snapshot
format, and refuse the others. So `restore` has the embedded server rewrite it as plain commands, which they all read.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

from redis import Redis
from redis.exceptions import RedisError, ResponseError

from service.embedded import EmbeddedRedis
from service.persistence import AOF_FOLDER, MANIFEST, copy_durably
from service.settings import StartupError
from service.store.script import PREFIX

_COMMANDS_FILE = "appendonly.aof.1.base.aof"
_SNAPSHOT_MAGIC = (b"REDIS", b"VALKEY")
_POLL_SECONDS = 0.05
# A relaxed check admits a later Redis's snapshot, which still fails to load if it holds a type that is unknown here.
_REWRITING = {"appendonly": "no", "rdb-version-check": "relaxed", "aof-use-rdb-preamble": "no"}


class BackupError(Exception):
    """A backup can't be made or restored, for a reason that the operator can mend."""


def back_up(server: Redis, directory: Path, backup: Path) -> None:
    """Have the server that runs on `directory` write a snapshot, while it goes on serving."""
    while not _start_snapshot(server):
        time.sleep(_POLL_SECONDS)
    if _wait_for(server, "rdb_bgsave_in_progress")["rdb_last_bgsave_status"] != "ok":
        raise BackupError(f"Redis could not write a snapshot in {directory}; is there space left on its disk?")
    snapshot = directory / "dump.rdb"
    try:
        copy_durably(snapshot, backup)
    finally:
        snapshot.unlink(missing_ok=True)


def restore(backup: Path, directory: Path, swapped_database: int = 0) -> list[int]:
    """Make the directory's append-only file, and return the numbers of the databases in which it has Cutplane's data.

    `swapped_database` changes places with database 0.
    """
    with backup.open("rb") as snapshot:
        if not snapshot.read(8).startswith(_SNAPSHOT_MAGIC):
            raise BackupError(f"{backup} is not a backup made by `cutplane backup` or `redis-cli --rdb`")
    folder = directory / AOF_FOLDER
    if folder.exists():
        raise BackupError(f"{directory} already holds data: restore to a new directory, or move {folder} away")
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="restoring-", dir=directory) as name:
        scratch = Path(name)
        databases = _rewrite_as_commands(backup, scratch, swapped_database)
        [commands] = (scratch / AOF_FOLDER).glob("*.base.aof")
        unfinished = scratch / "unfinished"
        unfinished.mkdir(mode=0o700)
        commands.rename(unfinished / _COMMANDS_FILE)
        (scratch / MANIFEST).write_text(f"file {_COMMANDS_FILE} seq 1 type b\n")
        copy_durably(scratch / MANIFEST, unfinished / MANIFEST)
        unfinished.rename(folder)
    return databases


def _rewrite_as_commands(backup: Path, scratch: Path, swapped_database: int) -> list[int]:
    (scratch / "dump.rdb").symlink_to(backup.resolve())
    embedded = EmbeddedRedis(scratch, _REWRITING)
    try:
        with embedded, Redis.from_url(embedded.url, socket_timeout=None) as server:
            server.swapdb(0, swapped_database)
            server.bgrewriteaof()
            if _wait_for(server, "aof_rewrite_in_progress")["aof_last_bgrewrite_status"] != "ok":
                raise BackupError(f"Redis could not write to {scratch.parent}; is there space left on its disk?")
            numbers = [int(name.removeprefix("db")) for name in server.info("keyspace")]
            return [number for number in numbers if _has_our_keys(embedded.url, number)]
    except (StartupError, RedisError):
        causes = "it may be damaged, too large for this machine's memory, or from a much later Redis"
        raise BackupError(f"{backup} could not be loaded: {causes}. The log ends:\n{embedded.log_tail()}") from None


def _has_our_keys(url: str, database: int) -> bool:
    with Redis.from_url(url, db=database) as server:
        return any(server.scan_iter(f"{PREFIX}*", count=10_000))


def _wait_for(server: Redis, activity: str) -> dict[str, Any]:
    """The server's account of its files, once that activity has ended."""
    while (state := server.info("persistence"))[activity]:
        time.sleep(_POLL_SECONDS)
    return state


def _start_snapshot(server: Redis) -> bool:
    """False while the server is busy with an earlier one, or with rewriting its append-only file."""
    try:
        server.bgsave(schedule=False)
    except ResponseError as error:
        if "in progress" in str(error) or "child process is active" in str(error):
            return False
        raise
    return True
