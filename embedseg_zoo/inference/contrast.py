"""Measure how far each section of a volume stands out from the background, one block at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The typical section must differ from the background by so many of the background's standard deviations.
LEAST_CONTRAST = 1.0
# No section counts as fainter than this share of the typical one, so that ratios of contrasts exist.
FAINTEST = 1e-3


def section_contrast(
    blocks: Iterable[tuple[NDArray[Any], NDArray[np.int32]]], area: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Each section's mean brightness above the background, or below it where objects are dark: (N,), all positive.

    It is taken from the channel in which the sections stand out most. Where they stand out in none, as in phase
    contrast, brightness says nothing about an object's ends, and all get the same.

    Args:
        blocks: Pixels (C, *spatial) with their labels (*spatial), which have the ids 1 to N.
        area: (N,) in pixels.
    """
    sums, background_squares, background_area = _sums(blocks, len(area))
    if not len(area) or not background_area:
        return np.ones(len(area))
    background = sums[:, 0] / background_area  # (C,)
    spread = np.sqrt((background_squares / background_area - background**2).clip(0))
    contrast = sums[:, 1:] / area - background[:, None]  # (C, N)
    typical = np.median(contrast, axis=1)

    stands_out = np.abs(typical) > LEAST_CONTRAST * spread
    if not stands_out.any():
        return np.ones(len(area))
    channel = np.argmax(stands_out * np.arctan2(np.abs(typical), spread))  # by their ratio, but a spread may be 0
    relative: NDArray[np.float64] = contrast[channel] / typical[channel]
    return relative.clip(FAINTEST)


def _sums(
    blocks: Iterable[tuple[NDArray[Any], NDArray[np.int32]]], count: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], int]:
    """The sum of the values for each channel and id (C, 1 + N), the background's sum of squares (C,), and its area."""
    sums = background_squares = np.empty(0)
    background_area = 0
    for image, labels in blocks:
        if not sums.size:
            sums, background_squares = np.zeros((len(image), 1 + count)), np.zeros(len(image))
        is_background = labels == 0
        background_area += int(is_background.sum())
        for channel, plane in enumerate(image):
            values = np.nan_to_num(plane.astype(np.float64), posinf=0, neginf=0)
            np.add.at(sums[channel], labels.ravel(), values.ravel())
            background_squares[channel] += np.square(values[is_background]).sum()
    return sums, background_squares, background_area
