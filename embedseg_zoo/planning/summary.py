"""What `inspect` says about labelled data."""

from collections import Counter
from typing import Any

import numpy as np

from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.dataset.stats.image_stats import ImageStats
from embedseg_zoo.planning.config import Config, stated_settings
from embedseg_zoo.planning.settings import resolve


def summarise(data: DatasetStats, config: Config) -> dict[str, Any]:
    """The output of `inspect --json`. `object_size`, in pixels, and `settings` are None without a training object."""
    pairs = data.train + data.val
    object_size = settings = None
    if any(stats.objects for stats in data.train):
        sizes = data.whole_sizes
        object_size = {"min": float(sizes.min()), "median": float(np.median(sizes)), "max": float(sizes.max())}
        settings = stated_settings(resolve(config, data).as_config(config))
    return {
        "train": _counts(data.train),
        "val": _counts(data.val),
        "dimensions": data.kind.ndim,
        "channels": data.kind.channels,
        "axes": dict(Counter(stats.axes for stats in pairs)),
        "shapes": dict(Counter(" × ".join(map(str, stats.shape)) for stats in pairs).most_common()),
        "pixel_size_um": data.spacing,
        "object_size": object_size,
        "settings": settings,
        "faults": data.faults,
        "warnings": data.warnings,
    }


def _counts(split: list[ImageStats]) -> dict[str, int]:
    return {"images": len(split), "objects": sum(stats.objects for stats in split)}
