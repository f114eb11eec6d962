"""Score a network on validation images, and tune the clustering's thresholds there."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_foreground
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.models.spec import Thresholds
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.objects import instances
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from embedseg_zoo.planning.config import Config

MAX_PIXELS = 12 * 2**20
MAX_IMAGE_PIXELS = 2**21


def window(example: Example, pixels: int, radius: tuple[float, ...]) -> tuple[slice, ...]:
    """A box of about so many pixels, the same number of objects across, where objects are densest."""
    shape = np.array(example.image.shape[1:])
    size = shape.astype(float)
    while size.prod() > pixels:
        longest = (size / radius).argmax()
        size[longest] = math.ceil(size[longest]) - 1
    middles = instances.boxes(example.layers).mean(1)
    starts = (np.vstack([middles[:: len(middles) // 200 + 1], shape / 2]) - size / 2).clip(0, shape - size)
    start = max(starts, key=lambda start: int(((middles >= start) & (middles < start + size)).all(1).sum()))
    return tuple(slice(int(a), int(a) + int(n)) for a, n in zip(start, size, strict=True))


def validation_set(examples: Iterable[Example], radius: tuple[float, ...], budget: float) -> list[Example]:
    """Normalised examples, up to `budget` pixels but one with objects at least; of a large image, a window."""
    chosen: list[Example] = []
    for example in examples:
        if sum(each.image[0].size for each in chosen) > min(budget, MAX_PIXELS):
            if any(each.layers.max() > 0 for each in chosen):
                break
            chosen.pop()
        box = (slice(None), *window(example, MAX_IMAGE_PIXELS, radius))
        image = Normalisation.of(example.image)(example.image[box])
        chosen.append(Example(example.name, image, instances.renumber(example.layers[box])))
    return chosen


@dataclass(frozen=True)
class Score:
    thresholds: Thresholds
    ap: NDArray[np.float64]  # (images, IoU thresholds)

    @property
    def value(self) -> float:
        """What is maximised: AP50 and the mean over all nine thresholds, in equal parts."""
        return float(self.ap[:, 0].mean() + self.ap.mean()) / 2


def score(fields: Iterable[NDArray[np.float32]], examples: list[Example], config: Config, thorough: bool) -> Score:
    """The score at the best of the thresholds in `config.tune`; the foreground's only if `thorough`."""
    tune = config.tune or ()
    foregrounds, seeds, min_sizes = (
        [config.foreground_threshold or 0],
        [config.seed_threshold or 0],
        [config.min_size or 0],
    )
    if "foreground_threshold" in tune and thorough:
        foregrounds += [0.3, 0.4, 0.6]
    if "seed_threshold" in tune:
        seeds += [0.5, 0.6, 0.8, 0.85, 0.9, 0.93, 0.96]
    if "min_size" in tune:
        min_sizes += [max(min_sizes[0], 2) * factor for factor in (2, 3)]
    options = list(itertools.product(foregrounds, seeds, min_sizes))
    counts = np.zeros((len(examples), len(options), 3, 9), np.intp)
    for row, each, example in zip(counts, fields, examples, strict=True):
        rows = iter(row)
        for foreground in foregrounds:
            # A higher seed threshold or minimum size only drops objects, so one clustering serves all.
            pixels = np.flatnonzero(each[-1] > foreground)
            values = each.reshape(len(each), -1).take(pixels, axis=1)
            labels, sizes, found = cluster_foreground(pixels, values, each.shape[1:], min(seeds))
            overlaps = Overlaps.of(example.layers, labels[None])
            for seed, min_size in itertools.product(seeds, min_sizes):
                next(rows)[:] = overlaps.counts(kept=(found[-1] > seed) & (sizes >= min_size))
    ap = average_precision(counts)
    scores = [Score(Thresholds(foreground=a, seed=b, min_size=c), ap[:, i]) for i, (a, b, c) in enumerate(options)]
    return max(scores, key=lambda each: each.value)
