"""A view: the size, polarity and mix of channels in which a model is shown an image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.network.normalise import Normalisation

# From any part (C, *spatial) of a frame to the network's input.
Normaliser = Callable[[NDArray[Any]], NDArray[np.float32]]


@dataclass(frozen=True)
class View:
    """Each channel is normalised, the channels are mixed, the result is inverted, normalised again and resized."""

    scale: float = 1.0
    inverted: bool = False
    # For each channel of the image, its share of the model's one channel. Empty if the channels go in as they are.
    mix: tuple[float, ...] = ()

    def channels_of(self, image: xr.DataArray) -> xr.DataArray:
        """The image without the channels that have no share, which then need not be read."""
        return image.isel(c=np.flatnonzero(self.mix).tolist()) if self.mix else image

    def normaliser(self, rows: NDArray[Any], of_channels: Normalisation) -> Normaliser:
        """For the frame whose `channels_of` have these sampled rows (C, R, X), and this normalisation."""
        shares = np.array([share for share in self.mix if share], np.float32)
        if len(shares) <= 1 and not self.inverted:
            return of_channels
        mixer = _Mixer(of_channels, shares, self.inverted)
        return _MixedNormaliser(mixer, Normalisation.of_rows(mixer(rows)))


@dataclass(frozen=True)
class _Mixer:
    of_channels: Normalisation
    shares: NDArray[np.float32]
    inverted: bool

    def __call__(self, image: NDArray[Any]) -> NDArray[Any]:
        mixed = self.of_channels.unclipped(image)
        if len(self.shares):
            mixed = np.einsum("c,c...->...", self.shares, mixed)[None]
        return -mixed if self.inverted else mixed


@dataclass(frozen=True)
class _MixedNormaliser:
    """A class and not a closure, so that it can be sent to Dask's workers."""

    mixer: _Mixer
    of_mixture: Normalisation

    def __call__(self, image: NDArray[Any]) -> NDArray[np.float32]:
        return self.of_mixture(self.mixer(image))
