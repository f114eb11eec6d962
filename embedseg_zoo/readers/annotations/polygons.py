"""Turn outlines into pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import Box

# The corners of a closed outline, (N, 2) as x and y. The first pixel spans 0 to 1, so its centre is 0.5.
Ring = NDArray[Any]


def fill(rings: Sequence[Ring], shape: tuple[int, ...]) -> tuple[Box, NDArray[np.bool_]]:
    """The rings' bounding box within a plane of `shape`, and the pixels in it whose centres lie inside.

    Inside is by the even-odd rule, so a ring within another is a hole. A centre that lies exactly
    on an edge belongs to the shape on its left, or above it, as in ImageJ.
    """
    x0, y0 = np.concatenate(rings).astype(float).T
    x1, y1 = np.concatenate([np.roll(ring, 1, axis=0) for ring in rings]).astype(float).T
    top, bottom = _span(y0, shape[0])
    left, right = _span(x0, shape[1])

    centres = np.arange(top, bottom) + 0.5
    row, edge = np.nonzero((y0 < centres[:, None]) != (y1 < centres[:, None]))
    along = (centres[row] - y0[edge]) / (y1[edge] - y0[edge])
    crossing = x0[edge] + along * (x1[edge] - x0[edge])
    first_beyond = np.clip(np.floor(crossing + 0.5), left, right).astype(int)

    toggles = np.zeros((bottom - top, right - left + 1), bool)
    np.logical_xor.at(toggles, (row, first_beyond - left), True)
    inside = np.logical_xor.accumulate(toggles, axis=1)[:, :-1]
    return (slice(top, bottom), slice(left, right)), inside


def _span(coordinates: NDArray[Any], length: int) -> tuple[int, int]:
    start, stop = np.clip([np.floor(coordinates.min()), np.ceil(coordinates.max())], 0, length)
    return int(start), int(stop)
