"""Locks between processes. Each ends with its process, so a lock that is free shows that its owner is gone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def locking(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold the lock file `path`, and yield whether that succeeded. On a drive that has no locks, it never does."""
    lock = FileLock(path, timeout=-1 if wait else 0, thread_local=False)
    try:
        lock.acquire()
    except (OSError, NotImplementedError):  # a timeout is an OSError
        held = False
    else:
        held = True
    try:
        yield held
    finally:
        if held:
            lock.release()


@contextmanager
def claiming(path: Path, *, wait: bool = False) -> Iterator[bool]:
    """Mark the temporary file or folder `path` as in use, and yield whether nobody else had done so."""
    lock_file = path.with_name(f".{path.name.split('.')[1]}.lock")  # one for all suffixes
    with locking(lock_file, wait=wait) as held:
        try:
            yield held
        finally:
            if held:
                with suppress(OSError):  # Windows removes it on release
                    lock_file.unlink()
