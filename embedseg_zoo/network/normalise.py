"""Bring intensities to the range that the network knows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.network.fields import BRIGHTEST, DARKEST, MAX_ROUGHNESS
from embedseg_zoo.readers.axes import pixels, spatial_shape

PERCENTILES = (1.0, 99.8)
EPSILON = 1e-12
_SAMPLE = 2**20
_SLAB = 2**23


@dataclass(frozen=True)
class Normalisation:
    """For each channel: stretch `PERCENTILES` to 0..1, then do what `Calm` does in a package."""

    low: NDArray[np.float64]
    gain: NDArray[np.float64]

    @classmethod
    def of(cls, image: NDArray[Any]) -> "Normalisation":
        """From an array (C, *spatial)."""
        rows = image.reshape(len(image), -1, image.shape[-1])
        return cls._of_rows(rows[:, :: _row_step(image.shape[1:])])

    @classmethod
    def of_frame(cls, frame: xr.DataArray) -> "Normalisation":
        """The same figures from a frame that may not fit in memory."""
        shape = spatial_shape(frame)
        step = _row_step(shape)
        row = np.arange(0, math.prod(shape[:-1]), step)
        where = np.stack(np.unravel_index(row, shape[:-1]), 1)
        # One read for the sampled rows of each slab, so that few chunks are decoded twice.
        slab = np.maximum(1, [16, _SLAB // (16 * shape[-1])] if len(shape) == 3 else [_SLAB // shape[-1]])
        group = np.unique(where // slab, axis=0, return_inverse=True)[1].ravel()
        parts = []
        for each in range(group.max() + 1):
            at = where[group == each]
            piece = pixels(frame, tuple(map(slice, at.min(0), at.max(0) + 1)))
            parts.append(piece[(slice(None), *(at - at.min(0)).T)])
        return cls._of_rows(np.concatenate(parts, 1))

    @classmethod
    def _of_rows(cls, rows: NDArray[Any]) -> "Normalisation":
        rows = _finite(rows.astype(_float_for(rows)))
        ordered = np.sort(rows.reshape(len(rows), -1))  # faster than np.percentile's partitions
        at = np.array(PERCENTILES) / 100 * (ordered.shape[1] - 1)
        below, above = (ordered[:, index.astype(int)].astype(np.float64) for index in (np.floor(at), np.ceil(at)))
        low, high = (below + (above - below) * (at % 1)).T
        step = np.abs(np.diff(rows)).sum((1, 2), np.float64) / rows[0].size
        span = np.maximum(high - low, step / MAX_ROUGHNESS)
        return cls(low, 1 / np.where(span > 0, span, EPSILON))

    def __call__(self, image: NDArray[Any]) -> NDArray[np.float32]:
        kind, shape = _float_for(image), (-1,) + (1,) * (image.ndim - 1)
        result = np.subtract(_finite(image), self.low.reshape(shape), dtype=kind)
        with np.errstate(over="ignore"):
            result *= self.gain.reshape(shape).astype(kind)
        clipped: NDArray[np.float32] = result.clip(DARKEST, BRIGHTEST, out=result).astype(np.float32, copy=False)
        return clipped


def normalise(image: NDArray[Any]) -> NDArray[np.float32]:
    return Normalisation.of(image)(image)


def _row_step(shape: tuple[int, ...]) -> int:
    """Large images are measured on every n-th row; n is odd, to miss patterns that repeat evenly."""
    step = math.prod(shape) // _SAMPLE | 1
    while math.gcd(step, shape[-2]) > 1 and len(shape) == 3:
        step += 2
    return step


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
            filled[:] = channel[tuple(ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True))]
    return result
