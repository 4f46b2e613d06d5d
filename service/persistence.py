"""The files in which Redis keeps its data: copying them safely, and repairing them after a power cut."""

import logging
import os
import shutil
import time
from pathlib import Path

log = logging.getLogger(__name__)

AOF_FOLDER = "appendonlydir"
MANIFEST = "appendonly.aof.manifest"
_BLOCK_BYTES = 2**20


def cut_trailing_zeros(directory: Path) -> None:
    """A power cut can leave a file longer than what reached the disk. Redis itself drops a partial command."""
    manifest = directory / AOF_FOLDER / MANIFEST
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
    copy_durably(path, copy)
    os.truncate(path, kept)
    log.warning(
        "cut %d zero bytes, as a power cut leaves, from the end of %s, keeping %d; the damaged file is saved as %s",
        *(size - kept, path, kept, copy),
    )


def _length_without_zeros(path: Path) -> int:
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK_BYTES))
            if block := file.read(end - start).rstrip(b"\0"):
                return start + len(block)
            end = start
    return 0


def copy_durably(source: Path, target: Path) -> None:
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
