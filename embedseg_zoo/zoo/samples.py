"""The image that a package shows on its cover, and makes its test input from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.inference.adapting import Scale, choose_view
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.prediction import offered_channels, with_axes_for
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.readers.axes import frames, pixels, spatial_shape
from embedseg_zoo.readers.images import read_image

# By dimensions: a larger sample would only make the package and its test heavy.
MAX_SHAPE = {2: (512, 512), 3: (48, 128, 128)}


@dataclass(frozen=True)
class Sample:
    """An image of the kind that the package is to take.

    Attributes:
        pixels: (C, *spatial), normalised.
        origin: Where it came from, for messages.
        scale: The factor that brings its objects to the network's size.
        channel_mix: If the network takes one channel and the image has more, the share of each.
    """

    pixels: NDArray[np.float32]
    origin: str
    scale: float
    channel_mix: tuple[float, ...] = ()

    @property
    def mixed(self) -> NDArray[np.float32]:
        """The pixels with the network's own channels."""
        if not self.channel_mix:
            return self.pixels
        return normalise(np.tensordot(self.channel_mix, self.pixels, axes=1)[None])


def own_sample(trained: Trained, scale: float) -> Sample:
    """The image that the model carries, resized to suit a package with this scale."""
    spec, image = trained.spec, trained.sample
    if scale != spec.scale:
        zoom = spec.scale / scale
        window = _middle(image.shape[1:], np.ceil(np.divide(MAX_SHAPE[spec.ndim], zoom)))
        image = ndimage.zoom(image[:, *window], (1, *[zoom] * spec.ndim), order=1)
    origin = f"the validation image {spec.sample_name}" if spec.sample_name else "the model's own test image"
    return Sample(image, origin, scale)


def read_sample(path: Path, trained: Trained, axes: str | None, channels: Sequence[int] | None, scale: Scale) -> Sample:
    """The middle of the file's middle frame, in the view that `predict` would take of it with this scale."""
    spec = trained.spec
    image = offered_channels(with_axes_for(read_image(path, axes=axes), spec, channels), spec, channels)
    engine = Engine(trained.network, torch.device("cpu"), spec.quarter_turns)
    view = choose_view(image, spec, engine, scale, channels)
    mix = view.mix
    if channels is not None and mix:  # the package then takes just those channels
        image, mix = image.isel(c=list(channels)), tuple(mix[channel] for channel in channels)
    return Sample(_middle_of(image, spec.ndim), str(path), view.scale, mix if len(mix) > 1 else ())


def _middle_of(image: xr.DataArray, ndim: int) -> NDArray[np.float32]:
    every_frame = [frame for _, frame in frames(image, ndim)]
    frame = every_frame[len(every_frame) // 2]
    return normalise(pixels(frame, _middle(spatial_shape(frame), np.array(MAX_SHAPE[ndim]))))


def _middle(shape: Sequence[int], largest: NDArray[Any]) -> list[slice]:
    size = np.minimum(shape, largest).astype(int)
    start = (shape - size) // 2
    return list(map(slice, start.tolist(), (start + size).tolist()))
