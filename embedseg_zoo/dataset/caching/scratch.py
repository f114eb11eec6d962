"""Arrays that wait in a temporary file, so that memory does not grow with the data."""

import io
import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.storage.atomic import writing


class ScratchError(InputError):
    """The scratch file cannot be written. That is no fault of the image at hand, and the next would fare no better."""


@dataclass(frozen=True)
class ArrayOnDisk:
    """An array in a scratch file. It can be read for as long as that is open."""

    file: io.BufferedRandom
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self) -> NDArray[Any]:
        array = np.empty(self.shape, self.dtype)
        self.file.seek(self.offset)
        self.file.readinto(array.reshape(-1).view(np.uint8).data)
        return array

    def copy_region(self, region: tuple[slice, ...], out: NDArray[Any]) -> None:
        # Mapped for a moment only, so that the pages read do not pile up in this process.
        with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            out[...] = np.ndarray(self.shape, self.dtype, mapped, self.offset)[region]


class Scratch:
    """Get one from `scratch_file`. The system's cache keeps it fast."""

    def __init__(self, file: io.BufferedRandom, folder: Path) -> None:
        self._file = file
        self._folder = folder

    def add(self, array: NDArray[Any]) -> ArrayOnDisk:
        try:
            with writing(self._folder):
                offset = self._file.seek(0, io.SEEK_END)
                self._file.write(np.ascontiguousarray(array).data)
                self._file.flush()
        except InputError as error:
            raise ScratchError(str(error)) from error
        return ArrayOnDisk(self._file, offset, array.shape, array.dtype)

    def add_layers(self, layers: LabelStack) -> ArrayOnDisk:
        """In 16 bits, where the ids fit."""
        fits = layers.max() <= np.iinfo(np.int16).max
        return self.add(layers.astype(np.int16 if fits else np.int32))


@contextmanager
def scratch_file(folder: Path) -> Iterator[Scratch]:
    """A hidden file on the disk of `folder`, which need not exist yet. It vanishes even if the process is killed.

    The system's own temporary folder is often small, or lies in memory.
    """
    with writing(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
        file = tempfile.TemporaryFile(prefix=".scratch-", dir=existing)  # noqa: SIM115
    try:
        yield Scratch(file, folder)
    finally:
        with suppress(OSError):  # on a full disk, closing tries to write again, and would hide the first message
            file.close()
