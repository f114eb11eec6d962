"""Score a model on labelled images in memory."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import Model
from embedseg_zoo.dataset.folders import folder_dataset
from embedseg_zoo.dataset.survey import survey
from embedseg_zoo.objects.metrics import Overlaps, average_precision

# An image (C, *spatial) and its layers (L, *spatial).
Labelled = tuple[NDArray[Any], NDArray[np.int32]]


def labelled(split: Path) -> list[Labelled]:
    """All of a folder with `images` and `masks`."""
    found = survey(folder_dataset(split), val_fraction=0)
    return [(each.image, each.layers) for each in found.examples(found.train)]


def scores(model: Model, pairs: Iterable[Labelled], tta: bool = False) -> str:
    """AP50 / the mean over the nine thresholds."""
    axes = "C" + "ZYX"[-model.ndim :]
    counts = [Overlaps.of(layers, model.predict(image, axes=axes, tta=tta)[None]).counts() for image, layers in pairs]
    ap = average_precision(np.array(counts))
    return f"{ap[:, 0].mean():.3f} / {ap.mean():.3f}"
