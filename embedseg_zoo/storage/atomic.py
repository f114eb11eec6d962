"""Writing that leaves either the old file or the whole new one."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from embedseg_zoo.errors import InputError

PARTIAL = ".partial-"  # how the name of an unfinished file begins


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as a fault at `path`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"{path}: cannot be written, the disk is full. Free some space.") from error
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`; the file or folder made there then takes its place."""
    temporary = path.parent / f"{PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _put_in_place(temporary, path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()


def _put_in_place(temporary: Path, path: Path) -> None:
    if temporary.is_file():
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
    if temporary.is_dir() and path.is_dir():  # no system renames a folder over another
        old = path.rename(temporary.with_name(temporary.name + ".old"))
        temporary.rename(path)
        shutil.rmtree(old)
    else:
        temporary.replace(path)


def write_file(path: Path, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8."""
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
