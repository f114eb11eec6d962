"""Signs that a mask is not what its maker meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo.objects.instances import Layers

# A piece with this share of the largest one's pixels is an object in its own right, not a crumb.
LIKE_SIZE = 0.1
# Blurring leaves many ids, and many specks of up to so many pixels.
LEAST_BLURRED_IDS = 3
SPECK_PIXELS = 3
LEAST_SPECKS = 20


def is_binary(layers: Layers) -> bool:
    """One id over several pieces of like size: foreground, not objects."""
    if layers.max() != 1:
        return False
    piece_sizes = np.bincount(label(layers[0] > 0).ravel())[1:]
    return bool(np.count_nonzero(piece_sizes >= LIKE_SIZE * piece_sizes.max()) > 1)


def is_blurred(layers: Layers) -> bool:
    """Interpolation smears an object's rim over the ids below its own, leaving specks all round it.

    So most of the pieces are specks, and most of their pixels lie beside a higher id.
    """
    plane: NDArray[Any] = layers[0].clip(min=0)
    if plane.ndim == 3:
        fullest_slice = np.count_nonzero(plane, axis=(1, 2)).argmax()
        plane = plane[fullest_slice]
    if plane.max() < LEAST_BLURRED_IDS:
        return False
    pieces = label(plane, connectivity=1)
    is_speck = np.bincount(pieces.ravel()) <= SPECK_PIXELS  # for each piece, after the background
    if np.count_nonzero(is_speck[1:]) < max(LEAST_SPECKS, len(is_speck) / 2):
        return False
    beside_higher_id = ndimage.maximum_filter(plane, size=3) > plane
    return bool(beside_higher_id[is_speck[pieces]].mean() > 1 / 2)
