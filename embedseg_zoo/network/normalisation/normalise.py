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

from embedseg_zoo.network.normalisation.corrections import PERCENTILES, CorrectLevels
from embedseg_zoo.network.normalisation.levels import Levels, corrected
from embedseg_zoo.network.normalisation.row_sample import rows_of_array

# The range of an image whose two percentiles are equal.
EPSILON = 1e-12
# Stretched values are cut off here, so that their sums fit in float32.
LARGEST_STRETCHED = 1e24

_CORRECTIONS = CorrectLevels()


@dataclass(frozen=True)
class Normalisation:
    """The `Levels` of each channel (5, C, 1), in the image's own units. As an array, they can be sent to a worker."""

    levels: NDArray[np.float64]

    @classmethod
    def of(cls, image: NDArray[Any]) -> "Normalisation":
        """From an array (C, *spatial)."""
        return cls.of_rows(rows_of_array(image))

    @classmethod
    def of_rows(cls, rows: NDArray[Any]) -> "Normalisation":
        """From an image's sampled rows (C, R, X), as a package finds them."""
        rows = _as_floats(rows)
        low, high = _percentiles(rows)
        span = np.where(high > low, high - low, np.maximum(EPSILON, np.spacing(np.abs(low))))
        with np.errstate(over="ignore"):
            stretched = (rows - low[..., None].astype(rows.dtype)) / span[..., None].astype(rows.dtype)
        stretched = stretched.clip(-LARGEST_STRETCHED, LARGEST_STRETCHED, out=stretched).astype(np.float32, copy=False)
        return cls(low + span * torch.stack(_CORRECTIONS.levels(torch.from_numpy(stretched))).numpy())

    def __call__(self, image: NDArray[Any]) -> NDArray[np.float32]:
        """Any part (C, *spatial) of the image, normalised."""
        values = torch.from_numpy(_as_floats(image)).flatten(1)
        return corrected(values, Levels(*torch.tensor(self.levels))).float().numpy().reshape(image.shape)


def normalise(image: NDArray[Any]) -> NDArray[np.float32]:
    """An array (C, *spatial), normalised by its own figures."""
    return Normalisation.of(image)(image)


def _percentiles(rows: NDArray[Any]) -> NDArray[np.float64]:
    """(2, C, 1), as `np.percentile` gives them. Sorting takes a third of its time."""
    ordered = np.sort(rows.reshape(len(rows), -1))
    ranks = np.array(PERCENTILES) / 100 * (rows[0].size - 1)
    below, above = (ordered[:, rounded(ranks).astype(int)].astype(np.float64) for rounded in (np.floor, np.ceil))
    return np.transpose(below + (above - below) * (ranks % 1))[..., None]


def _as_floats(image: NDArray[Any]) -> NDArray[Any]:
    """A copy in floats that hold every value. Each NaN or infinity gets the value of the nearest sound pixel."""
    result = image.astype(np.float32 if np.can_cast(image.dtype, np.float32) else np.float64, order="C")
    if image.dtype.kind != "f" or np.isfinite(result).all():
        return result
    for channel in result:
        bad = ~np.isfinite(channel)
        nearest = scipy.ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True)
        channel[:] = 0 if bad.all() else channel[tuple(nearest)]
    return result
