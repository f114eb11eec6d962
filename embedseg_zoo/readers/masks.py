"""Read annotations as layers: label images, colour-coded masks, stacks of binary masks, and outlines."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, from_masks, renumber
from embedseg_zoo.readers.annotations.cellpose import is_seg_file, read_seg_file
from embedseg_zoo.readers.annotations.geojson import geojson_spans_planes, is_geojson, read_geojson
from embedseg_zoo.readers.annotations.labelme import is_labelme, read_labelme
from embedseg_zoo.readers.annotations.notes import Note
from embedseg_zoo.readers.annotations.rois import is_roi_file, read_rois, rois_span_planes
from embedseg_zoo.readers.images import as_image, read_image

log = logging.getLogger(__name__)

_SAMPLES_OF_COLOUR = (3, 4)  # RGB, RGBA
_SAMPLES_WITH_ALPHA = (2, 4)  # grey and alpha, RGBA
_BITS_PER_SAMPLE = 16
_WHITE = 255
_WRAPPED = (2**16 - 1, 2**32 - 1)  # -1 without its sign, which may since have been saved in any wider type
_OUTSIZE = 4  # times the area of the largest other object


def is_outline_file(path: Path) -> bool:
    """Whether the file holds outlines, which have no shape of their own, rather than pixels."""
    return is_roi_file(path) or is_labelme(path) or is_geojson(path)


def outlines_span_planes(path: Path) -> bool:
    """Whether a file of outlines was drawn on a stack."""
    if is_roi_file(path):
        return rois_span_planes(path)
    return not is_labelme(path) and geojson_spans_planes(path)


def read_mask(path: Path, shape: tuple[int, ...], note: Note | None = None) -> LabelStack:
    """The objects in `path`, for an image of `shape` (without its channel axis). Without `note`, notes are logged."""
    note = note or _logged(path)
    if is_roi_file(path):
        return read_rois(path, shape, note)
    if is_labelme(path):
        return read_labelme(path, shape, note)
    if is_geojson(path):
        return read_geojson(path, shape, note)
    return as_layers(read_mask_image(path), shape, note)


def read_mask_image(path: Path) -> xr.DataArray:
    """The pixels of a mask that is no file of outlines, as `read_image` gives them."""
    if is_seg_file(path):
        return as_image(read_seg_file(path)).assign_attrs(source=str(path))
    return read_image(path)


def as_layers(mask: xr.DataArray, shape: tuple[int, ...], note: Note | None = None) -> LabelStack:
    """The objects in a mask, for an image of `shape`.

    A mask of that shape is a label image. One with a further axis holds either colours, or one binary
    plane for each object. Axes of length 1 do not count.
    """
    source = mask.attrs["source"]
    mask = mask.compute()
    array = mask.transpose("c", ...).values if "c" in mask.dims else mask.values
    _check_values(array, source)

    found, wanted = _without_ones(array.shape), _without_ones(shape)
    if found == wanted:
        return renumber(with_sign_restored(array, note or _logged(source)).reshape(1, *shape))
    if found[1:] == wanted:
        return _from_planes(array.reshape(-1, *shape), mask)
    if found[:-1] == wanted and found[-1] in _SAMPLES_OF_COLOUR:
        samples = np.moveaxis(array, -1, 0).reshape(-1, *shape)
        return _from_colours(samples, source)
    raise InputError(f"{source}: has the shape {array.shape}, but its image has {shape}. They must match.")


def with_sign_restored(labels: NDArray[Any], note: Note) -> NDArray[Any]:
    """The labels with -1 where saving them without a sign turned it into the type's highest value."""
    top = labels.max()
    is_highest = labels.dtype.kind == "u" and top == np.iinfo(labels.dtype).max
    if not (is_highest or int(top) in _WRAPPED) or not _top_is_no_object(labels):
        return labels
    note(f"The value {int(top)} stands apart from the ids, so it counts as -1 (unlabelled) that was saved unsigned.")
    return np.where(labels == top, UNLABELLED, labels.astype(np.int64))


def _top_is_no_object(labels: NDArray[Any]) -> bool:
    """The highest value may also be a binary mask's foreground, a white background, or simply the last id."""
    values, areas = np.unique(labels, return_counts=True)
    if len(values) == 1:
        return bool(values[0] > _WHITE)
    if values[0] != 0 or values[-2] in (0, values[-1] - 1):
        return False
    return bool(values[-2] < values[-1] // 2 or areas[-1] > _OUTSIZE * areas[1:-1].max())


def _logged(source: object) -> Note:
    return partial(log.warning, "%s: %s", source)


def _without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length > 1)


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


def _from_planes(planes: NDArray[Any], mask: xr.DataArray) -> LabelStack:
    """tifffile saves any three or four planes as colour, so that flag decides only with a named channel axis."""
    source, saved_as_colour = mask.attrs["source"], mask.attrs["colour"]
    surely_colour = saved_as_colour and "c" in mask.dims
    if not surely_colour and all(map(_is_binary, planes)):
        with reading(source):
            return _from_binary(planes)
    if saved_as_colour:
        return _from_colours(planes, source)
    raise InputError(
        f"{source}: has {len(planes)} planes for an image of shape {planes.shape[1:]}, but they are not binary. "
        "Give one label image, or one binary plane for each object."
    )


def _is_binary(plane: NDArray[Any]) -> bool:
    return len(np.unique(plane[plane > 0])) <= 1


def _from_binary(planes: NDArray[Any]) -> LabelStack:
    """One object for each plane."""
    shape = planes.shape[1:]
    everywhere = (slice(None),) * len(shape)
    layers = from_masks(((everywhere, plane > 0) for plane in planes), shape)
    unlabelled = (planes < 0).any(axis=0) & ~layers.any(axis=0)
    layers[0][unlabelled] = UNLABELLED
    return layers


def _from_colours(samples: NDArray[Any], source: str) -> LabelStack:
    """One object for each colour. Transparent and black are background; without either, white is."""
    if samples.max() >= 2**_BITS_PER_SAMPLE:
        raise InputError(f"{source}: is in colour, with values beyond 16 bits. Save it as a label image.")
    has_alpha = len(samples) in _SAMPLES_WITH_ALPHA
    colours = np.zeros(samples.shape[1:], np.int64)  # each pixel's samples, packed into one number
    for sample in samples[:-1] if has_alpha else samples:
        colours = colours << _BITS_PER_SAMPLE | sample.astype(np.int64)
    if has_alpha and samples[-1].any():
        colours[samples[-1] == 0] = 0
    if colours.all():
        _clear_white_background(colours, samples, source)
    return renumber(colours)[None]


def _clear_white_background(colours: NDArray[np.int64], samples: NDArray[Any], source: str) -> None:
    values, counts = np.unique(colours, return_counts=True)
    commonest, brightest = values[counts.argmax()], values[-1]
    if commonest == brightest and (samples[:3, colours == brightest] >= _WHITE).all():
        colours[colours == brightest] = 0
    elif counts.max() > colours.size / 2:
        raise InputError(f"{source}: is in colour, but its background is neither black nor white. Make it black.")
