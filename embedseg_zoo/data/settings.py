"""Fill in the settings that a config leaves open, from the recipe and the data's statistics."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.config import Config, Network
from embedseg_zoo.data.survey import Survey
from embedseg_zoo.errors import InputError
from embedseg_zoo.spec import Spec

DEFAULT_MINUTES = 10
PAPER_EPOCHS = 200
FINE_TUNING_RATE = 0.3

_FAST = Config(
    augment="full",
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
    extents = np.concatenate([facts.extents for facts in data.train])
    radius = given.get("object_radius") or _radius(data.sizes, extents)
    network = Network(**given.get("network") or _network(paper, radius, data.channels))
    if network.widths[0] <= data.channels:
        raise InputError(f"network.widths must start above the number of channels, {data.channels}.")
    multiple = np.array(network.multiple)
    crop = np.ceil(np.divide(given.get("crop") or _crop(paper, extents, data), multiple)).clip(2) * multiple
    spacing = data.spacing or (1, 1)
    ratio = sum(facts.labelled for facts in data.train) / data.sizes.sum() - 1
    recipe = (_PAPER if paper else _FAST).model_dump(exclude_unset=True)
    if init is not None:
        recipe["learning_rate"] *= FINE_TUNING_RATE
    derived: dict[str, Any] = {
        "object_radius": radius,
        "quarter_turns": abs(math.log(spacing[-1] / spacing[-2])) < 0.1,
        "batch_size": int(np.clip(round(100_000 / crop.prod()), 2, 16)),
        "foreground_weight": _foreground_weight(paper, data.ndim, ratio),
        "min_size": int(data.sizes.min() if paper else np.percentile(data.sizes, 2) / 2),
        "tune": [key for key in ("foreground_threshold", "seed_threshold", "min_size") if key not in given],
    }
    values: dict[str, Any] = derived | recipe | given | {"network": network, "crop": crop.astype(int).tolist()}
    if config.minutes is None and config.steps is None:
        # An epoch of the paper is one crop around each object.
        steps = math.ceil(PAPER_EPOCHS * len(extents) / values["batch_size"] / values["virtual_batches"])
        values |= {"steps": steps} if paper else {"minutes": DEFAULT_MINUTES}
    return Config._parse(values, "the settings")


def _radius(sizes: NDArray[np.intp], extents: NDArray[np.intp]) -> tuple[float, ...]:
    """The radii of an ellipsoid with the typical object's size and, in z, its proportions."""
    shape = np.median(extents, axis=0)
    shape[-2:] = shape[-2:].mean()
    ball = math.pi if len(shape) == 2 else 4 * math.pi / 3
    return tuple((shape * (np.median(sizes) / ball / shape.prod()) ** (1 / len(shape))).clip(1).round(1).tolist())


def _network(paper: bool, radius: tuple[float, ...], channels: int) -> dict[str, Any]:
    ndim = len(radius)
    extra = 8 * (channels // 8)
    if paper:
        return {
            "widths": [16 + extra, 64 + extra, 128 + extra], "strides": [[2] * ndim] * 3,
            "dilations": [[], [1] * 5, [2, 4, 8, 16] * 2], "dropout": [0, 0.03, 0.3], "decoder_blocks": [2, 2],
            "factorise": True, "skips": False, "branched": True,
        }  # fmt: skip
    # Halve z only once objects are about as many voxels deep as wide.
    strides, left = [], np.array(radius)
    for _ in range(4):
        strides.append([2 if r > left[-1] / 1.5 else 1 for r in left[:-2]] + [2, 2])
        left = left / strides[-1]
    return {
        "widths": [width + extra for width in (16, 32, 64, 96)], "strides": strides,
        "dilations": [[1], [1], [1], [1, 2]], "dropout": [0] * 4, "decoder_blocks": [1, 1, 1],
        "factorise": False, "skips": True, "branched": False,
    }  # fmt: skip


def _crop(paper: bool, extents: NDArray[np.intp], data: Survey) -> list[int]:
    """Room for a large object and its neighbours, within a budget and no larger than the images."""
    large = np.percentile(extents, 90, axis=0)
    large[-2:] = large[-2:].max()
    if data.ndim == 2:
        crop = (4 * large).clip(256, 512) if paper else (1.5 * large).clip(128, 384)
    else:
        crop = (4 if paper else 2) * large
        crop *= np.clip(crop.prod(), 2**16, 2**20 if paper else 2**19) ** (1 / 3) / crop.prod() ** (1 / 3)
    images = np.percentile([facts.shape for facts in data.train], 90, axis=0)
    return [round(n) for n in np.minimum(crop, images)]


def _foreground_weight(paper: bool, ndim: int, ratio: float) -> float:
    """From the ratio of background to foreground pixels."""
    if paper:
        return 10 if ndim == 2 else round(max(ratio, 1), 2)
    return round(min(math.sqrt(max(ratio, 1)), 10), 2)
