"""Measure labels that came from anywhere."""

import logging
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import flatten
from embedseg_zoo.readers.images import as_image, read_image
from embedseg_zoo.readers.masks import is_outline_file, read_mask, read_mask_image
from embedseg_zoo.readers.metadata.axes import ask_for_axes, spatial_shape, unknown_axes
from embedseg_zoo.readers.metadata.channels import pick_channels
from embedseg_zoo.readers.metadata.lengths import GivenPixelSize, with_pixel_size
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.measuring.columns import count_pieces, object_table
from embedseg_zoo.writers.measuring.matching import connected_pieces, matched
from embedseg_zoo.writers.measuring.renumbering import Renumbered
from embedseg_zoo.writers.table import Table

log = logging.getLogger(__name__)

# With more pieces for each id than this, an id hardly stands for one object.
_PLAUSIBLE_PIECES = 1.5
_TRUE_VALUES = (1, 2**8 - 1, 2**16 - 1)  # what programs write for "true"


def measure(
    labels: Any,
    image: Any,
    *,
    nuclei: Any = None,
    axes: str | None = None,
    pixel_size: GivenPixelSize | None = None,
    ndim: int | None = None,
) -> pd.DataFrame:
    """Measure the size, shape and intensities of each object in a label image.

    Args:
        labels: An array or a file with the image's shape, in which 0 is the background and each object has a whole
            number. It may also be the output of one of our packages, a Fiji ROI set or a GeoJSON file.
        image: An array, a file, or what `read_image` gives. Every channel is measured.
        nuclei: Further labels, in which each nucleus has its cell's id. They add the columns of the nucleus and the
            cytoplasm.
        axes: The image's axes, such as "TCYX", where it does not name them. Without it, the axis that the labels
            lack holds the channels, and three unnamed axes are a volume.
        pixel_size: In µm, as one number for y and x, or as (z, y, x). It overrules the size that the files give.
        ndim: 2 measures a stack slice by slice, and 3 as volumes. Without it, a stack holds volumes unless each of
            its objects lies in one slice.

    Returns:
        A row for each object of each frame, with the columns of `predict --also csv` but for the confidence and the
            file's name.

    Raises:
        InputError: A file cannot be read, the labels are not whole numbers, or their shape is not the image's.
    """
    return pd.DataFrame(measure_table(labels, image, nuclei=nuclei, axes=axes, pixel_size=pixel_size, ndim=ndim))


def measure_table(
    labels: Any,
    image: Any,
    *,
    nuclei: Any = None,
    axes: str | None = None,
    pixel_size: GivenPixelSize | None = None,
    ndim: int | None = None,
) -> Table:
    """The columns of `measure`."""
    objects, layout, image = labelled_image(labels, image, axes, pixel_size, ndim)
    nuclear_parts = None if nuclei is None else _nuclei(_read_labels(nuclei, image, "the nuclei"), objects)
    table = object_table(layout, objects, image, objects.ndim, nuclei=nuclear_parts)
    return table | {"id": objects.original_ids}


def labelled_image(
    labels: Any, image: Any, axes: str | None, pixel_size: GivenPixelSize | None, ndim: int | None
) -> tuple[Renumbered, Layout, xr.DataArray]:
    """The objects, their layout and their image, from the arguments of `measure`."""
    image = read_image(image, axes=axes) if isinstance(image, str | PathLike) else as_image(image, axes)
    labels, image = matched(_read_labels(labels, image, "the labels"), image, ndim)
    if ndim not in (None, 2, 3) or (ndim == 3 and "z" not in image.dims):
        raise InputError(f"{labels.attrs['source']}: ndim is {ndim!r}. It must be 2 or, for a stack along z, 3.")
    if image.attrs["colour"]:
        image = pick_channels(image, None, None)  # as in `predict`, a grey picture has one channel
    objects, attrs = _objects(labels, ndim), with_pixel_size(image, pixel_size).attrs
    layout = replace(
        _layout(objects),
        spacing=labels.attrs["spacing"] | attrs["spacing"],
        frame_interval=attrs["frame_interval"],
        plane=attrs.get("plane", "yx"),
    )
    return objects, layout, image


def _read_labels(given: Any, image: xr.DataArray, name: str) -> xr.DataArray:
    if not isinstance(given, str | PathLike):
        return as_image(given).assign_attrs(source=getattr(given, "attrs", {}).get("source", name))
    path = Path(given)
    if not is_outline_file(path):
        return read_mask_image(path)
    if unknown_axes(image):
        raise ask_for_axes(image)
    axes = "".join(axis for axis in "tzyx" if axis in image.dims)
    layers = read_mask(path, spatial_shape(image, axes))
    if len(layers) > 1:
        log.warning("%s: has outlines that overlap. The pixels that they share count for the later one only.", path)
    return as_image(flatten(layers), axes).assign_attrs(source=str(path))


def _layout(objects: Renumbered) -> Layout:
    return Layout(objects.axes, spatial_shape(objects.labels, objects.axes), len(objects.original_ids), {}, {})


def _objects(labels: xr.DataArray, ndim: int | None) -> Renumbered:
    """The objects, with a warning if their ids seem to stand for something else."""
    source = labels.attrs["source"]
    if labels.attrs["lossy"]:
        raise InputError(f"{source}: was saved with lossy compression, which changed its ids. Save it as TIFF or PNG.")
    objects = Renumbered.of(labels, ndim)
    ids, pieces = objects.original_ids, int(count_pieces(_layout(objects), objects).sum())
    if pieces <= _PLAUSIBLE_PIECES * len(ids) + 1:
        return objects
    if ids.min() == ids.max() and ids[0] in _TRUE_VALUES:
        log.warning("%s: is a mask with one value, so each of its %d pieces counts as an object.", source, pieces)
        return Renumbered.of(connected_pieces(labels, objects.ndim), objects.ndim)
    log.warning(
        "%s: its %d objects lie in %d separate pieces, and all pieces with one id are measured together. If the ids "
        "are classes, or restart in each tile or slice, give each object an id of its own first.",
        source,
        len(ids),
        pieces,
    )
    return objects


def _nuclei(nuclei: xr.DataArray, cells: Renumbered) -> Renumbered:
    """The nuclei, with the numbers of their cells."""
    nuclei, _ = matched(nuclei, cells.labels, cells.ndim)
    in_all = sum(np.count_nonzero(part) for _, part in Renumbered.of(nuclei, cells.ndim))
    renumbered = replace(cells, labels=nuclei)
    in_own_cell = 0
    for (_, cell_part), (_, part) in zip(cells, renumbered, strict=True):
        in_own_cell += int(np.count_nonzero(cell_part[part > 0] == part[part > 0]))
    if 2 * in_own_cell < in_all:
        raise InputError(
            f"{nuclei.attrs['source']}: most nuclei lie outside the cell with their id. Give each nucleus its cell's "
            "id, as in `np.where(nuclei > 0, cells, 0)`."
        )
    return renumbered
