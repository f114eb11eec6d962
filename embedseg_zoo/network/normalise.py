"""Bring intensities to the range that the network knows.

A package does this in two steps: its consumer stretches `PERCENTILES` to 0..1, and `CorrectLevels` does the rest.
Here both are measured once, on a sample of rows, and then applied to any part of the image.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
import torch
from numpy.typing import NDArray

from embedseg_zoo.network.corrections import BRIGHTEST, DARKEST, MAX_ROUGHNESS, PERCENTILES, CorrectLevels
from embedseg_zoo.network.row_sample import rows_of_array

__all__ = ["EPSILON", "PERCENTILES", "Normalisation", "normalise"]

# The range of an image whose two percentiles are equal.
EPSILON = 1e-12
# Stretched values are cut off here, so that their sums fit in float32.
LARGEST_STRETCHED = 1e24

PerChannel = NDArray[np.float64]
_CORRECTIONS = CorrectLevels()


@dataclass(frozen=True)
class Artefacts:
    """Padding and saturated dirt: the values outside `floor`..`ceiling`, which `fill` replaces."""

    floor: PerChannel
    ceiling: PerChannel
    fill: PerChannel

    def exist(self) -> bool:
        """Whether any channel has a floor or a ceiling."""
        return bool(np.isfinite([self.floor, self.ceiling]).any())

    def mask(self, image: NDArray[Any]) -> NDArray[np.bool_]:
        """Where they are, in an image (C, *spatial)."""
        outside: NDArray[np.bool_] = (image < _along(self.floor, image)) | (image > _along(self.ceiling, image))
        return outside

    def filled(self, image: NDArray[Any]) -> NDArray[Any]:
        """The image without them."""
        if not self.exist():
            return image
        return np.where(self.mask(image), _along(self.fill, image).astype(_float_for(image)), image)


@dataclass(frozen=True)
class Normalisation:
    """A pixel becomes (value − `low`) × `gain`, in each channel, once `artefacts` are filled in."""

    low: PerChannel
    gain: PerChannel
    artefacts: Artefacts

    @classmethod
    def of(cls, image: NDArray[Any]) -> "Normalisation":
        """From an array (C, *spatial)."""
        return cls.of_rows(rows_of_array(image))

    @classmethod
    def of_rows(cls, rows: NDArray[Any]) -> "Normalisation":
        """From an image's sampled rows (C, R, X)."""
        if not np.issubdtype(rows.dtype, np.integer):  # integers are finite, and sort faster as they are
            rows = _finite(rows.astype(_float_for(rows)))
        low, high = _percentiles(rows)
        rows = rows.astype(_float_for(rows), copy=False)
        low, span, artefacts = _corrected_range(rows, low, high)
        steps = np.abs(np.diff(artefacts.filled(rows))).sum((1, 2), np.float64)
        sound_pixels = (~artefacts.mask(rows)).sum((1, 2)) if artefacts.exist() else rows[0].size
        roughness = steps / sound_pixels
        # The same gain as in `CorrectLevels`; change both.
        return cls(low, 1 / np.maximum(span, roughness / MAX_ROUGHNESS), artefacts)

    def unclipped(self, image: NDArray[Any]) -> NDArray[np.floating[Any]]:
        """Any part (C, *spatial) of the image, normalised but for the clipping."""
        dtype = _float_for(image)
        result: NDArray[Any] = np.subtract(self.artefacts.filled(_finite(image)), _along(self.low, image), dtype=dtype)
        with np.errstate(over="ignore"):
            result *= _along(self.gain, image).astype(dtype)
        return result

    def __call__(self, image: NDArray[Any]) -> NDArray[np.float32]:
        """Any part (C, *spatial) of the image, normalised."""
        result = self.unclipped(image)
        return result.clip(DARKEST, BRIGHTEST, out=result).astype(np.float32, copy=False)


def normalise(image: NDArray[Any]) -> NDArray[np.float32]:
    """An array (C, *spatial), normalised by its own figures."""
    return Normalisation.of(image)(image)


def _corrected_range(rows: NDArray[Any], low: PerChannel, high: PerChannel) -> tuple[PerChannel, PerChannel, Artefacts]:
    """Each channel's low level, its span and its artefacts, as a package finds them from these percentiles."""
    span = np.where(high > low, high - low, EPSILON)
    with np.errstate(over="ignore"):
        stretched = (rows - _along(low, rows).astype(rows.dtype)) / _along(span, rows).astype(rows.dtype)
    stretched = stretched.clip(-LARGEST_STRETCHED, LARGEST_STRETCHED, out=stretched).astype(np.float32, copy=False)
    levels = _CORRECTIONS.levels(torch.from_numpy(stretched))

    def in_image_units(level: torch.Tensor) -> PerChannel:
        return np.asarray(low + span * level.numpy()[:, 0])

    artefacts = Artefacts(in_image_units(levels.floor), in_image_units(levels.ceiling), in_image_units(levels.fill))
    return in_image_units(levels.low), span * (levels.high - levels.low).numpy()[:, 0], artefacts


def _percentiles(rows: NDArray[Any]) -> tuple[PerChannel, PerChannel]:
    """As `np.percentile` gives them, but one sort is faster than its partitions."""
    # A stable sort of short integers goes by their digits, which is faster still.
    is_short = rows.dtype.itemsize <= np.dtype(np.int16).itemsize
    ordered = np.sort(rows.reshape(len(rows), -1), kind="stable" if is_short else None)
    ranks = np.array(PERCENTILES) / 100 * (ordered.shape[1] - 1)
    below = ordered[:, np.floor(ranks).astype(int)].astype(np.float64)
    above = ordered[:, np.ceil(ranks).astype(int)].astype(np.float64)
    low, high = (below + (above - below) * (ranks % 1)).T
    return low, high


def _along(values: PerChannel, image: NDArray[Any]) -> NDArray[np.float64]:
    """One value for each channel, shaped to broadcast over the image."""
    return values.reshape(-1, *[1] * (image.ndim - 1))


def _float_for(image: NDArray[Any]) -> type[np.floating[Any]]:
    return np.float32 if np.can_cast(image.dtype, np.float32) else np.float64


def _finite(image: NDArray[Any]) -> NDArray[Any]:
    """Give each NaN or infinity the value of the nearest sound pixel."""
    if image.dtype.kind != "f" or np.isfinite(image).all():
        return image
    result = np.zeros_like(image)
    for channel, filled in zip(image, result, strict=True):
        bad = ~np.isfinite(channel)
        if not bad.all():
            nearest = scipy.ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True)
            filled[:] = channel[tuple(nearest)]
    return result
