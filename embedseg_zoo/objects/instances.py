"""Objects that may overlap, as layers.

A `LabelStack` is an int32 array (L, *spatial) of label images, its *layers*. Objects that overlap lie in
different layers, so a plain label image is one layer. Ids run from 1 across all layers; 0 is background;
and -1, in layer 0 only, marks unlabelled pixels.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
from numpy.typing import NDArray

LabelStack = NDArray[np.int32]
Box = tuple[slice, ...]
UNLABELLED = -1
# Ids below this are renumbered through a table with an entry for each, which is faster than sorting them.
MAX_TABLE_LENGTH = 2**22
# Each layer takes as much memory as the image, and real objects never lie so deep.
MAX_LAYERS = 64


def renumber(labels: NDArray[Any]) -> NDArray[np.int32]:
    """Close the gaps between ids, keeping their order. 0 stays, and anything negative becomes `UNLABELLED`."""
    inside = labels > 0
    ids = labels[inside]
    result = (labels < 0).astype(np.int32) * UNLABELLED
    if np.issubdtype(ids.dtype, np.integer) and ids.max(initial=0) < MAX_TABLE_LENGTH:
        ids = ids.astype(np.intp)
        new_id_of = np.cumsum(np.bincount(ids) > 0)
        result[inside] = new_id_of[ids]
    else:
        _, rank = np.unique(ids, return_inverse=True)
        result[inside] = rank + 1
    return result


def from_masks(masks: Iterable[tuple[Box, NDArray[np.bool_]]], shape: tuple[int, ...]) -> LabelStack:
    """Put each mask, given within a box, into the first layer that has room for it. Empty masks are skipped."""
    layers = [np.zeros(shape, np.int32)]
    not_empty = ((box, mask) for box, mask in masks if mask.any())
    for object_id, (box, mask) in enumerate(not_empty, 1):
        layer = next((layer for layer in layers if not layer[box][mask].any()), None)
        if layer is None:
            if len(layers) == MAX_LAYERS:
                raise ValueError(f"objects lie on top of each other beyond the limit of {MAX_LAYERS} layers")
            layer = np.zeros(shape, np.int32)
            layers.append(layer)
        layer[box][mask] = object_id
    return np.stack(layers)


def sizes(layers: LabelStack) -> NDArray[np.intp]:
    """Each object's pixel count."""
    return np.bincount(layers[layers > 0])[1:]


def boxes(layers: LabelStack) -> NDArray[np.intp]:
    """Each object's bounding box, as (K, 2, D): starts and stops."""
    spatial_boxes = [box[1:] for box in scipy.ndimage.find_objects(layers) if box]
    corners = [[[span.start for span in box], [span.stop for span in box]] for box in spatial_boxes]
    return np.array(corners, np.intp).reshape(-1, 2, layers.ndim - 1)


def shared_pixels(first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int64]:
    """(3, pairs): the ids of two label images that lie on each other, and in how many pixels."""
    in_both = (first > 0) & (second > 0)
    base = int(second.max()) + 1  # a pair is written as one number in this base
    pairs, pixel_counts = np.unique(first[in_both].astype(np.int64) * base + second[in_both], return_counts=True)
    return np.stack([*np.divmod(pairs, base), pixel_counts])


def flatten(layers: LabelStack) -> NDArray[np.int32]:
    """One label image, for display: where objects overlap, the later one shows."""
    flat: NDArray[np.int32] = layers.max(0)
    return flat
