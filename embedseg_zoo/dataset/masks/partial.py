"""Masks that are labelled only in part: on some slices, or within a box."""

from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, flatten, renumber

# Ids hold across a gap if at least this share of those on both its sides lie over themselves.
LEAST_SHARE_IN_PLACE = 0.8
MAX_SLABS_LISTED = 8


class Cut(IntEnum):
    """Where an object meets unlabelled pixels, and so may go on unseen."""

    NOWHERE = 0
    ALONG_Z = 1
    IN_PLANE = 2  # and perhaps along z too


def is_partial(layers: LabelStack) -> bool:
    """Whether any pixel is unlabelled."""
    return bool(layers[0].min() == UNLABELLED)


def labelled_slices(layers: LabelStack) -> NDArray[np.intp]:
    """The indices of a volume's slices that have any labelled pixel."""
    return np.flatnonzero((layers[0] != UNLABELLED).any(axis=(1, 2)))


def slabs(layers: LabelStack) -> list[slice]:
    """The runs of labelled slices in a volume. A plane is one slab."""
    if layers[0].ndim == 2:
        return [slice(None)]
    indices = labelled_slices(layers)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def describe(layers: LabelStack) -> str:
    """Where a partly labelled plane or volume is labelled, in words that follow "is labelled". All counts from 1."""
    labelled = layers[0] != UNLABELLED
    box = ndimage.find_objects(labelled.view(np.uint8))[0]
    places = []
    if labelled.ndim == 3 and len(indices := labelled_slices(layers)) < len(labelled):
        runs = [_span(slab) for slab in slabs(layers)]
        listed = ", ".join(runs[:MAX_SLABS_LISTED] + ["..."] * (len(runs) > MAX_SLABS_LISTED))
        places.append(f"on {len(indices)} of its {len(labelled)} slices ({listed})")
    if labelled[box].shape[-2:] != labelled.shape[-2:]:
        places.append(f"within y {_span(box[-2])} and x {_span(box[-1])}")
    return " ".join(places) or f"on {np.count_nonzero(labelled):,} of its {labelled.size:,} pixels"


def _span(side: slice) -> str:
    return str(side.stop) if side.stop - side.start == 1 else f"{side.start + 1} to {side.stop}"


def cuts(layers: LabelStack) -> NDArray[np.int8]:
    """The `Cut` of each object."""
    by_id = np.full(max(layers.max(), 0) + 1, Cut.NOWHERE, np.int8)
    if is_partial(layers):
        unlabelled = layers[0] == UNLABELLED
        for cut, axes in ((Cut.ALONG_Z, range(unlabelled.ndim - 2)), (Cut.IN_PLANE, (-2, -1))):
            for axis in axes:
                beside = ndimage.maximum_filter1d(unlabelled, size=3, axis=axis)
                by_id[layers[:, beside].clip(min=0)] = cut
    return by_id[1:]


def with_reused_ids_apart(layers: LabelStack) -> LabelStack:
    """Give each slab ids of its own, unless an id evidently means one object throughout the volume.

    Slices that were labelled one by one often each count from 1.
    """
    parts = slabs(layers)
    if len(parts) < 2 or _ids_hold_across(layers, parts):
        return layers
    apart, used = layers.copy(), 0
    for slab in parts:
        own = renumber(layers[:, slab])
        apart[:, slab] = np.where(own > 0, own + used, own)
        used += max(int(own.max()), 0)
    return apart


def _ids_hold_across(layers: LabelStack, parts: list[slice]) -> bool:
    recurring = in_place = 0
    seen = np.zeros(max(layers.max(), 0) + 1, bool)  # by id
    for lower, upper in pairwise(parts):
        seen[layers[:, lower].clip(min=0)] = True
        next_ids = np.unique(layers[:, upper])
        recurring += int(seen[next_ids[next_ids > 0]].sum())
        below, above = flatten(layers[:, lower.stop - 1]), flatten(layers[:, upper.start])
        in_place += len(np.unique(below[(below == above) & (below > 0)]))
    return in_place >= LEAST_SHARE_IN_PLACE * recurring
