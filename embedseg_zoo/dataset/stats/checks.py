"""Checks across the pairs of a data set. Each gives its messages, most of them one for each file that fails it."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from embedseg_zoo.dataset.masks.partial import Cut
from embedseg_zoo.dataset.stats.image_stats import ImageStats, InputKind

_COMPONENTS = "Give each object an id of its own, or use --connected-components if objects do not touch."
MAX_MASKS_DESCRIBED = 5


def commonest_kind(pairs: list[ImageStats]) -> InputKind:
    """The dimensions and channels that most of the images have."""

    def fitting(channels: int) -> int:
        return sum(_has_channels(stats, channels) for stats in pairs)

    ndim, _ = Counter(stats.ndim for stats in pairs).most_common(1)[0]
    return InputKind(ndim, channels=max(sorted({stats.channels for stats in pairs}), key=fitting))


def _has_channels(stats: ImageStats, channels: int) -> bool:
    """A grey picture among colour ones fits with its three stored channels."""
    return channels in (stats.channels, stats.stored_channels)


def images_of_another_kind(pairs: list[ImageStats], kind: InputKind) -> Iterator[str]:
    for stats in pairs:
        if stats.ndim != kind.ndim:
            yield (
                f"{stats.pair.names.image}: is {stats.ndim}D ({stats.axes}), but training is in {kind.ndim}D. "
                "Move it away, or give --axes."
            )
        elif not _has_channels(stats, kind.channels):
            yield (
                f"{stats.pair.names.image}: has {stats.channels} channel(s), but the others have {kind.channels}. "
                "Save all with the same channels, or choose with --channels."
            )


def binary_masks(pairs: list[ImageStats]) -> Iterator[str]:
    for stats in pairs:
        if stats.looks_binary and not stats.background_cleared:
            yield (
                f"{stats.pair.names.mask}: looks like a binary mask, so touching objects merge and all count as one. "
                + _COMPONENTS
            )


def class_masks(pairs: list[ImageStats]) -> Iterator[str]:
    """One class on a background that is not 0 is what ilastik calls a Simple Segmentation."""
    for stats in pairs:
        if stats.looks_like_classes or (stats.looks_binary and stats.background_cleared):
            yield (
                f"{stats.pair.names.mask}: its few values look like classes and not objects, as in a semantic mask "
                f"or ilastik's Simple Segmentation. {_COMPONENTS}"
            )


def inverted_masks(pairs: list[ImageStats]) -> Iterator[str]:
    for stats in pairs:
        if stats.looks_inverted:
            yield (
                f"{stats.pair.names.mask}: one object covers most of the image and surrounds the rest, as a background "
                "does. If the mask is inverted, or its background is 1, set the background to 0."
            )


def flat_masks(pairs: list[ImageStats]) -> Iterator[str]:
    for stats in pairs:
        if stats.looks_flat:
            yield (
                f"{stats.pair.names.mask}: its objects are each one slice thick. Give an object one id, or one name, "
                "on all its slices, and set slices that nobody labelled to -1. For a 2D model, give --axes TYX."
            )


def reinterpreted_masks(pairs: list[ImageStats]) -> Iterator[str]:
    """One message for all the masks that were changed in one way."""
    if cleared := [stats for stats in pairs if stats.background_cleared]:
        yield (
            f"{len(cleared)} mask(s), such as {cleared[0].pair.names.mask}, have no 0. The value that surrounds the "
            "others, as a background of 1 does, is taken as the background."
        )
    if converted := [stats for stats in pairs if stats.components_taken]:
        yield (
            f"The objects of {len(converted)} binary or class mask(s) are their connected components. Objects that "
            "touch merge into one, and the model will learn to merge them too."
        )
    masks_with = defaultdict(list)
    for stats in pairs:
        for note in stats.notes:
            masks_with[note].append(stats.pair.names.mask)
    for note, masks in masks_with.items():
        yield f"{len(masks)} mask(s), such as {masks[0]}: {note}"


def blurred_masks(pairs: list[ImageStats]) -> Iterator[str]:
    for stats in pairs:
        if stats.looks_blurred:
            yield (
                f"{stats.pair.names.mask}: its labels look blurred by interpolation or JPEG compression. "
                "Resize labels with nearest-neighbour interpolation only, and save them as TIFF or PNG."
            )


def images_in_both(train: list[ImageStats], val: list[ImageStats]) -> Iterator[str]:
    trained_on = defaultdict(list)
    for stats in train:
        trained_on[stats.image_digest].append(stats.pair.names.image)
    for stats in val:
        for twin in trained_on[stats.image_digest]:
            yield (
                f"{stats.pair.names.image}: is in both val and train, as {twin}, so scores will be too high. "
                "Remove one."
            )


def partial_labels(pairs: list[ImageStats]) -> Iterator[str]:
    """What is labelled in each of the first partly labelled masks, and then what follows from it for all."""
    partial = [stats for stats in pairs if stats.labelled_part]
    for stats in partial[:MAX_MASKS_DESCRIBED]:
        yield f"{stats.pair.names.mask}: is labelled {stats.labelled_part}, with {stats.objects} objects."
    if not partial:
        return
    cuts = np.concatenate([stats.cuts for stats in partial])
    consequences = [f"{len(partial)} mask(s) are partly unlabelled (-1). Only labelled pixels are learned and scored."]
    if cuts.any():
        consequences.append(f"{np.count_nonzero(cuts)} of their {len(cuts)} objects are cut by the unlabelled part.")
    if (cuts == Cut.ALONG_Z).any():
        consequences.append("Their depth is estimated from the image, and scores on single slices do not test it.")
    if _lack_background(pairs):
        consequences.append("No background is labelled, so none can be learned. Set it to 0 around the objects.")
    yield " ".join(consequences)


def are_sound(pairs: list[ImageStats]) -> bool:
    """Whether `partial_labels` only describes the masks: no object is cut, and some background is labelled."""
    return not (any(stats.cuts.any() for stats in pairs) or _lack_background(pairs))


def _lack_background(pairs: list[ImageStats]) -> bool:
    return all(stats.sizes.sum() >= stats.labelled_pixels for stats in pairs)
