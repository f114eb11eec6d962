"""Read annotations as layers: label images, colour-coded masks, stacks of binary masks, ROI sets."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, Layers, from_masks, renumber
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.rois import read_rois


def is_roi_file(path: Path) -> bool:
    return path.suffix.lower() in (".zip", ".roi")


def read_mask(path: Path, shape: tuple[int, ...]) -> Layers:
    """The objects in `path`, for an image of `shape` (without its channel axis)."""
    return read_rois(path, shape) if is_roi_file(path) else as_layers(read_image(path), shape)


def as_layers(mask: xr.DataArray, shape: tuple[int, ...]) -> Layers:
    source = mask.attrs["source"]
    mask = mask.compute()
    if "c" in mask.dims:
        mask = mask.transpose("c", ...)
    array, wanted = mask.values, tuple(n for n in shape if n > 1)
    _check_values(array, source)
    found = tuple(n for n in array.shape if n > 1)
    if found == wanted:
        return renumber(array.reshape(1, *shape))
    colour = bool(mask.attrs["colour"]) and "c" in mask.dims
    if found[:-1] == wanted and found[1:] != wanted and found[-1] in (3, 4):
        array, colour = np.moveaxis(array, -1, 0), True
    elif found[1:] != wanted:
        raise InputError(f"{source}: has the shape {array.shape}, but its image has {shape}. They must match.")
    array = array.reshape(-1, *shape)
    binary = not colour and all(len(np.unique(plane[plane > 0])) <= 1 for plane in array)
    if binary:
        whole = (slice(None),) * len(shape)
        layers = from_masks(((whole, plane > 0) for plane in array), shape)
        layers[0][(array < 0).any(0) & ~layers.any(0)] = UNLABELLED
        return layers
    if colour or mask.attrs["colour"]:
        return _from_colours(array, source)[None]
    raise InputError(
        f"{source}: has {len(array)} planes for an image of shape {shape}, but they are not binary. "
        "Give one label image, or one binary plane for each object."
    )


def _check_values(array: NDArray[Any], source: str) -> None:
    if array.dtype.kind == "f" and not (np.isfinite(array) & (array == np.rint(array))).all():
        raise InputError(
            f"{source}: has values that are not whole numbers, so it is no label image, or was blurred by "
            "interpolation. Resize labels with nearest-neighbour interpolation only."
        )
    if array.dtype.kind in "if" and array.min() < UNLABELLED:
        raise InputError(
            f"{source}: has the label {array.min():.0f}. Labels are positive, 0 for background or -1 for unlabelled."
        )


def _from_colours(channels: NDArray[Any], source: str) -> NDArray[np.int32]:
    """One object for each colour. Transparent and black are background; without either, white is."""
    if channels.max() > 65535:
        raise InputError(f"{source}: is in colour, with values beyond 16 bits. Save it as a label image.")
    alpha = len(channels) in (2, 4)
    code = np.zeros(channels.shape[1:], np.int64)
    for channel in channels[: len(channels) - alpha]:
        code = code << 16 | channel.astype(np.int64)
    if alpha and channels[-1].any():
        code[channels[-1] == 0] = 0
    if code.all():
        values, counts = np.unique(code, return_counts=True)
        if values[counts.argmax()] == values[-1] and (channels[:3, code == values[-1]] >= 255).all():
            code[code == values[-1]] = 0
        elif counts.max() > code.size / 2:
            raise InputError(f"{source}: is in colour, but its background is neither black nor white. Make it black.")
    return renumber(code)
