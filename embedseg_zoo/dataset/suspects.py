"""Signs that a mask is not what its maker meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo.objects.instances import Layers


def is_binary(layers: Layers) -> bool:
    """One id over several pieces of like size: foreground, not objects."""
    if layers.max() != 1:
        return False
    pieces = np.bincount(label(layers[0] > 0).ravel())[1:]
    return int((pieces >= 0.1 * pieces.max()).sum()) > 1


def is_blurred(layers: Layers) -> bool:
    """Interpolation smears an object's rim over the ids below its own, leaving specks all round it."""
    plane: NDArray[Any] = layers[0].clip(0)
    if plane.ndim == 3:
        plane = plane[np.count_nonzero(plane, axis=(1, 2)).argmax()]
    if plane.max() < 3:
        return False
    pieces = label(plane, connectivity=1)
    area = np.bincount(pieces.ravel())
    specks = np.count_nonzero(area[1:] <= 3)
    if specks < max(20, len(area) / 2):
        return False
    below_neighbour = (ndimage.maximum_filter(plane, 3) > plane)[area[pieces] <= 3]
    return bool(below_neighbour.mean() > 0.5)
