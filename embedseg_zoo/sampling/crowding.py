"""Crowd a crop with copies of objects. Most errors are where objects touch or cross, and few images show that."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.sampling.store import Store

MARGIN = 3
# A copy that would lie on others with more of its pixels than this is left out.
MAX_OVERLAP = 0.25
# On top of another object, a bright copy shows less.
SHOWING_THROUGH = 0.5
# Where a normalised image is darker than this, there is no light for a dark object to take.
UNLIT = 0.05


def crowd(image: NDArray[Any], layers: NDArray[Any], store: Store, index: int, turn: bool, random: Any) -> NDArray[Any]:
    """Add an object of example `index` to `image`, near one that is there. Return the layers, with its own."""
    there = np.flatnonzero(layers[0] > 0)
    if not len(there):
        return layers
    number = random.randint(len(store.boxes[index]))
    start, stop = store.boxes[index][number] + [[-MARGIN], [MARGIN]]
    if (start < 0).any() or (stop > store.shape(index)).any():  # the image's edge may have cut it
        return layers
    patch, ids = store.window(index, start.tolist(), (stop - start).tolist())
    mask, empty = (ids == number + 1).any(0), (ids == 0).all(0)
    weight = (2 * ndimage.uniform_filter(mask.astype(np.float32), 2 * MARGIN - 1)).clip(0, 1)
    ring = empty & (weight == 0) & ndimage.maximum_filter(mask, 2 * MARGIN + 1)
    if not ring.any():
        return layers
    light = np.median(patch[:, ring], axis=1).reshape(-1, *[1] * mask.ndim)
    contrast = patch - light
    shadow = contrast[:, mask].mean() < 0 and light.min() > 2 * UNLIT
    copy = np.concatenate([contrast * np.where(mask, 1, weight * empty), mask[None]], dtype=np.float32)
    copy = np.flip(copy, tuple((np.flatnonzero(random.rand(mask.ndim) < 0.5) + 1).tolist()))
    if turn and random.rand() < 0.5:
        copy = copy.swapaxes(-1, -2)

    size, shape = np.array(copy.shape[1:]), np.array(image.shape[1:])
    beside = np.array(np.unravel_index(there[random.randint(len(there))], image.shape[1:]))
    corner = (beside - size * random.uniform(0, 1, len(size))).astype(int)
    low, high = corner.clip(0), np.minimum(corner + size, shape)
    target = (slice(None), *map(slice, low, high))
    copy = copy[(slice(None), *map(slice, low - corner, high - corner))]
    labelled, taken = layers[target][0] != UNLABELLED, (layers[target] > 0).any(0)
    mask = (copy[-1] > 0) & labelled
    if (mask & taken).sum() >= MAX_OVERLAP * mask.sum():
        return layers
    if shadow and (image[target][:, mask] < UNLIT).mean() > 0.1:
        return layers
    # A dark object takes a share of the light that is there, so it is faint in a dim corner.
    gain = (image[target] / light).clip(0, 2) if shadow else np.where(taken, SHOWING_THROUGH, 1)
    image[target] += copy[:-1] * labelled * gain
    layers = np.concatenate([layers, np.zeros_like(layers[:1])])
    layers[target][-1][mask] = layers.max() + 1
    return layers
