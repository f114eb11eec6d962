"""Warn where an image does not suit the model, and name the remedy."""

import logging
import math

import xarray as xr

from embedseg_zoo.models.spec import Spec

log = logging.getLogger(__name__)

# The factor by which an image's pixel size may differ from that of the training images.
PIXEL_SIZE_TOLERANCE = 1.5


def warn_of_frames(image: xr.DataArray, spec: Spec) -> None:
    """Say so if the image has more axes than the model."""
    source = image.attrs["source"]
    if "t" in image.dims:
        manner = "plane by plane" if spec.ndim == 2 else "volume by volume"
        log.warning("%s: %d time points are segmented %s, without tracking.", source, image.sizes["t"], manner)
    if "z" in image.dims and spec.ndim == 2:
        log.warning("%s: the model is 2D, so the %d slices are segmented plane by plane.", source, image.sizes["z"])


def warn_of_pixel_size(image: xr.DataArray, spec: Spec, scale: float) -> None:
    """Name the last axis whose pixel size, after resizing, is far from the model's."""
    if spec.spacing is None:
        return
    for axis, trained_size in zip(spec.axes[::-1], spec.spacing[::-1], strict=True):
        size = image.attrs["spacing"].get(axis)
        if size and abs(math.log(size / scale / trained_size)) > math.log(PIXEL_SIZE_TOLERANCE):
            remedy = f"Try --scale {size / trained_size:.2g}." if axis == "x" else "Objects will look stretched to it."
            fault = f"the pixel size in {axis} is {size:.3g} µm, but the model's is {trained_size:.3g} µm."
            log.warning("%s: %s %s", image.attrs["source"], fault, remedy)
            return
