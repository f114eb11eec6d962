"""HDF5, with the attributes by which ilastik, Fiji's HDF5 plugin and h5py name axes."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim
from embedseg_zoo.readers.arrays.stored import Entry, Region, Stored, attempt, axis_names, unnamed_axes
from embedseg_zoo.readers.metadata.units import microns


def open_hdf5(path: Path) -> list[Entry]:
    """Each dataset of numbers that has at least two axes."""
    import h5py

    with hdf5_file(path) as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return [
            attempt(path, name, partial(_describe, path, name, data))
            for name, data in datasets.items()
            if data.ndim >= 2 and data.dtype.kind in "buif"
        ]


def hdf5_file(path: Path) -> Any:
    """The open file, able to decode LZ4, Blosc and the like if the extra `microscopes` is installed."""
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (importing it registers the codecs)
    return h5py.File(path, "r")


def check_dataset(path: Path, data: Any) -> None:
    """Refuse a dataset that reaches into other files, or is beyond the limits."""
    if data.external or data.is_virtual or Path(data.file.filename) != path:
        raise InputError(f"{path}: its pixels lie in other files. Save it as one file.")
    check_claim(path, data.shape, path.stat().st_size)
    check_at_once(path, data.chunks or (), data.dtype.itemsize)


def _describe(path: Path, name: str, data: Any) -> Stored:
    check_dataset(path, data)
    sizes_from_x = np.ravel(data.attrs.get("element_size_um", []))[::-1]
    spacing = microns({axis: (size, "um") for axis, size in zip("xyz", sizes_from_x, strict=False)})
    return Stored(data.shape, data.dtype, _axes(data), partial(_read, path, name), name=name, spacing=spacing)


def _axes(data: Any) -> tuple[str, ...]:
    if "axistags" in data.attrs:
        declared = [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
    else:
        declared = _decoded(data.attrs.get("axes", [dim.label for dim in data.dims]))
    axes = axis_names(map(_decoded, declared))
    return axes if len(axes) == data.ndim else unnamed_axes(data.ndim)


def _decoded(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def _read(path: Path, name: str, region: Region) -> NDArray[Any]:
    with hdf5_file(path) as file:
        return np.asarray(file[name][region])
