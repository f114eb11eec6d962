"""Parse a file's table of contents once. If each read did, the time would grow with the square of the frames."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Parsed = TypeVar("Parsed")

FILES_KEPT = 8
_ZARR_METADATA = ("zarr.json", ".zattrs", ".zarray")


class Stamp(NamedTuple):
    """What changes when a file is written or replaced. Times are in nanoseconds."""

    inode: int
    size: int
    modified: int
    changed: int


def stamps(path: Path) -> tuple[Stamp, ...]:
    """Of a file, or of the metadata in a Zarr's folder. Empty if there is none."""
    files = [path / name for name in _ZARR_METADATA] if path.is_dir() else [path]
    statuses = [file.stat() for file in files if file.exists()]
    return tuple(Stamp(each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in statuses)


@dataclass
class _Slot:
    value: Any = None
    lock: threading.RLock = field(default_factory=threading.RLock)


@lru_cache(FILES_KEPT)
def _slot(path: Path, state: tuple[Stamp, ...]) -> _Slot:
    return _Slot()


@contextmanager
def parsed(path: Path, parse: Callable[[Path], Parsed], *, anew: bool = False) -> Iterator[Parsed]:
    """What `parse` gave for the file in its present state, for one thread at a time. An error discards it."""
    slot = _slot(path, stamps(path))
    with slot.lock:
        value = parse(path) if anew or slot.value is None else slot.value
        slot.value = None
        yield value
        slot.value = value
