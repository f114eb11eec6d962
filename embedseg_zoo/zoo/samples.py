"""The image that a package shows on its cover, and makes its test input from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.models.spec import Spec
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.readers.axes import fit, frames, pixels, spatial_shape
from embedseg_zoo.readers.images import read_image

# By dimensions: a larger sample would only make the package and its test heavy.
MAX_SHAPE = {2: (512, 512), 3: (48, 128, 128)}


def open_sample(path: Path, spec: Spec, axes: str | None, channels: Sequence[int] | None) -> xr.DataArray:
    """The file's middle frame, with the model's channels."""
    image = fit(read_image(path, axes=axes), spec.ndim, spec.channels, channels)
    every_frame = [frame for _, frame in frames(image, spec.ndim)]
    return every_frame[len(every_frame) // 2]


def middle_of(frame: xr.DataArray) -> NDArray[np.float32]:
    """The middle of a frame, normalised, as (C, *spatial)."""
    shape = np.array(spatial_shape(frame))
    size = np.minimum(shape, MAX_SHAPE[len(shape)])
    start = (shape - size) // 2
    return normalise(pixels(frame, list(map(slice, start, start + size))))
