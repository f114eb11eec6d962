"""Signs that a mask is not what its maker meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo.dataset.masks.partial import labelled_slices
from embedseg_zoo.objects import instances
from embedseg_zoo.objects.instances import UNLABELLED, LabelStack

# A piece with this share of the largest one's pixels is an object in its own right, not a crumb.
LIKE_SIZE = 0.1
# Blurring leaves many ids, and many specks of up to so many pixels.
LEAST_BLURRED_IDS = 3
SPECK_PIXELS = 3
LEAST_SPECKS = 20
# A class lies in several pieces, scattered over much of the foreground's span. An object's pieces lie together.
MAX_CLASSES = 16
LEAST_CLASS_PIECES = 3
LEAST_CLASS_SPAN = 0.5
LEAST_SHARE_IN_CLASSES = 1 / 3
# A background reaches across the image in y and x, and has much of its edge.
LEAST_BACKGROUND_SPAN = 0.9
LEAST_BACKGROUND_EDGE = 1 / 3
# Fewer objects than this may all be flat by chance.
LEAST_FLAT_OBJECTS = 3
FLAT_SHARE = 0.9


def is_binary(layers: LabelStack) -> bool:
    """One id over several pieces of like size: foreground, not objects."""
    return bool(layers.max() == 1) and _pieces(_without_gaps(layers)[0] > 0) > 1


def has_classes(layers: LabelStack) -> bool:
    """A few ids, each of which is scattered over the image: kinds of pixel, not objects."""
    if not 1 < layers.max() <= MAX_CLASSES:
        return False
    layers = _without_gaps(layers)
    boxes, sizes = instances.boxes(layers)[..., -2:], instances.sizes(layers)
    foreground_span = (boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)).max()
    spans = (boxes[:, 1] - boxes[:, 0]).max(axis=1)
    wide = np.flatnonzero(spans >= LEAST_CLASS_SPAN * foreground_span)
    scattered = [index for index in wide if _pieces((layers == index + 1).any(axis=0)) >= LEAST_CLASS_PIECES]
    return bool(sizes[scattered].sum() >= LEAST_SHARE_IN_CLASSES * sizes.sum())


def _without_gaps(layers: LabelStack) -> LabelStack:
    """A volume without its unlabelled slices, which would cut each object into pieces."""
    return layers[:, labelled_slices(layers)] if layers[0].ndim == 3 else layers


def _pieces(mask: NDArray[np.bool_]) -> int:
    """How many pieces of like size there are."""
    piece_sizes = np.bincount(label(mask).ravel())[1:]
    return int(np.count_nonzero(piece_sizes >= LIKE_SIZE * piece_sizes.max()))


def surrounding_id(layers: LabelStack) -> int | None:
    """The id that lies around the others, as a background does, if there is one."""
    planes = layers[0].reshape(-1, *layers.shape[-2:])
    labelled = planes != UNLABELLED
    rows, columns = np.flatnonzero(labelled.any(axis=(0, 2))), np.flatnonzero(labelled.any(axis=(0, 1)))
    planes = planes[labelled.any(axis=(1, 2)), rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    edge = np.concatenate([planes[:, [0, -1]], planes[:, :, [0, -1]]], axis=None)
    edge_by_id = np.bincount(edge[edge > 0], minlength=1)
    candidate = int(edge_by_id.argmax())
    if edge_by_id[candidate] < LEAST_BACKGROUND_EDGE * len(edge):
        return None
    footprint = (planes == candidate).any(axis=0)
    spans = [footprint.any(axis=axis).mean() for axis in (0, 1)]
    return candidate if min(spans) >= LEAST_BACKGROUND_SPAN else None


def is_inverted(layers: LabelStack) -> bool:
    """One id lies around the rest and has most of the pixels, although there are zeros too."""
    candidate = surrounding_id(layers)
    labelled_pixels = np.count_nonzero(layers[0] != UNLABELLED)
    return candidate is not None and bool(np.count_nonzero(layers[0] == candidate) > labelled_pixels / 2)


def are_flat(depths: NDArray[np.intp]) -> bool:
    """Objects of a volume, with these depths in slices, were labelled in 2D and never joined."""
    return len(depths) >= LEAST_FLAT_OBJECTS and bool((depths == 1).mean() >= FLAT_SHARE)


def is_blurred(layers: LabelStack) -> bool:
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
