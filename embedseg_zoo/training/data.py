"""The data in the form that one plan needs: to learn from, to validate on, and to show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.caching.scratch import Scratch
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.models.roles import as_inputs
from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.objects import instances
from embedseg_zoo.planning.plan import Budget, Plan, TimeBudget
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.training.validation.scoring import ValidationSet

# The validation images and their fields stay in memory.
MAX_VALIDATION_PIXELS = 12 * 2**20
MAX_PIXELS_PER_IMAGE = 2**21
# So that validation cannot eat a short budget: about what two cores get through in a few seconds.
VALIDATION_PIXELS_PER_MINUTE = 3e6
# By dimensions: the size of the sample, which travels in every model file.
SAMPLE_PIXELS = {2: 2**16, 3: 2**18}
# A model that bins has large objects, so its sample is up to this many times as large.
MAX_SAMPLE_GROWTH = 4
# The sample comes from an image with many objects, but not from the most crowded one.
SAMPLE_QUANTILE = 0.75
# A window is tried around no more than so many objects.
MAX_WINDOWS_TRIED = 200
# A small data set validates on a strip of each image, since setting whole images aside would waste too much of it.
# The strip lies at the right edge of what is labelled. It holds this share of the objects, within limits on its width.
SHARE_OF_OBJECTS = 0.15
LEAST_SHARE_OF_WIDTH, MOST_SHARE_OF_WIDTH = 0.1, 0.3


@dataclass(frozen=True)
class TrainingData:
    """`sample` (C, *spatial) is a normalised piece of the validation image `sample_name`, for the model file."""

    cache: ExampleCache
    validation: ValidationSet
    sample: NDArray[np.float32]
    sample_name: str

    @classmethod
    def of(cls, data: DatasetStats, plan: Plan, scratch: Scratch) -> Self:
        """The training images go to `scratch`. If none are set aside, they serve for validation too."""
        radius, binning = plan.object_radius, plan.network.binning
        on_strips = plan.validate_on == "strips"
        examples_of = partial(data.examples, keep_size=plan.sampling.finds_sizes)

        def for_scoring(examples: Iterable[Example], *, on_strips: bool) -> list[Example]:
            chosen = _validation_examples(examples, radius, _pixel_limit(plan.budget), on_strips)
            return [replace(each, image=as_inputs(each.image, data.reading.roles)) for each in chosen]

        learned: Iterable[Example]
        if on_strips:
            learned = map(without_strip, examples_of(data.train + data.val))
            scored = examples_of(data.val + data.train)
        else:
            learned = examples_of(data.train)
            scored = examples_of(data.val or data.train)
        cache = ExampleCache(learned, scratch, binning, partly_labelled=data.partly_labelled)
        examples = for_scoring(scored, on_strips=on_strips)
        whole_images = []
        if on_strips and plan.thresholds.tune:
            whole_images = for_scoring(examples_of(data.val + data.train), on_strips=False)

        by_object_count = sorted(examples, key=lambda example: example.layers.max())
        shown = by_object_count[int(SAMPLE_QUANTILE * len(examples))]
        sample_pixels = SAMPLE_PIXELS[data.kind.ndim] * min(math.prod(binning), MAX_SAMPLE_GROWTH)
        sample = shown.image[:, *_fullest_window(shown, sample_pixels, radius)]
        learned_images = {stats.image_digest for stats in data.train}
        is_apart = bool(data.val) and learned_images.isdisjoint(stats.image_digest for stats in data.val)
        validation = ValidationSet(
            examples, held_out=on_strips or is_apart, strips=on_strips, whole_images=whole_images
        )
        return cls(cache, validation, sample, shown.name)


def _pixel_limit(budget: Budget) -> float:
    if isinstance(budget, TimeBudget):
        return min(VALIDATION_PIXELS_PER_MINUTE * budget.minutes, MAX_VALIDATION_PIXELS)
    return MAX_VALIDATION_PIXELS


def _validation_examples(
    examples: Iterable[Example], radius: tuple[float, ...], pixel_limit: float, on_strips: bool
) -> list[Example]:
    """The first examples, normalised, until they pass the limit and one has objects. A large one gives a window."""
    chosen: list[Example] = []
    for example in examples:
        if sum(each.pixel_count for each in chosen) > pixel_limit:
            if any(each.object_count for each in chosen):
                break
            chosen.pop()  # over the limit with only empty images: swap the last for the next, until one has objects
        normalisation = Normalisation.of(example.image)  # of the whole image, as in prediction
        part = only_strip(example) if on_strips else example
        window = _fullest_window(part, MAX_PIXELS_PER_IMAGE, radius)
        image = normalisation(part.image[:, *window])
        layers = instances.renumber(part.layers[:, *window])
        if (layers[0] != instances.UNLABELLED).any():
            chosen.append(Example(part.name, image, layers))
    return chosen


def _fullest_window(example: Example, pixels: int, radius: tuple[float, ...]) -> tuple[slice, ...]:
    """A box of up to so many pixels, as many objects across on every axis, where it holds the most objects."""
    shape = np.array(example.image.shape[1:])
    size = shape.copy()
    while size.prod() > pixels:
        size[(size / radius).argmax()] -= 1

    middles = instances.boxes(example.layers).mean(axis=1)

    def objects_within(start: NDArray[np.float64]) -> int:
        return int(((middles >= start) & (middles < start + size)).all(axis=1).sum())

    stride = len(middles) // MAX_WINDOWS_TRIED + 1
    centres = np.vstack([middles[::stride], shape / 2])
    best_start = max((centres - size / 2).clip(0, shape - size), key=objects_within)
    return tuple(slice(int(start), int(start) + int(length)) for start, length in zip(best_start, size, strict=True))


def _strip_start(example: Example) -> int:
    """The first column of the strip."""
    is_labelled = example.layers[0].reshape(-1, example.image.shape[-1]) != instances.UNLABELLED
    left, last = np.flatnonzero(is_labelled.any(axis=0))[[0, -1]]
    width = last + 1 - left
    columns = instances.boxes(example.layers)[:, :, -1].mean(axis=1) - left
    wanted = np.quantile(columns, 1 - SHARE_OF_OBJECTS) if len(columns) else width
    return int(left + np.clip(wanted, (1 - MOST_SHARE_OF_WIDTH) * width, (1 - LEAST_SHARE_OF_WIDTH) * width))


def without_strip(example: Example) -> Example:
    """The example with its strip unlabelled, so that nothing is learned from it."""
    start = _strip_start(example)
    layers = example.layers.copy()
    layers[..., start:] = 0
    layers[0, ..., start:] = instances.UNLABELLED
    return replace(example, layers=instances.renumber(layers))


def only_strip(example: Example) -> Example:
    start = _strip_start(example)
    return Example(example.name, example.image[..., start:], instances.renumber(example.layers[..., start:]))
