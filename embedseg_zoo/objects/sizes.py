"""The diameter of a disc or ball that is as large as an object."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNIT_BALL_VOLUME = {2: math.pi, 3: 4 * math.pi / 3}


def diameters(sizes: NDArray[Any], ndim: int) -> NDArray[np.float64]:
    """From areas or volumes."""
    return np.asarray(2 * (sizes / UNIT_BALL_VOLUME[ndim]) ** (1 / ndim))


def ellipsoid_diameter(radius: Sequence[float]) -> float:
    """From the radii of an ellipse or ellipsoid."""
    return float(2 * math.prod(radius) ** (1 / len(radius)))
