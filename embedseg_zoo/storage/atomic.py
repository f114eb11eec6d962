"""Writing that leaves either the old file or the whole new one."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.locks import claiming

PARTIAL = ".partial-"  # how the name of an unfinished file begins
_TOKEN_DIGITS = 12
_PARTIAL_NAME = re.compile(rf"{re.escape(PARTIAL)}[0-9a-f]{{{_TOKEN_DIGITS}}}(\..*)?")


class DiskFullError(InputError):
    """No fault of the file at hand, and the next would fare no better."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as a fault at `path`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or _was_cut_short(error):
            raise DiskFullError(f"{path}: cannot be written, the disk is full. Free some space.") from error
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error


def _was_cut_short(error: OSError) -> bool:
    """NumPy reports a full disk without a number."""
    return error.errno is None and re.search(r"\d+ requested and \d+ written", str(error)) is not None


@contextmanager
def temporary_name(folder: Path, suffix: str = "") -> Iterator[Path]:
    """A hidden name in `folder`. What is made there goes when the block ends or, after a kill, in `clear_partials`."""
    temporary = folder / f"{PARTIAL}{uuid.uuid4().hex[:_TOKEN_DIGITS]}{suffix}"
    folder.mkdir(parents=True, exist_ok=True)
    with claiming(temporary, wait=True):
        try:
            yield temporary
        finally:
            discard(temporary)


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """An empty hidden folder in `folder`, for as long as the block lasts."""
    clear_partials(folder)
    with temporary_name(folder) as scratch:
        scratch.mkdir()
        yield scratch


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`; the file or folder made there then takes its place."""
    with writing(path), temporary_name(path.parent, path.suffix) as temporary:
        yield temporary
        put_in_place(temporary, path)


def put_in_place(temporary: Path, path: Path) -> None:
    """Rename a finished file or folder over `path`."""
    if temporary.is_file():
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
    if temporary.is_dir() and path.is_dir():  # no system renames a folder over another
        with temporary_name(path.parent) as old:
            path.rename(old)
            temporary.rename(path)
    else:
        temporary.replace(path)


def write_file(path: Path, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8."""
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def check_writable(folder: Path) -> None:
    """Raise InputError unless files can be written in `folder`, which need not exist yet. Nothing is left behind."""
    with writing(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{existing}: is no folder, so nothing can be written in it. Choose another --out.")
        with temporary_name(existing) as probe:
            probe.write_bytes(b"probe")


def clear_partials(folder: Path) -> None:
    """Remove the unfinished files that killed commands left in `folder`. Those of running commands stay."""
    for path in list(folder.glob(f"{PARTIAL}*")):
        if _PARTIAL_NAME.fullmatch(path.name):
            with suppress(OSError), claiming(path) as is_abandoned:
                if is_abandoned and path.suffix != ".lock":
                    discard(path)


def discard(path: Path) -> None:
    """Remove a file or a folder of ours, if it is there."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
