"""The image that a package shows on its cover, and makes its test input from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.prediction import Predictor, with_axes_for
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.preprocessing.scale import with_scale
from embedseg_zoo.inference.segment import run_here
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.models.roles import COLOURS, Mix, model_mix
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.readers.images import as_image, read_image
from embedseg_zoo.readers.metadata.axes import frames, pixels, spatial_shape
from embedseg_zoo.readers.metadata.channels import informative_channels, pick_channels
from embedseg_zoo.readers.metadata.lengths import with_pixel_size

# By dimensions: a larger sample would only make the package and its test heavy.
MAX_SHAPE = {2: (512, 512), 3: (48, 128, 128)}


@dataclass(frozen=True)
class Sample:
    """An image of the kind that the package is to take.

    Attributes:
        pixels: (C, *spatial), normalised.
        origin: Where it came from, for messages.
        preprocessing: What brings it to the network.
    """

    pixels: NDArray[np.float32]
    origin: str
    preprocessing: Preprocessing

    @property
    def mixed(self) -> NDArray[np.float32]:
        """The pixels with the network's own channels."""
        mix = self.preprocessing.mix
        return np.tensordot(np.array(mix, np.float32), self.pixels, axes=1) if mix else self.pixels

    def in_file_order(self, channels: Sequence[int]) -> Self:
        """Its channels were `channels` of a file. This has them in the file's order, and reorders them in its mix."""
        order = np.argsort(channels)
        if len(order) != len(self.pixels) or (np.diff(order) > 0).all():
            return self
        mix = np.array(self.preprocessing.mix or np.eye(len(order)))[:, order]
        preprocessing = replace(self.preprocessing, mix=tuple(map(tuple, mix.tolist())))
        return replace(self, pixels=self.pixels[order], preprocessing=preprocessing)

    def built_into(self, spec: ModelConfig) -> ModelConfig:
        """`spec` with the sample's scale. A model that was told a scale no longer looks for one."""
        scale, pyramid = self.preprocessing.scale, self.preprocessing.pyramid
        sizes = "pyramid" if pyramid else "search" if spec.input.sizes == "search" and not scale else "fixed"
        expected = spec.input.model_copy(update={"scale": scale or None, "sizes": sizes})
        return spec.model_copy(update={"input": expected})


def own_sample(bundle: ModelBundle, options: Options, channels: int | None = None) -> Sample:
    """The image that the model carries, resized to suit a package with these options.

    A model with roles for its channels can take so many `channels`, of which three are colours. By default,
    `nuclei` takes one, and `cells` two.
    """
    spec, image = bundle.spec, bundle.sample
    mix: Mix = ()
    if spec.input.roles != "fixed":
        channels = channels or (1 if spec.input.roles == "nuclei" else spec.channels)
        mix = model_mix(spec, channels, is_picture=channels == COLOURS)
        if channels != spec.channels:
            image = image[:1].repeat(channels, axis=0)

    unread = as_image(image[0], spec.axes).assign_attrs(source="the package")
    unread = with_pixel_size(unread, options.pixel_size)
    preprocessing = with_scale(Preprocessing(mix), unread, spec, options, search=None)
    zoom = np.divide(spec.input.scale or 1, preprocessing.factors(spec.ndim))
    if (zoom != 1).any():
        window = _middle(image.shape[1:], np.ceil(MAX_SHAPE[spec.ndim] / zoom))
        image = ndimage.zoom(image[:, *window], (1, *zoom), order=1)
    origin = f"the validation image {spec.sample_name}" if spec.sample_name else "the model's own test image"
    return Sample(image, origin, preprocessing)


def read_sample(
    path: Path, bundle: ModelBundle, axes: str | None, channels: Sequence[int] | None, options: Options
) -> Sample:
    """The middle of the file's middle frame, in the channels and at the scale that `predict` would take."""
    spec = bundle.spec
    image = with_pixel_size(with_axes_for(read_image(path, axes=axes), spec, channels), options.pixel_size)
    engine = Engine.of(bundle, "cpu")
    chosen, preprocessing = Predictor(spec, engine, run_here(engine)).prepare(image, options, channels)
    # Unless channels were given, a model that chooses them makes a package that takes files like the sample.
    count = image.sizes.get("c", 1)
    if channels is None and spec.input.roles != "fixed" and len(informative_channels(image)) > 1:
        mix = np.array(preprocessing.mix or np.eye(len(chosen))) @ np.eye(count)[list(chosen)]
        chosen, preprocessing = tuple(range(count)), replace(preprocessing, mix=tuple(map(tuple, mix.tolist())))
    return Sample(_middle_of(pick_channels(image, None, chosen), spec.ndim), str(path), preprocessing)


def _middle_of(image: xr.DataArray, ndim: int) -> NDArray[np.float32]:
    every_frame = [frame for _, frame in frames(image, ndim)]
    frame = every_frame[len(every_frame) // 2]
    return normalise(pixels(frame, _middle(spatial_shape(frame), np.array(MAX_SHAPE[ndim]))))


def _middle(shape: Sequence[int], largest: NDArray[Any]) -> list[slice]:
    size = np.minimum(shape, largest).astype(int)
    start = (shape - size) // 2
    return list(map(slice, start.tolist(), (start + size).tolist()))
