"""Find a data folder's image and mask pairs, and read them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import Layers, renumber
from embedseg_zoo.readers.axes import ask_for_axes, frames, name_axes, pixels, spatial_shape, unknown_axes
from embedseg_zoo.readers.folders import list_images, name_key, pair
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.masks import as_layers, is_roi_file
from embedseg_zoo.readers.rois import read_rois


@dataclass(frozen=True)
class Pair:
    image: Path
    mask: Path


@dataclass(frozen=True)
class Example:
    """One plane or volume (C, *spatial) with its objects."""

    name: str
    image: NDArray[Any]
    layers: Layers


def find_pairs(data: Path) -> tuple[list[Pair], list[Pair], list[str]]:
    """The training pairs, those in `val/`, and the faults. `test/` is never looked at."""
    if not data.is_dir():
        raise InputError(f"{data}: no such folder. DATA holds train/images and train/masks, or images and masks.")
    faults: list[str] = []

    def split(folder: Path) -> list[Pair]:
        images = list_images(_child(folder, "images"))
        pairs, left = pair(images, list_images(_child(folder, "masks"), rois=True))
        faults.extend(left if images else [f"{folder / 'images'}: holds no images that can be read."])
        return [Pair(*each) for each in pairs]

    train, val = _child(data, "train"), _child(data, "val")
    return split(train if train.is_dir() else data), split(val) if val.is_dir() else [], faults


def _child(folder: Path, name: str) -> Path:
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), folder / name)


def shuffled(pairs: list[Pair]) -> list[Pair]:
    """An order that depends on the names alone, so that runs with any seed share a validation set."""
    return sorted(pairs, key=lambda p: hashlib.sha256(name_key(p.image.stem).encode(errors="replace")).digest())


def read_pair(pair: Pair, axes: str | None) -> tuple[xr.DataArray, Layers]:
    """The image with all axes named, and its objects over the image's axes t, z, y, x."""
    image = read_image(pair.image, axes=axes).compute()
    if is_roi_file(pair.mask):
        if unknown_axes(image):
            raise ask_for_axes(image)
        return image, read_rois(pair.mask, spatial_shape(image, "tzyx"))
    mask = read_image(pair.mask)
    if unknown_axes(image):
        image = _name_like(image, mask)
    order = [dim for dim in image.dims if dim != "c"]
    if set(mask.dims) == set(order):
        mask = mask.compute().transpose(*order)
    layers = as_layers(mask, tuple(image.sizes[dim] for dim in order))
    return image, layers.transpose(0, *(1 + order.index(axis) for axis in "tzyx" if axis in order))


def _name_like(image: xr.DataArray, mask: xr.DataArray) -> xr.DataArray:
    """The mask shows which of an image's axes are spatial: it has all but the channels."""
    if image.shape == mask.shape and not unknown_axes(mask) and "c" not in mask.dims:
        return image.rename(dict(zip(image.dims, mask.dims, strict=True)))
    readings = []
    for ndim in (2, 3):
        for channels in {1, *image.shape}:
            try:
                named = name_axes(image, ndim, channels)
            except InputError:
                continue
            shape = tuple(n for dim, n in named.sizes.items() if dim != "c")
            readings.append(
                (0 if shape == mask.shape else 1 if shape in (mask.shape[1:], mask.shape[:-1]) else 2, named)
            )
    best = min((rank for rank, _ in readings), default=2)
    fitting = {named.dims: named for rank, named in readings if rank == best}
    if best == 2 and readings:
        raise InputError(
            f"{mask.attrs['source']}: has the shape {mask.shape}, but its image has {image.shape}. They must match."
        )
    if len(fitting) != 1:
        raise ask_for_axes(image)
    return next(iter(fitting.values()))


def examples(name: str, image: xr.DataArray, layers: Layers, ndim: int) -> Iterator[Example]:
    """One example for each time point and, in 2D, each slice."""
    for index, frame in frames(image, ndim):
        if index:
            yield Example(f"{name} {list(index)}", pixels(frame), renumber(np.moveaxis(layers, 0, len(index))[index]))
        else:
            yield Example(name, pixels(frame), layers)
