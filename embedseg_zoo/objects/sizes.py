"""Compare sizes: by the diameter of a disc or ball that is as large as an object, and by their ratio."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNIT_BALL_VOLUME = {2: math.pi, 3: 4 * math.pi / 3}
# Resizing by less than this factor is not worth its blur.
LEAST_RESIZING = 1.4


def diameters(sizes: NDArray[Any], ndim: int) -> NDArray[np.float64]:
    """From areas or volumes."""
    return np.asarray(2 * (sizes / UNIT_BALL_VOLUME[ndim]) ** (1 / ndim))


def ellipsoid_diameter(radius: Sequence[float]) -> float:
    """From the radii of an ellipse or ellipsoid."""
    return float(2 * math.prod(radius) ** (1 / len(radius)))


def factor_from_one(ratio: float) -> float:
    """How far a ratio is from 1, in either direction."""
    return max(ratio, 1 / ratio)


def worthwhile(zoom: NDArray[np.float64]) -> NDArray[np.float64]:
    """A factor for each axis, or ones if all are close to 1."""
    return zoom if max(map(factor_from_one, zoom)) >= LEAST_RESIZING else np.ones_like(zoom)
