"""Lay a new mask over an earlier one of the same image."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED, Box, LabelStack, from_masks, renumber


def as_shown(layers: LabelStack) -> NDArray[np.int32]:
    """One label image to correct. Where objects overlap, a pixel goes to one of them."""
    return np.asarray(np.where(layers[0] != 0, layers[0], layers.max(axis=0)), np.int32)


def laid_over(old: LabelStack, new: LabelStack) -> LabelStack:
    """`new` where it is labelled, and `old` elsewhere. An old object goes if most of it was labelled anew.

    A label image cannot show overlaps. So an old object that `new` repeats just as it was shown stays whole,
    with the parts that others hide.
    """
    is_new, under_new_object = new[0] != UNLABELLED, (new > 0).any(axis=0)
    seen = old
    repeated = repeats = np.zeros(0, np.int32)
    if len(old) > 1 and len(new) == 1:
        seen = np.where(old == as_shown(old), old, 0)
        repeated, repeats = _identical_objects(as_shown(old), new[0])

    superseded = np.setdiff1d(_mostly_within(seen, is_new), repeated)
    added = np.where(np.isin(new, repeats), 0, new)
    painted_over = (seen > 0) & under_new_object & ~np.isin(old, repeated)
    kept = np.where(np.isin(old, superseded) | painted_over, 0, old)

    merged = from_masks([*_objects(kept), *_objects(added)], is_new.shape)
    is_known = is_new | (old == 0).all(axis=0) | merged.any(axis=0)
    merged[0][~is_known] = UNLABELLED
    return merged


def outside_of(old: LabelStack, new: LabelStack) -> LabelStack:
    """`new`, but unlabelled where `old` is labelled, and without the objects that lie mostly there."""
    is_old = old[0] != UNLABELLED
    dropped = is_old | np.isin(new, _mostly_within(new, is_old)).any(axis=0)
    rest = np.where(dropped, 0, new)
    rest[0][dropped] = UNLABELLED
    return renumber(rest)


def contradicts(old: LabelStack, new: LabelStack) -> bool:
    """Whether the two show other objects anywhere that both are labelled."""
    # The last pixel of background only shows an object to be whole, and may lie on its unlabelled neighbour.
    rim = ndimage.maximum_filter(old[0] == UNLABELLED, size=3) & (old <= 0).all(axis=0)
    both = ~rim & (new[0] != UNLABELLED)
    old_ids, new_ids = as_shown(old)[both], as_shown(new)[both]
    same_in_old, same_in_new = _identical_objects(old_ids, new_ids)
    return not (np.isin(old_ids, [0, *same_in_old]).all() and np.isin(new_ids, [0, *same_in_new]).all())


def with_frames_apart(layers: LabelStack) -> LabelStack:
    """Give each frame of a film, whose first axis is time, ids of its own. So a correction stays in its frame."""
    frame = np.arange(layers.shape[1]).reshape(-1, *[1] * (layers.ndim - 2))
    return renumber(np.where(layers > 0, layers + frame * int(layers.max()), layers))


def _mostly_within(layers: LabelStack, region: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The ids of the objects that have more than half of their pixels in `region`."""
    sizes = np.bincount(layers[layers > 0])
    return np.flatnonzero(2 * np.bincount(layers[(layers > 0) & region], minlength=len(sizes)) > sizes)


def _identical_objects(
    first: NDArray[np.int32], second: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The ids, in each of two label images, of the objects that have the very same pixels in both."""
    both = (first > 0) & (second > 0)
    (first_ids, second_ids), shared = np.unique([first[both], second[both]], axis=1, return_counts=True)
    first_sizes, second_sizes = np.bincount(first[first > 0]), np.bincount(second[second > 0])
    identical = (shared == first_sizes[first_ids]) & (shared == second_sizes[second_ids])
    return first_ids[identical], second_ids[identical]


def _objects(layers: LabelStack) -> Iterator[tuple[Box, NDArray[np.bool_]]]:
    """Each object's box, and its pixels within it, in the order of the ids."""
    for number, box in enumerate(ndimage.find_objects(layers.clip(min=0)), 1):
        if box is not None:
            yield box[1:], (layers[box] == number).any(axis=0)
