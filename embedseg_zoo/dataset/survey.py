"""Read a data folder once: split it, check it, and gather its statistics."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.examples import Example, Pair, examples, find_pairs, read_pair, shuffled
from embedseg_zoo.dataset.suspects import is_binary, is_blurred
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects import instances
from embedseg_zoo.planning.config import Config
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.axes import pick_channels


@dataclass(frozen=True)
class Facts:
    """What one pair holds. Arrays have one row for each object."""

    pair: Pair
    axes: str
    ndim: int
    shape: tuple[int, ...]
    frames: int
    stored_channels: int
    channels: int
    spacing: tuple[float, ...] | None
    sizes: NDArray[np.intp]
    extents: NDArray[np.intp]
    labelled: int
    binary: bool
    blurred: bool
    image_digest: str
    mask_digest: str


@dataclass
class Survey:
    """`faults` stop training; `warnings` do not."""

    train: list[Facts] = field(default_factory=list)
    val: list[Facts] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    ndim: int = 2
    channels: int = 1

    @property
    def spacing(self) -> tuple[float, ...] | None:
        known = [facts.spacing for facts in self.train if facts.spacing]
        return tuple(np.median(known, axis=0).tolist()) if known else None

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.concatenate([facts.sizes for facts in self.train])

    @property
    def fingerprint(self) -> str:
        digests = [[(facts.image_digest, facts.mask_digest) for facts in split] for split in (self.train, self.val)]
        return hashlib.sha256(repr(digests).encode()).hexdigest()

    def read(self, split: list[Facts], config: Config) -> Iterator[Example]:
        for facts in split:
            image, layers = read_pair(facts.pair, config.axes)
            image = pick_channels(image, self.channels, config.channels)
            yield from examples(facts.pair.image.name, image, layers, self.ndim)


def survey(data: Path, config: Config, ndim: int | None = None, channels: int | None = None) -> Survey:
    """`ndim` and `channels` are those of a model to be fine-tuned; without them the data decides."""
    train, val, faults = find_pairs(data)
    result = Survey(faults=faults)
    with progress_bar("Checking", len(train) + len(val), unit="image", delay=2, leave=False) as bar:
        for pairs, found in ((shuffled(train), result.train), (val, result.val)):
            for pair in pairs:
                try:
                    found.append(_facts(pair, config, ndim, channels))
                except InputError as error:
                    faults.append(str(error))
                bar.update()
    if result.train:
        _check_agreement(result, ndim, channels)
        _check_masks(result, data)
        if not val:
            _set_aside(result, config.val_fraction)
        _check_leaks(result)
    result.faults = list(dict.fromkeys(faults))
    return result


def _facts(pair: Pair, config: Config, ndim: int | None, channels: int | None) -> Facts:
    stored, layers = read_pair(pair, config.axes)
    image = pick_channels(stored, channels, config.channels)
    ndim = min(ndim or 3, 3 if "z" in image.dims else 2)
    parts = list(examples("", image, layers, ndim))
    spacing = tuple(image.attrs["spacing"].get(axis) for axis in "zyx"[-ndim:])
    image_digest, mask_digest = hashlib.sha1(usedforsecurity=False), hashlib.sha1(usedforsecurity=False)
    for part in parts:
        image_digest.update(np.ascontiguousarray(part.image, np.float32).data)
        mask_digest.update(np.ascontiguousarray(part.layers).data)
    return Facts(
        pair=pair,
        axes="".join(map(str, stored.dims)).upper(),
        ndim=ndim,
        shape=parts[0].image.shape[1:],
        frames=len(parts),
        stored_channels=stored.sizes.get("c", 1),
        channels=len(parts[0].image),
        spacing=spacing if all(spacing) else None,
        sizes=np.concatenate([instances.sizes(part.layers) for part in parts]),
        extents=np.concatenate([np.diff(instances.boxes(part.layers), axis=1)[:, 0] for part in parts]),
        labelled=int(np.count_nonzero(layers[0] >= 0)),
        binary=any(is_binary(part.layers) for part in parts),
        blurred=any(is_blurred(part.layers) for part in parts),
        image_digest=image_digest.hexdigest(),
        mask_digest=mask_digest.hexdigest(),
    )


def _check_agreement(result: Survey, ndim: int | None, channels: int | None) -> None:
    every = result.train + result.val
    result.ndim = ndim or Counter(facts.ndim for facts in every).most_common(1)[0][0]
    # A grey picture among colour ones fits with its three stored channels.
    counts = sorted({facts.channels for facts in every})
    result.channels = channels or max(counts, key=lambda n: sum(n in (f.channels, f.stored_channels) for f in every))
    for facts in every:
        if facts.ndim != result.ndim:
            result.faults.append(
                f"{facts.pair.image}: is {facts.ndim}D ({facts.axes}), but training is in {result.ndim}D. "
                "Move it away, or give --axes."
            )
        elif result.channels not in (facts.channels, facts.stored_channels):
            result.faults.append(
                f"{facts.pair.image}: has {facts.channels} channel(s), but the others have {result.channels}. "
                "Save all with the same channels, or choose with --channels."
            )
    result.train = [facts for facts in result.train if facts.ndim == result.ndim]


def _check_masks(result: Survey, data: Path) -> None:
    every = result.train + result.val
    # One object in several pieces is rare but sound; if no mask has a second id, they are all binary.
    all_binary = all(len(facts.sizes) <= facts.frames for facts in every)
    for facts in every:
        if facts.binary:
            (result.faults if all_binary else result.warnings).append(
                f"{facts.pair.mask}: looks like a binary mask, so touching objects merge and all count as one. "
                "Give each object an id of its own."
            )
        if facts.blurred:
            result.faults.append(
                f"{facts.pair.mask}: its labels look blurred by interpolation or JPEG compression. "
                "Resize labels with nearest-neighbour interpolation only, and save them as TIFF or PNG."
            )
    if not any(len(facts.sizes) for facts in result.train) and not result.faults:
        result.faults.append(f"{data}: every training mask is empty. Label some objects.")


def _set_aside(result: Survey, fraction: float) -> None:
    """Move a share of the images to validation, so that both sides have objects."""
    copies = Counter(facts.image_digest for facts in result.train)
    free = [facts for facts in result.train if copies[facts.image_digest] == 1]
    full = [facts for facts in free if len(facts.sizes)]
    spare = sum(len(facts.sizes) > 0 for facts in result.train) - 1
    count = min(max(1, round(fraction * len(result.train))), spare) if fraction and full else 0
    result.val = [full[0], *(facts for facts in free if facts is not full[0])][:count] if count > 0 else []
    aside = {facts.pair for facts in result.val}
    result.train = [facts for facts in result.train if facts.pair not in aside]
    if not result.val:
        result.warnings.append("No image is set aside for validation, so scores are on training images and too high.")


def _check_leaks(result: Survey) -> None:
    trained = defaultdict(list)
    for facts in result.train:
        trained[facts.image_digest].append(facts.pair.image)
    for facts in result.val:
        for twin in trained[facts.image_digest]:
            result.warnings.append(
                f"{facts.pair.image}: is in both val and train, as {twin}, so scores will be too high. Remove one."
            )
