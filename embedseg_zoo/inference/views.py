"""A view: the size, polarity and mix of channels in which a model is shown an image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.network.normalise import Normalisation

# From any part (C, *spatial) of a frame to the network's input.
Normaliser = Callable[[NDArray[Any]], NDArray[np.float32]]
# In a grainy image the upper percentile lies in the noise. Once that is blurred away, the objects would look dim.
GAIN_AFTER_BLUR = 1.5


@dataclass(frozen=True)
class View:
    """Each channel is normalised, the channels are mixed, and the result is inverted and normalised again.

    It is then blurred and resized.
    """

    scale: float = 1.0
    inverted: bool = False
    # For each channel of the image, its share of the model's one channel. Empty if the channels go in as they are.
    mix: tuple[float, ...] = ()
    blur: float = 0.0  # the sigma of a Gaussian along y and x, in the image's pixels

    def channels_of(self, image: xr.DataArray) -> xr.DataArray:
        """The image without the channels that have no share, which then need not be read."""
        return image.isel(c=np.flatnonzero(self.mix).tolist()) if self.mix else image

    def normaliser(self, rows: NDArray[Any], of_channels: Normalisation) -> Normaliser:
        """For the frame whose `channels_of` have these sampled rows (C, R, X), and this normalisation."""
        normaliser = self._sharp_normaliser(rows, of_channels)
        return _Blurred(normaliser, self.blur) if self.blur else normaliser

    def _sharp_normaliser(self, rows: NDArray[Any], of_channels: Normalisation) -> Normaliser:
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


@dataclass(frozen=True)
class _Blurred:
    """Blurs last, so that padding and dirt are filled in before they can spread."""

    normaliser: Normaliser
    sigma: float

    def __call__(self, image: NDArray[Any]) -> NDArray[np.float32]:
        blurred: NDArray[np.float32] = scipy.ndimage.gaussian_filter(self.normaliser(image), self.sigma, axes=(-2, -1))
        return blurred * GAIN_AFTER_BLUR
