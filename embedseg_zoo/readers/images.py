"""The one reader: any supported file, or a caller's array, to an xarray with named axes."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from embedseg_zoo.readers.arrays.stored import IMAGE_AXES, SERIES_AXES, UNNAMED, Stored, axis_names, unnamed_axes
from embedseg_zoo.readers.metadata.coordinates import current_attrs, with_coordinates, with_strides_applied
from embedseg_zoo.readers.metadata.naming import named_image
from embedseg_zoo.readers.series.recent import all_series, one_series


def read_image(path: str | PathLike[str], *, axes: str | None = None, series: int | None = None) -> xr.DataArray:
    """Read an image from a file, with the names of its axes and its pixel size.

    The formats are TIFF and its dialects, PNG, JPEG, NumPy, HDF5, Zarr and OME-Zarr, CZI, ND2, LIF,
    Imaris, NIfTI and MRC. An image of over 16 MiB is read only as it is indexed, so its file must stay in place.

    Args:
        path: The file, or the folder of a Zarr.
        axes: The axes in the file's order, such as "ZCYX", where the file does not name them or names them
            wrongly. Axes of length 1 may be left out.
        series: Which image to read, counted from 0, from a file that holds several: scenes, stage positions,
            tiles, views or the fields of a plate. `embedseg-zoo inspect FILE` lists them.

    Returns:
        The pixels, with the axes in the file's order and without those of length 1. The axes are named
            "t", "z", "c", "y" and "x"; those that neither the file nor `axes` names are "?0", "?1" and so on.
            Where the file states them, the coordinates are the channels' names, positions in µm and times in
            seconds. They follow indexing, so `predict`, `train` and `measure` know the names and the pixel size
            of `image.isel(c=[1, 0])` or `image[::2, ::2]`. The attributes describe the whole file:
            `attrs["spacing"]` maps each spatial axis to its pixel size in µm, where known;
            `attrs["frame_interval"]` is the time between frames in seconds, or None; and
            `attrs["channel_names"]` has a name for each channel, or is empty if the file names none.
            An attribute that you change overrules the coordinates, so change it after indexing.

    Raises:
        InputError: The file is missing, damaged, of an unknown format or beyond the limits on size; it holds
            several images and `series` names none of them; it has an axis that is not time, space or channel;
            or `axes` does not fit it.
    """
    return with_coordinates(one_series(Path(path), series).image(axes))


def series_names(path: str | PathLike[str]) -> list[str]:
    """List the images in a file, without reading their pixels.

    Args:
        path: The file, or the folder of a Zarr.

    Returns:
        A name for each value that `series` can have in `read_image`. It is empty where the file gives none.

    Raises:
        InputError: The file is missing, damaged or of an unknown format.
    """
    return [series.entry.name for series in all_series(Path(path))]


def as_image(array: Any, axes: str | None = None) -> xr.DataArray:
    """A caller's array, with named axes, and with attributes that say what its coordinates did."""
    data: Any
    if isinstance(array, xr.DataArray):
        data, attrs = array.variable, current_attrs(array)
        # People name an xarray's axes freely, so a word that we do not know says nothing.
        names = tuple(name if name in IMAGE_AXES + SERIES_AXES else UNNAMED for name in axis_names(array.dims))
    else:
        data, attrs = np.asarray(array), {}
        names = unnamed_axes(data.ndim)
    stored = Stored(
        data.shape,
        data.dtype,
        names,
        lambda region: np.asarray(data[region]),
        spacing=dict(attrs.get("spacing", {})),
        frame_interval=attrs.get("frame_interval"),
        channel_names=tuple(attrs.get("channel_names", ())),
        colour=attrs.get("colour", False),
        lossy=attrs.get("lossy", False),
    )
    image = named_image(data, stored, axes, attrs.get("source", "the image"))
    image.attrs["one_slice"] |= attrs.get("one_slice", False)
    if strides := attrs.get("strides"):
        kept = zip(image.dims, image.attrs["kept_axes"], strict=True)
        image.attrs["strides"] = {dim: strides[number] for dim, number in kept if strides[number] != 1}
    return with_strides_applied(image)
