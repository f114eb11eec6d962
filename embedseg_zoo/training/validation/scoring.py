"""Score a network on the validation images, and tune the clustering's thresholds there."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_foreground, least_sizes
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.masks.partial import slabs
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.models.model_config import ModelConfig, Thresholds, Validation
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.objects.metrics import IOU_THRESHOLDS, Overlaps, average_precision
from embedseg_zoo.planning.plan import ThresholdPlan

# What tuning tries, beside the plan's own value.
FOREGROUND_THRESHOLDS = (0.3, 0.4, 0.6)
SEED_THRESHOLDS = (0.5, 0.6, 0.8, 0.85, 0.9, 0.93, 0.96)
MIN_SIZE_FACTORS = (2, 3)
# Multiples of a smaller minimum size than this would change nothing.
LEAST_MIN_SIZE = 2


@dataclass(frozen=True)
class Score:
    """The AP (images, IoU thresholds) that clustering with `thresholds` gives."""

    thresholds: Thresholds
    ap: NDArray[np.float64]

    @property
    def ap50(self) -> float:
        return float(self.ap[:, 0].mean())

    @property
    def mean_ap(self) -> float:
        return float(self.ap.mean())

    @property
    def value(self) -> float:
        """What is maximised: finding the objects (AP50) and their outlines (mean AP), in equal parts."""
        return (self.ap50 + self.mean_ap) / 2


@dataclass(frozen=True)
class ValidationSet:
    """Normalised examples. Unless they are `held_out`, the network also learns from them.

    Strips hold too few objects to tell good thresholds from poor ones, so those are tuned on the `whole_images`.
    """

    examples: list[Example]
    held_out: bool
    strips: bool = False
    whole_images: list[Example] = field(default_factory=list)

    @property
    def tuning_examples(self) -> list[Example]:
        return self.whole_images or self.examples

    @property
    def object_count(self) -> int:
        return sum(example.object_count for example in self.examples)

    def standard_error(self, value: float) -> float:
        """Of a score, taken as a share of the objects. On a few of them, an early network often wins by chance."""
        return math.sqrt(value * (1 - value) / max(self.object_count, 1))

    def noted_in(self, spec: ModelConfig, result: Score) -> ModelConfig:
        """`spec` with the thresholds and the scores that were reached on these images."""
        validation = Validation(
            thresholds=IOU_THRESHOLDS,
            ap=tuple(result.ap.mean(axis=0).tolist()),
            images=len(self.examples),
            objects=self.object_count,
            held_out=self.held_out,
            strips=self.strips,
        )
        return spec.model_copy(update={"thresholds": result.thresholds, "validation": validation})


class _Grid(NamedTuple):
    """The values to try, in every combination. The plan's own come first, and so win a tie."""

    foregrounds: list[float]
    seeds: list[float]
    min_sizes: list[int]


def score(
    fields: Iterable[NDArray[np.float32]], examples: list[Example], plan: ThresholdPlan, *, tune_foreground: bool
) -> Score:
    """The best score over the thresholds that `plan` leaves to tuning.

    Args:
        fields: The network's output (2D + 1, *spatial) for each example.
        examples: The truth.
        plan: The thresholds to start from, and which of them may change.
        tune_foreground: Whether to try other foreground thresholds, each of which costs another clustering.
    """
    grid = _grid(plan, tune_foreground)
    counts = [
        list(_counts(output, example, grid, plan.min_relative_size))
        for output, example in zip(fields, examples, strict=True)
    ]
    ap = average_precision(np.array(counts))  # (images, combinations, IoU thresholds)
    scores = [
        Score(plan.initial.model_copy(update={"foreground": foreground, "seed": seed, "min_size": min_size}), ap[:, i])
        for i, (foreground, seed, min_size) in enumerate(itertools.product(*grid))
    ]
    return max(scores, key=lambda candidate: candidate.value)


def score_network(network: ErfNet, device: torch.device, examples: list[Example], plan: ThresholdPlan) -> Score:
    """A quick score for use while training, with the foreground threshold left as it is."""
    engine = Engine(network, device, quarter_turns=False)  # turns matter only to test-time augmentation
    preprocessing = Preprocessing(pyramid=network.size_output)
    fields = (engine.fields(example.image, preprocessing=preprocessing) for example in examples)
    return score(fields, examples, plan, tune_foreground=False)


def _grid(plan: ThresholdPlan, tune_foreground: bool) -> _Grid:
    grid = _Grid([plan.foreground_threshold], [plan.seed_threshold], [plan.min_size])
    if "foreground_threshold" in plan.tune and tune_foreground:
        grid.foregrounds.extend(FOREGROUND_THRESHOLDS)
    if "seed_threshold" in plan.tune:
        grid.seeds.extend(SEED_THRESHOLDS)
    if "min_size" in plan.tune:
        grid.min_sizes.extend(max(plan.min_size, LEAST_MIN_SIZE) * factor for factor in MIN_SIZE_FACTORS)
    return grid


def _counts(
    fields: NDArray[np.float32], example: Example, grid: _Grid, min_relative_size: float
) -> Iterator[NDArray[np.intp]]:
    """TP, FP and FN (3, IoU thresholds) in one image, for each combination in the grid.

    Each run of labelled slices is scored on its own, because ids need not hold from one to the next.
    """
    truths = [(slab, renumber(example.layers[:, slab])) for slab in slabs(example.layers)]
    seediness = fields[-1]
    for foreground in grid.foregrounds:
        # A higher seed threshold or minimum size only drops objects, so one clustering serves them all.
        pixels = np.flatnonzero(seediness > foreground)
        pixel_fields = fields.reshape(len(fields), -1).take(pixels, axis=1)
        labels, sizes, seed_fields = cluster_foreground(pixels, pixel_fields, seediness.shape, min(grid.seeds))
        by_slab = [Overlaps.of(truth, labels[None, slab]) for slab, truth in truths]
        for seed, min_size in itertools.product(grid.seeds, grid.min_sizes):
            kept = (seed_fields[-1] > seed) & (sizes >= least_sizes(seed_fields, min_size, min_relative_size))
            yield np.sum([overlaps.counts(kept=kept[: len(overlaps.scored)]) for overlaps in by_slab], axis=0)
