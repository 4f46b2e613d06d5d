"""Tell a model's format from its file's name. This module loads quickly, unlike those that read the files."""

from pathlib import Path

LINEAR = (".mps", ".lp")
CORE, TIME, STOCH = (".cor", ".core"), (".tim", ".time"), (".sto", ".stoch")
SMPS = (*CORE, *TIME, *STOCH)


def without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def suffix_of(path: Path) -> str:
    """In lower case, and looking through `.gz`."""
    return without_gz(path).suffix.lower()
