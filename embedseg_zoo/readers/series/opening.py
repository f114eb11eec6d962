"""The images in a file. Each is a series: a scene, a stage position, a tile, a view or a field of a well."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.readers.arrays.lazy import lazy_variable
from embedseg_zoo.readers.arrays.limits import check_claim, check_series_count
from embedseg_zoo.readers.arrays.stored import UNNAMED, Entry, Stored, Unreadable, whole
from embedseg_zoo.readers.formats import open_file
from embedseg_zoo.readers.metadata.naming import named_image
from embedseg_zoo.readers.series.rearranging import merge_channels, series_count, split_series

LAZY_BYTES = 2**24  # an image of up to this size is read at once
_NAMES_IN_A_MESSAGE = 6


@dataclass(frozen=True)
class Series:
    """Image number `index` of the `count` in the file at `path`, not yet read."""

    path: Path
    index: int
    count: int
    entry: Entry

    @property
    def source(self) -> str:
        """What messages call it."""
        return str(self.path) if self.count == 1 else f"{self.path}, series {self.index}"

    @property
    def stored(self) -> Stored:
        """The array in the file. Raises InputError if it cannot be read."""
        if isinstance(self.entry, Unreadable):
            cause = self.entry.fault.removeprefix(f"{self.path.absolute()}: ")
            raise InputError(f"{self.source}: {cause}")
        return self.entry

    def image(self, axes: str | None = None, *, lazy: bool = False) -> xr.DataArray:
        """As `read_image` gives it. With `lazy`, even a small image is not read until it is indexed."""
        stored = self.stored
        check_claim(self.source, stored.shape)
        if lazy or math.prod(stored.shape) * stored.dtype.itemsize > LAZY_BYTES:
            data: Any = lazy_variable(self.source, stored)
        else:
            with reading(self.source):
                data = stored.read(whole(stored.shape))
        return named_image(data, _without_flat_side(stored), axes, self.source)


def list_series(path: Path) -> list[Series]:
    """Every image in a file. Raises InputError if there is none, or the file cannot be opened."""
    with reading(path):
        found = open_file(path)
    check_series_count(path, sum(series_count(entry) if isinstance(entry, Stored) else 1 for entry in found))
    entries: list[Entry] = []
    for entry in found:
        entries += map(merge_channels, split_series(entry)) if isinstance(entry, Stored) else [entry]
    if not entries:
        raise InputError(f"{path}: holds no image.")
    return [Series(path, index, len(entries), entry) for index, entry in enumerate(entries)]


def choose_series(every: list[Series], index: int | None) -> Series:
    """The series of that `index` among a file's or, without one, its only series."""
    path, count = every[0].path, len(every)
    if index is None and count > 1:
        names = [f"{each.index}: {each.entry.name or 'no name'}" for each in every[:_NAMES_IN_A_MESSAGE]]
        listed = "; ".join(names + ["..."] * (count > len(names)))
        raise InputError(
            f"{path}: holds {count} separate images ({listed}), where one is needed. Save each as a file of its own "
            "or, in Python, choose one with read_image(path, series=0). `embedseg-zoo inspect FILE` lists them."
        )
    if index is not None and not (isinstance(index, Integral) and index in range(count)):
        held = "only series 0" if count == 1 else f"series 0 to {count - 1}"
        raise InputError(f"{path}: has no series {index!r}; it holds {held}.")
    return every[index or 0]


def _without_flat_side(stored: Stored) -> Stored:
    """Some formats store an XZ scan as a stack of single rows. Once unnamed, that axis of length 1 is dropped."""
    sizes = {axis: length for axis, length in zip(stored.axes, stored.shape, strict=True) if length > 1}
    if "z" not in sizes or ("y" in sizes) == ("x" in sizes):
        return stored
    flat = "x" if "y" in sizes else "y"
    return replace(stored, axes=tuple(UNNAMED if axis == flat else axis for axis in stored.axes))
