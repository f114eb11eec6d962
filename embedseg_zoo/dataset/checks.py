"""Checks across the pairs of a data set. Each gives one message for each file that fails it."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from embedseg_zoo.dataset.facts import Facts, InputKind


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
        if facts.looks_binary:
            yield (
                f"{facts.pair.names.mask}: looks like a binary mask, so touching objects merge and all count as one. "
                "Give each object an id of its own."
            )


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
