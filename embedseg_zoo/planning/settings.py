"""Fill in the settings that a config leaves open, from the recipe and the data's statistics."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from embedseg_zoo.dataset.survey import Survey
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.architecture import Network
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.planning.config import Config
from embedseg_zoo.planning.shapes import Objects, crop_for, fast_network, finer, grain, paper_network
from embedseg_zoo.storage.records import parse

DEFAULT_MINUTES = 10
PAPER_EPOCHS = 200
FINE_TUNING_RATE = 0.3
FEW_OBJECTS = 5000
# By dimensions: the minutes, or steps, from which a wider network pays for its slower steps.
LONG_RUN = {2: (10, 3000), 3: (60, 10_000)}
# The same for a 2D network that bins less.
VERY_LONG_RUN = (60, 10_000)

_FAST = Config(
    augment="full",
    centre="learned",
    seed_weight=5,
    variance_weight=1,
    virtual_batches=1,
    optimiser="muon",
    learning_rate=0.01,
    weight_decay=0.05,
    foreground_threshold=0.5,
    seed_threshold=0.7,
)
_PAPER = Config(
    augment="flips",
    crowding=0,
    centre="medoid",
    seed_weight=1,
    variance_weight=10,
    batch_size=2,
    virtual_batches=8,
    optimiser="adam",
    learning_rate=5e-4,
    weight_decay=0,
    foreground_threshold=0.5,
    seed_threshold=0.9,
    tune=(),
)


def resolve(config: Config, data: Survey, init: Spec | None = None) -> Config:
    """A config with no setting left open. `init` fixes the network and the scale of its outputs."""
    given = config.model_dump(exclude_none=True)
    if init is not None:
        if config.network not in (None, init.network) or config.object_radius not in (None, init.radius):
            raise InputError("network and object_radius come from the --init model. Remove them from the config.")
        given |= {"network": init.network.model_dump(), "object_radius": init.radius}
    lengths = {key: given[key] for key in ("crop", "object_radius") if key in given}
    for key, value in [
        *lengths.items(),
        *(("network.strides", s) for s in given.get("network", {}).get("strides", ())),
    ]:
        if len(value) != data.ndim:
            raise InputError(f"{key} is {list(value)}, but the data is {data.ndim}D. Give one value for each axis.")

    paper = config.recipe == "paper"
    objects = Objects.of(data)
    objects = replace(objects, radius=given.get("object_radius", objects.radius))
    fitted = (
        paper_network(data.ndim, data.channels)
        if paper
        else fast_network(objects, data.channels, _lasts(config, *LONG_RUN[data.ndim]))
    )
    network = Network(**given.get("network", fitted))
    if network.widths[0] <= data.channels:
        raise InputError(f"network.widths must start above the number of channels, {data.channels}.")
    multiple = np.array(network.multiple)
    crop = np.ceil(np.divide(given.get("crop") or crop_for(paper, objects, network, data), multiple)).clip(2) * multiple
    spacing = data.spacing or (1, 1)
    ratio = sum(facts.labelled for facts in data.train) / data.sizes.sum() - 1
    recipe = (_PAPER if paper else _FAST).model_dump(exclude_unset=True)
    if init is not None:
        recipe["learning_rate"] *= FINE_TUNING_RATE
    derived: dict[str, Any] = {
        "object_radius": objects.radius,
        "crowding": 3 if data.ndim == 2 and len(data.sizes) < FEW_OBJECTS else 0,
        "quarter_turns": abs(math.log(spacing[-1] / spacing[-2])) < 0.1,
        "batch_size": int(np.clip(round(100_000 / (crop / grain(network)).prod()), 2, 16)),
        "foreground_weight": _foreground_weight(paper, data.ndim, ratio),
        "min_size": int(data.sizes.min() if paper else np.percentile(data.sizes, 2) / 2),
        "tune": [key for key in ("foreground_threshold", "seed_threshold", "min_size") if key not in given],
    }
    if not paper and "network" not in given and data.ndim == 2 and _lasts(config, *VERY_LONG_RUN):
        network = finer(network, data.channels)  # last, because it keeps the crop and the batch
    values: dict[str, Any] = derived | recipe | given | {"network": network, "crop": crop.astype(int).tolist()}
    if config.minutes is None and config.steps is None:
        # An epoch of the paper is one crop around each object.
        steps = math.ceil(PAPER_EPOCHS * len(data.sizes) / values["batch_size"] / values["virtual_batches"])
        values |= {"steps": steps} if paper else {"minutes": DEFAULT_MINUTES}
    return parse(Config, values, "the settings")


def _lasts(config: Config, minutes: float, steps: int) -> bool:
    return config.steps >= steps if config.steps else (config.minutes or DEFAULT_MINUTES) >= minutes


def _foreground_weight(paper: bool, ndim: int, ratio: float) -> float:
    """From the ratio of background to foreground pixels."""
    if paper:
        return 10 if ndim == 2 else round(max(ratio, 1), 2)
    return round(min(math.sqrt(max(ratio, 1)), 10), 2)
