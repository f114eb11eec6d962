"""Match labels from anywhere to their image: name the axes of both, and take the ids out of a package's output."""

import logging
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.metadata.axes import as_plane, frames, unknown_axes

log = logging.getLogger(__name__)

_MASK_AND_IDS = 2  # the channels of a package's output `all`
_IDS_AND_FIELDS = (5, 7)  # those of `custom-op`, in 2D and 3D
_MASK_VALUES = (-1, 0, 1)  # between objects, background, and object


def matched(labels: xr.DataArray, image: xr.DataArray, ndim: int | None) -> tuple[xr.DataArray, xr.DataArray]:
    """Both with the same names for their axes, among t, z, y and x. Only the image may have c as well.

    Axes that are not named on both sides are matched by their order, and the image's names count first.
    """
    labels, image = as_plane(labels), as_plane(image)
    for label_channel in _label_channel_axes(labels):
        one = labels if label_channel is None else labels.isel({label_channel: 0})
        channel_axes: list[Hashable | None] = ["c"] if "c" in image.dims else [None, *unknown_axes(image)]
        fitting = [(axis, names) for axis in channel_axes if (names := _shared_names(one, image, axis))]
        if len(fitting) > 1:
            raise InputError(
                f"{image.attrs['source']}: does not say which of its axes {image.shape} is c. Give --axes."
            )
        if fitting:
            ((image_channel, (label_names, image_names)),) = fitting
            labels = _renamed(labels, label_names | {label_channel: "c"})
            return _ids(labels, ndim), _renamed(image, image_names | {image_channel: "c"})
    raise InputError(
        f"{labels.attrs['source']}: has the shape {_described(labels)}, but its image {image.attrs['source']} has "
        f"{_described(image)}. Labels have one channel of ids, and otherwise the image's shape."
    )


def connected_pieces(labels: xr.DataArray, ndim: int) -> xr.DataArray:
    """Labels in which each connected piece of a mask is an object."""
    pieces = labels.copy(data=np.zeros(labels.shape, np.int32))
    for (_, frame), (_, target) in zip(frames(labels, ndim), frames(pieces, ndim), strict=True):
        target.values[...] = _pieces(frame.values > 0)
    return pieces


def _pieces(mask: NDArray[np.bool_]) -> NDArray[np.int32]:
    return np.asarray(scipy.ndimage.label(mask, np.ones((3,) * mask.ndim))[0])


def _described(image: xr.DataArray) -> str:
    unknown = unknown_axes(image)
    return (
        "(" + ", ".join(f"{size}" if axis in unknown else f"{axis} {size}" for axis, size in image.sizes.items()) + ")"
    )


def _label_channel_axes(labels: xr.DataArray) -> Iterator[Hashable | None]:
    """The axes that hold the channels of a package's output, and None for plain labels; the likeliest first."""
    axes = [axis for axis in labels.dims if axis not in ("y", "x") and labels.ndim > 2]
    likely = [axis for axis in axes if axis not in ("t", "z") and labels.dtype.kind == "f"]  # packages give floats
    for axis in [*likely, None, *(axis for axis in axes if axis not in likely)]:
        if axis is None or _is_output(labels, axis):
            yield axis


def _is_output(labels: xr.DataArray, axis: Hashable) -> bool:
    if labels.sizes[axis] == _MASK_AND_IDS:
        mask, ids = (labels.isel({axis: channel}).values for channel in range(_MASK_AND_IDS))
        covers_objects = 2 * np.count_nonzero(mask) >= np.count_nonzero(ids)  # it leaves out gaps and specks
        return bool(np.isin(mask, _MASK_VALUES).all() and ids[mask > 0].all() and covers_objects)
    if labels.sizes[axis] in _IDS_AND_FIELDS and labels.dtype.kind == "f":
        return bool((labels.isel({axis: -1}).values % 1).any())  # seediness
    return False


Names = dict[Hashable | None, str]


def _shared_names(
    labels: xr.DataArray, image: xr.DataArray, channel_axis: Hashable | None
) -> tuple[Names, Names] | None:
    """The new names of the axes of each, or None if they do not fit with this axis as the image's channels."""
    sizes = {axis: size for axis, size in image.sizes.items() if axis != channel_axis}
    if dict(labels.sizes) == sizes and not unknown_axes(labels):
        return {}, {}
    if labels.shape != tuple(sizes.values()) or len(sizes) > len("tzyx"):
        return None
    known = [str(axis) if axis in tuple("tzyx") else "" for axis in sizes]
    for place, axis in enumerate(labels.dims):
        if not known[place] and axis in tuple("tzyx") and axis not in known:
            known[place] = str(axis)
    spare = [axis for axis in "tzyx" if axis not in known]
    names = [name or spare.pop() for name in reversed(known)][::-1]
    return dict(zip(labels.dims, names, strict=True)), dict(zip(sizes, names, strict=True))


def _renamed(image: xr.DataArray, names: Names) -> xr.DataArray:
    variable = image.variable.copy(deep=False)
    variable.dims = tuple(names.get(axis, axis) for axis in image.dims)
    return xr.DataArray(variable, attrs=image.attrs)


def _ids(labels: xr.DataArray, ndim: int | None) -> xr.DataArray:
    """The channel of ids."""
    if "c" not in labels.dims:
        return labels
    if labels.sizes["c"] != _MASK_AND_IDS:
        return labels.isel(c=0)
    ndim = ndim or (3 if "z" in labels.dims else 2)
    masks, ids = labels.isel(c=0), labels.isel(c=1).compute().copy()
    was_tiled = False
    for (_, mask), (_, frame) in zip(frames(masks, ndim), frames(ids, ndim), strict=True):
        was_tiled |= _join_tiles(frame.values, mask.values > 0)
    if was_tiled:
        log.warning(
            "%s: its ids restart in each tile, so the objects were taken from its mask, and have new ids.",
            labels.attrs["source"],
        )
    return ids


def _join_tiles(ids: NDArray[Any], mask: NDArray[np.bool_]) -> bool:
    """Renumber `ids` in place if they were made in tiles, and say so. Only a seam gives a piece of the mask two ids."""
    from skimage.measure import label

    pieces = _pieces(mask)
    id_of_piece = np.zeros(pieces.max() + 1, ids.dtype)
    id_of_piece[pieces[mask]] = ids[mask]
    if np.array_equal(id_of_piece[pieces[mask]], ids[mask]):
        return False
    # The mask has gaps between objects. A pixel in one goes with the neighbours that have its id.
    patches = label(ids.astype(np.int64))
    piece_of_patch = np.zeros(patches.max() + 1, np.int32)
    piece_of_patch[patches[mask]] = pieces[mask]
    ids[...] = np.where(mask, pieces, piece_of_patch[patches])
    return True
