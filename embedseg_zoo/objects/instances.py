"""Objects that may overlap, as layers.

Layers are an int32 array (L, *spatial) of label images. Objects that overlap lie in different
layers, so a plain label image is one layer. Ids run from 1 across all layers; 0 is background;
and -1, in layer 0 only, marks unlabelled pixels.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Layers = NDArray[np.int32]
Box = tuple[slice, ...]
UNLABELLED = -1


def renumber(labels: NDArray[Any]) -> NDArray[np.int32]:
    """Close the gaps between ids, keeping their order, 0 and -1."""
    inside = labels > 0
    ids = labels[inside]
    result = -(labels < 0).astype(np.int32)
    if ids.dtype.kind in "iu" and ids.max(initial=0) < 2**22:
        ids = ids.astype(np.intp)
        result[inside] = np.cumsum(np.bincount(ids) > 0)[ids]
    else:
        result[inside] = np.unique(ids, return_inverse=True)[1] + 1
    return result


def from_masks(masks: Iterable[tuple[Box, NDArray[np.bool_]]], shape: tuple[int, ...]) -> Layers:
    """Put each mask, given within a box, into the first layer that has room for it."""
    layers = [np.zeros(shape, np.int32)]
    for number, (box, mask) in enumerate((each for each in masks if each[1].any()), 1):
        layer = next((layer for layer in layers if not layer[box][mask].any()), None)
        if layer is None:
            layers.append(layer := np.zeros(shape, np.int32))
        layer[box][mask] = number
    return np.stack(layers)


def sizes(layers: Layers) -> NDArray[np.intp]:
    """Each object's pixel count."""
    return np.bincount(layers[layers > 0])[1:]


def boxes(layers: Layers) -> NDArray[np.intp]:
    """Each object's bounding box, as (K, 2, D): starts and stops."""
    found = [[(s.start, s.stop) for s in box[1:]] for box in ndimage.find_objects(layers) if box]
    return np.array(found, np.intp).reshape(-1, layers.ndim - 1, 2).transpose(0, 2, 1)


def flatten(layers: Layers) -> NDArray[np.int32]:
    """One label image, for display: where objects overlap, the later one shows."""
    flat: NDArray[np.int32] = layers.max(0)
    return flat
