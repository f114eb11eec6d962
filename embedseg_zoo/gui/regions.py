"""From labels, and the regions in which the user has checked them, to pairs for training."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage
from skimage.draw import polygon2mask
from skimage.measure import label

from embedseg_zoo import InputError
from embedseg_zoo.gui.images import LayerImage

UNLABELLED = -1


class Item(NamedTuple):
    """One plane or volume for the training set."""

    name: str
    image: xr.DataArray
    mask: xr.DataArray

    def frames(self) -> list[NDArray[Any]]:
        """The mask at each time point."""
        return list(self.mask.transpose("t", ...).values) if "t" in self.mask.dims else [self.mask.values]


def checked_pixels(outlines: Sequence[NDArray[Any]], image: LayerImage, volumes: bool) -> NDArray[np.bool_]:
    """Fill outlines, each (corners, axes) in the pixels of the labels. With `volumes` they go through all slices."""
    shape = image.labels_shape
    plane = sorted(image.axes.index(axis) for axis in "yx")
    checked = np.zeros(shape, bool)
    for corners in outlines:
        index: list[slice] = []
        for axis, length, places in zip(image.axes, shape, np.rint(corners).astype(int).T, strict=True):
            if axis in "cyx" or (axis == "z" and volumes):
                index.append(slice(None))
            elif np.ptp(places):
                raise InputError("A region was drawn from the side. Delete it, and draw it with y and x on the screen.")
            else:
                index.append(slice(places[0], places[0] + 1) if 0 <= places[0] < length else slice(0))
        inside = polygon2mask([shape[number] for number in plane], corners[:, plane])
        checked[tuple(index)] |= inside.reshape([length if i in plane else 1 for i, length in enumerate(shape)])
    return checked


def only_checked(labels: NDArray[Any], checked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """All else is unlabelled, and so is an object that reaches out of the region: half an object has a wrong centre.

    In a checked region, what is no object is background. But a slice with no labels at all was not checked.
    """
    reaching_out = np.unique(labels[~checked & (labels > 0)])
    mask = np.where(checked & ~np.isin(labels, reaching_out), labels.astype(np.int64).clip(min=0), UNLABELLED)
    # Training takes an object that touches unlabelled pixels for a cut one. A rim of background shows it to be whole.
    mask[ndimage.binary_dilation(mask > 0) & (mask == UNLABELLED)] = 0
    if labels.ndim == 3:
        mask[(labels == UNLABELLED).all(axis=(1, 2))] = UNLABELLED
    return mask


def items(image: LayerImage, labels: NDArray[Any], checked: NDArray[np.bool_] | None, volumes: bool) -> Iterator[Item]:
    """An item for each time point with labels and, without `volumes`, for each such slice.

    Without `checked`, the labels count as they are. A film from the training set goes back as one item.
    """
    mask = image.named(labels.astype(np.int64))
    outer = [axis for axis in ("t" if volumes else "tz") if axis in image.axes]
    lengths = [mask.sizes[axis] for axis in outer]
    frames = [dict(zip(outer, position, strict=True)) for position in np.ndindex(*lengths)]
    if checked is not None:
        for index in frames:
            frame = mask[index].transpose(*"zyx", missing_dims="ignore")
            region = image.named(checked)[index].transpose(*frame.dims)
            frame.values[...] = only_checked(frame.values, region.values) if region.any() else UNLABELLED
    for index in [{}] if image.is_stored and "z" not in outer else frames:
        if (mask[index] != UNLABELLED).any():
            yield Item(_item_name(image, index), image.pixels.isel(index), mask[index])


def count_objects(mask: NDArray[Any]) -> int:
    return len(np.unique(mask[mask > 0]))


def scattered_ids(mask: NDArray[Any]) -> list[int]:
    """The objects that lie in several pieces, as happens when a new object is painted with an old one's number."""
    objects = mask.clip(min=0)
    _, first_pixels = np.unique(label(objects), return_index=True)
    ids, pieces = np.unique(objects.ravel()[first_pixels], return_counts=True)
    return [int(number) for number in ids[pieces > 1]]


def _item_name(image: LayerImage, index: dict[str, int]) -> str:
    """Such as "embryo_t3_z10": the place in the whole image."""
    places = {axis: start + index.get(axis, 0) for axis, start in zip(image.axes, image.corner, strict=True)}
    return image.name + "".join(f"_{axis}{place}" for axis, place in places.items() if place or axis in index)
