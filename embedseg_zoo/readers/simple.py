"""Open PNG, JPEG, NumPy and HDF5 files."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.stored import Stored, axis_letters, check_at_once, check_claim, in_memory, microns


def open_picture(path: Path) -> Stored:
    import imagecodecs
    from PIL import JpegImagePlugin, PngImagePlugin

    with path.open("rb") as file:
        png = file.read(4) == b"\x89PNG"
    # The plugins, unlike Image.open, leave the limit on size to us.
    with (PngImagePlugin.PngImageFile if png else JpegImagePlugin.JpegImageFile)(path) as picture:
        shape = (picture.height, picture.width)
        check_claim(path, shape, path.stat().st_size)
        check_at_once(path, shape, 2 * len(picture.getbands()))
        if png and picture.mode not in ("P", "1"):
            array = imagecodecs.png_decode(path.read_bytes())  # Pillow cuts 16-bit colour to 8 bits
        else:
            array = np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        if picture.mode == "P":
            array = _through_palette(array, np.reshape(picture.getpalette() or [], (-1, 3)))
    return in_memory(array, "yxc"[: array.ndim], colour=array.ndim == 3)


def _through_palette(indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """A palette is for display, unless it is an optimiser's list of the greys that occur."""
    used = palette[np.unique(indices)]
    inverted = (used[:, 0] == 255 - np.unique(indices)).all()
    return palette[:, 0].astype(np.uint8)[indices] if (used == used[:, :1]).all() and not inverted else indices


def open_numpy(path: Path) -> Stored:
    def mapped() -> NDArray[Any]:
        array: NDArray[Any] = np.lib.format.open_memmap(path, "r")
        return array

    header = mapped()
    return Stored(header.shape, header.dtype, "?" * header.ndim, lambda key: np.array(mapped()[key]))


def open_hdf5(path: Path) -> Stored:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        names = [name for name in names if isinstance(file[name], h5py.Dataset) and file[name].ndim >= 2]
        if len(names) != 1:
            raise InputError(f"{path}: holds {len(names)} images {names[:8]}. Save one image in each file.")
        data = file[names[0]]
        if data.external or data.is_virtual:
            raise InputError(f"{path}: its pixels lie in other files. Save it as one file.")
        check_claim(path, data.shape, path.stat().st_size)
        check_at_once(path, data.chunks or (), data.dtype.itemsize)
        declared = data.attrs.get("axes", [dim.label for dim in data.dims])
        if "axistags" in data.attrs:  # ilastik's
            declared = [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
        if isinstance(declared, bytes):
            declared = declared.decode()
        axes = axis_letters([name.decode() if isinstance(name, bytes) else name for name in declared])
        sizes = np.ravel(data.attrs.get("element_size_um", []))[::-1]
        spacing = microns({axis: (size, "um") for axis, size in zip("xyz", sizes, strict=False)})
        shape, dtype = data.shape, data.dtype

    def read(key: tuple[Any, ...]) -> NDArray[Any]:
        with h5py.File(path, "r") as file:
            return np.asarray(file[names[0]][key])

    return Stored(shape, dtype, axes if len(axes) == len(shape) else "?" * len(shape), read, spacing)
