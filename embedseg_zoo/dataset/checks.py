"""Checks across the pairs of a data set. Each gives one message for each file that fails it."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from embedseg_zoo.dataset.facts import Facts, InputKind

_COMPONENTS = "Give each object an id of its own, or use --connected-components if objects do not touch."


def commonest_kind(pairs: list[Facts]) -> InputKind:
    """The dimensions and channels that most of the images have."""

    def fitting(channels: int) -> int:
        return sum(_has_channels(facts, channels) for facts in pairs)

    ndim, _ = Counter(facts.ndim for facts in pairs).most_common(1)[0]
    return InputKind(ndim, channels=max(sorted({facts.channels for facts in pairs}), key=fitting))


def _has_channels(facts: Facts, channels: int) -> bool:
    """A grey picture among colour ones fits with its three stored channels."""
    return channels in (facts.channels, facts.stored_channels)


def images_of_another_kind(pairs: list[Facts], kind: InputKind) -> Iterator[str]:
    for facts in pairs:
        if facts.ndim != kind.ndim:
            yield (
                f"{facts.pair.names.image}: is {facts.ndim}D ({facts.axes}), but training is in {kind.ndim}D. "
                "Move it away, or give --axes."
            )
        elif not _has_channels(facts, kind.channels):
            yield (
                f"{facts.pair.names.image}: has {facts.channels} channel(s), but the others have {kind.channels}. "
                "Save all with the same channels, or choose with --channels."
            )


def binary_masks(pairs: list[Facts]) -> Iterator[str]:
    for facts in pairs:
        if facts.looks_binary and not facts.background_cleared:
            yield (
                f"{facts.pair.names.mask}: looks like a binary mask, so touching objects merge and all count as one. "
                + _COMPONENTS
            )


def class_masks(pairs: list[Facts]) -> Iterator[str]:
    """One class on a background that is not 0 is what ilastik calls a Simple Segmentation."""
    for facts in pairs:
        if facts.looks_like_classes or (facts.looks_binary and facts.background_cleared):
            yield (
                f"{facts.pair.names.mask}: its few values look like classes and not objects, as in a semantic mask "
                f"or ilastik's Simple Segmentation. {_COMPONENTS}"
            )


def inverted_masks(pairs: list[Facts]) -> Iterator[str]:
    for facts in pairs:
        if facts.looks_inverted:
            yield (
                f"{facts.pair.names.mask}: one object covers most of the image and surrounds the rest, as a background "
                "does. If the mask is inverted, or its background is 1, set the background to 0."
            )


def flat_masks(pairs: list[Facts]) -> Iterator[str]:
    for facts in pairs:
        if facts.looks_flat:
            yield (
                f"{facts.pair.names.mask}: its objects are each one slice thick. Give an object one id, or one name, "
                "on all its slices, and set slices that nobody labelled to -1. For a 2D model, give --axes TYX."
            )


def reinterpreted_masks(pairs: list[Facts]) -> Iterator[str]:
    """One message for all the masks that were changed in one way."""
    if cleared := [facts for facts in pairs if facts.background_cleared]:
        yield (
            f"{len(cleared)} mask(s), such as {cleared[0].pair.names.mask}, have no 0. The value that surrounds the "
            "others, as a background of 1 does, is taken as the background."
        )
    if converted := [facts for facts in pairs if facts.components_taken]:
        yield (
            f"The objects of {len(converted)} binary or class mask(s) are their connected components. Objects that "
            "touch merge into one, and the model will learn to merge them too."
        )
    masks_with = defaultdict(list)
    for facts in pairs:
        for note in facts.notes:
            masks_with[note].append(facts.pair.names.mask)
    for note, masks in masks_with.items():
        yield f"{len(masks)} mask(s), such as {masks[0]}: {note}"


def blurred_masks(pairs: list[Facts]) -> Iterator[str]:
    for facts in pairs:
        if facts.looks_blurred:
            yield (
                f"{facts.pair.names.mask}: its labels look blurred by interpolation or JPEG compression. "
                "Resize labels with nearest-neighbour interpolation only, and save them as TIFF or PNG."
            )


def images_in_both(train: list[Facts], val: list[Facts]) -> Iterator[str]:
    trained_on = defaultdict(list)
    for facts in train:
        trained_on[facts.image_digest].append(facts.pair.names.image)
    for facts in val:
        for twin in trained_on[facts.image_digest]:
            yield (
                f"{facts.pair.names.image}: is in both val and train, as {twin}, so scores will be too high. "
                "Remove one."
            )
