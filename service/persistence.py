"""The files in which Redis keeps its data: repairing them after a power cut, and making them from a backup."""

import logging
import os
import shutil
import time
from pathlib import Path

from redis import Redis
from redis.exceptions import ResponseError

log = logging.getLogger(__name__)

_FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_BASE = "appendonly.aof.1.base.rdb"
_SNAPSHOT_MAGIC = (b"REDIS", b"VALKEY")
_BLOCK_BYTES = 2**20
_POLL_SECONDS = 0.05


class BackupError(Exception):
    """A backup can't be made or restored, for a reason that the operator can mend."""


def cut_trailing_zeros(directory: Path) -> None:
    """A power cut can leave a file longer than what reached the disk. Redis itself drops a partial command."""
    manifest = directory / _FOLDER / _MANIFEST
    if not manifest.exists():
        return
    # Each line is like "file NAME seq 1 type i", and only the last incremental file is ever being written.
    lines = [line.split() for line in manifest.read_text(errors="replace").splitlines()]
    names = [words[1] for words in lines if words[4:6] == ["type", "i"]]
    if not names or not (path := manifest.with_name(names[-1])).exists():
        return
    size = path.stat().st_size
    kept = _length_without_zeros(path)
    if kept == size:
        return
    copy = directory / f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%S')}"
    _copy_durably(path, copy)
    os.truncate(path, kept)
    log.warning(
        "cut %d zero bytes, as a power cut leaves, from the end of %s, keeping %d; the damaged file is saved as %s",
        *(size - kept, path, kept, copy),
    )


def back_up(server: Redis, directory: Path, backup: Path) -> None:
    """Have the server that runs on `directory` write a snapshot, while it goes on serving."""
    while not _start_snapshot(server):
        time.sleep(_POLL_SECONDS)
    while (state := server.info("persistence"))["rdb_bgsave_in_progress"]:
        time.sleep(_POLL_SECONDS)
    if state["rdb_last_bgsave_status"] != "ok":
        raise BackupError(f"Redis could not write a snapshot in {directory}; is there space left on its disk?")
    snapshot = directory / "dump.rdb"
    try:
        _copy_durably(snapshot, backup)
    finally:
        snapshot.unlink(missing_ok=True)


def restore(backup: Path, directory: Path) -> None:
    """With `appendonly yes`, Redis ignores a dump.rdb. So make the snapshot the base of an append-only file."""
    with backup.open("rb") as snapshot:
        if not snapshot.read(8).startswith(_SNAPSHOT_MAGIC):
            raise BackupError(f"{backup} is not a backup made by `cutplane backup` or `redis-cli --rdb`")
    folder = directory / _FOLDER
    if folder.exists():
        raise BackupError(f"{directory} already holds data: restore to a new directory, or move {folder} away")
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    unfinished = folder.with_suffix(".partial")
    unfinished.mkdir(mode=0o700, exist_ok=True)
    _copy_durably(backup, unfinished / _BASE)
    (unfinished / _MANIFEST).write_text(f"file {_BASE} seq 1 type b\n")
    unfinished.rename(folder)


def _start_snapshot(server: Redis) -> bool:
    """False while the server is busy with an earlier one, or with rewriting its append-only file."""
    try:
        server.bgsave(schedule=False)
    except ResponseError as error:
        if "in progress" in str(error) or "child process is active" in str(error):
            return False
        raise
    return True


def _length_without_zeros(path: Path) -> int:
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK_BYTES))
            if block := file.read(end - start).rstrip(b"\0"):
                return start + len(block)
            end = start
    return 0


def _copy_durably(source: Path, target: Path) -> None:
    """Copy atomically, to a file that only its owner can read, since the data holds oracles' credentials."""
    unfinished = target.with_name(f"{target.name}.partial")
    try:
        with source.open("rb") as original, open(unfinished, "wb", opener=_privately) as copy:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(copy.fileno())
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
