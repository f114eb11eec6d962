"""Read labelled images into memory, and score a model on them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import Model
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.objects.metrics import Overlaps, average_precision


class Labelled(NamedTuple):
    """An image (C, *spatial) and its true objects (L, *spatial), in as many layers as they need to overlap."""

    image: NDArray[Any]
    layers: LabelStack


def labelled(split: Path) -> list[Labelled]:
    """All images of a folder with `images` and `masks`."""
    whole = gather_stats(folder_dataset(split), val_fraction=0)
    return _in_memory(whole.examples(whole.train))


def validation_images(data: Path) -> list[Labelled]:
    """The images of a data set that `train` would validate on."""
    divided = gather_stats(folder_dataset(data))
    return _in_memory(divided.examples(divided.val))


def scores(model: Model, pairs: Iterable[Labelled], tta: bool = False) -> str:
    """AP50 and the mean AP over the nine thresholds, each averaged over the images, as "0.865 / 0.705"."""
    axes = "C" + "ZYX"[-model.ndim :]
    counts = []
    for image, layers in pairs:
        labels = model.predict(image, axes=axes, tta=tta)
        counts.append(Overlaps.of(layers, labels[None]).counts())
    ap = average_precision(np.array(counts))  # (images, thresholds)
    return f"{ap[:, 0].mean():.3f} / {ap.mean():.3f}"


def _in_memory(examples: Iterable[Example]) -> list[Labelled]:
    return [Labelled(example.image, example.layers) for example in examples]
