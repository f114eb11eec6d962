"""What `inspect` says about a data folder."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.dataset.survey import Facts, survey
from embedseg_zoo.planning.config import Config
from embedseg_zoo.planning.settings import resolve


def summarise(data: Path, config: Config) -> dict[str, Any]:
    """`object_size` (in pixels) and `settings` are None while there is no sound training object."""
    found = survey(data, config)
    every = found.train + found.val
    usable = any(len(facts.sizes) for facts in found.train)

    def counts(split: list[Facts]) -> dict[str, int]:
        return {"images": len(split), "objects": sum(len(facts.sizes) for facts in split)}

    return {
        "train": counts(found.train),
        "val": counts(found.val),
        "dimensions": found.ndim,
        "channels": found.channels,
        "axes": dict(Counter(facts.axes for facts in every)),
        "shapes": dict(Counter(" × ".join(map(str, facts.shape)) for facts in every).most_common()),
        "pixel_size_um": found.spacing,
        "object_size": dict(
            zip(("min", "median", "max"), np.percentile(found.sizes, [0, 50, 100]).tolist(), strict=True)
        )
        if usable
        else None,
        "settings": resolve(config, found).model_dump(mode="json", exclude_none=True) if usable else None,
        "faults": found.faults,
        "warnings": found.warnings,
    }
