"""The one reader: any supported file to an xarray with named axes and pixel sizes."""

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.readers import microscopes, ngff, simple, tiff
from embedseg_zoo.readers.stored import Stored, axis_letters, check_at_once, check_claim, in_memory

OPENERS: dict[str, Callable[[Path], Stored]] = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8", ".lsm"], tiff.open_tiff),
    **dict.fromkeys([".png", ".jpg", ".jpeg"], simple.open_picture),
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], simple.open_hdf5),
    ".npy": simple.open_numpy,
    ".zarr": ngff.open_zarr,
    ".czi": microscopes.open_czi,
    ".nd2": microscopes.open_nd2,
    ".lif": microscopes.open_lif,
}
LAZY_BYTES = 2**24


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read_image(path: str | PathLike[str], *, axes: str | None = None) -> xr.DataArray:
    """Read an image, with its axes in the file's order and without those of length 1.

    Axes are named t, z, c, y and x from the file's metadata, or from `axes`, such as "ZCYX";
    those that neither names are "?0", "?1" and so on. `attrs["spacing"]` maps axes to pixel sizes
    in µm, where known. Large files are read only as they are indexed.
    """
    path = Path(path)
    with reading(path):
        stored = _open(path)
        check_claim(path, stored.shape)
        if math.prod(stored.shape) * stored.dtype.itemsize <= LAZY_BYTES:
            return _named(stored.read((slice(None),) * len(stored.shape)), stored, axes, str(path))
        return _named(indexing.LazilyIndexedArray(_OnDisk(path, stored)), stored, axes, str(path))


def as_image(array: Any, axes: str | None = None) -> xr.DataArray:
    """A caller's array, in the form that `read_image` gives."""
    if not isinstance(array, xr.DataArray):
        array = np.asarray(array)
        return _named(array, in_memory(array, "?" * array.ndim), axes, "the image")
    letters = axis_letters([str(dim) for dim in array.dims])
    stored = Stored(
        array.shape, array.dtype, letters, lambda key: array[key].values, dict(array.attrs.get("spacing", {}))
    )
    stored.colour = array.attrs.get("colour", False)
    stored.channel_names = tuple(array.attrs.get("channel_names", ()))
    image = _named(array.variable, stored, axes, array.attrs.get("source", "the image"))
    image.attrs["one_slice"] |= array.attrs.get("one_slice", False)
    return image


def _open(path: Path) -> Stored:
    path.stat()
    opener = ngff.open_zarr if is_zarr(path) else OPENERS.get(path.suffix.lower())
    if opener is None:
        raise InputError(f"{path}: not a kind of file that can be read. Save it as one of {' '.join(OPENERS)}")
    return opener(path)


def _named(data: Any, stored: Stored, axes: str | None, source: str) -> xr.DataArray:
    shape = stored.shape
    if stored.dtype.kind not in "buif":
        raise InputError(f"{source}: holds {stored.dtype} values, not intensities or labels.")
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"{source}: has the shape {shape}, which is no image.")
    letters = stored.axes if axes is None else _declared(axes, shape, source)
    keep = [i for i, n in enumerate(shape) if n > 1 or letters[i] in "yx"]
    if len(keep) < 2:
        keep = sorted([*keep, *[i for i in reversed(range(len(shape))) if i not in keep][: 2 - len(keep)]])
    names = "".join(letters[i] for i in keep)
    if names == "??":
        names = "yx"
    if len(set(names) - {"?"}) < len(names.replace("?", "")):
        raise InputError(f"{source}: has an axis twice ({names.upper()}, {shape}). Name its axes with --axes.")
    dims = [f"d{i}" for i in range(len(shape))]
    if isinstance(data, xr.Variable):
        image = xr.DataArray(data).rename(dict(zip(data.dims, dims, strict=True)))
    else:
        image = xr.DataArray(xr.Variable(dims, data))
    image = image.isel({dim: 0 for i, dim in enumerate(dims) if i not in keep})
    image = image.rename({dims[i]: f"?{n}" if names[n] == "?" else names[n] for n, i in enumerate(keep)})
    image.attrs = {
        "source": source,
        "spacing": {a: size for a, size in stored.spacing.items() if a in names or "?" in names},
        "origin": stored.origin,
        "colour": stored.colour,
        "channel_names": stored.channel_names if len(stored.channel_names) == image.sizes.get("c", 1) else (),
        "kept_axes": keep,
        "one_slice": any(letters[i] in "z?" for i in range(len(shape)) if i not in keep),
    }
    return image


def _declared(axes: str, shape: tuple[int, ...], source: str) -> str:
    """The user's letters, which may leave out the axes of length 1."""
    letters = axis_letters(axes)
    if "?" in letters or len(set(letters)) < len(letters) or not {"y", "x"} <= set(letters):
        raise InputError(f"--axes {axes}: use Y, X and any of T, Z and C, each once, in the file's order.")
    if len(letters) == len(shape):
        return letters
    if len(letters) != sum(n > 1 for n in shape):
        raise InputError(f"{source}: has the shape {shape}, which --axes {axes} does not fit.")
    given = iter(letters)
    return "".join(next(given) if n > 1 else "?" for n in shape)


class _OnDisk(BackendArray):
    """Reads pieces on demand. It pickles as its path, so that a worker can open it again."""

    def __init__(self, path: Path, stored: Stored) -> None:
        self.path, self.shape, self.dtype = path.absolute(), stored.shape, stored.dtype
        self.stored: Stored | None = stored

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "stored": None}

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        piece = [len(range(n)[k]) for n, k in zip(self.shape, key, strict=True) if isinstance(k, slice)]
        check_at_once(self.path, piece, self.dtype.itemsize)
        with reading(self.path):
            self.stored = self.stored or _open(self.path)
            return self.stored.read(key)
