"""Make the plan: fill in what a config leaves open, from the recipe and the data's statistics."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from embedseg_zoo.dataset.stats.dataset_stats import DEFAULT_VAL_FRACTION, DatasetStats
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.planning import crops, inheriting, networks
from embedseg_zoo.planning.config import Config, Recipe
from embedseg_zoo.planning.plan import Plan
from embedseg_zoo.planning.proportions import Proportions
from embedseg_zoo.storage.records import parse


class RunLength(NamedTuple):
    """A length of run, in each of the two ways to state a budget."""

    minutes: float
    steps: int


DEFAULT_MINUTES = 10
PAPER_EPOCHS = 200
# By dimensions: from this length, a wider network pays for its slower steps.
LONG_RUN = {2: RunLength(minutes=10, steps=3000), 3: RunLength(minutes=60, steps=10_000)}
# From this length, a 2D network bins less, and `--init auto` starts from scratch.
VERY_LONG_RUN = RunLength(minutes=60, steps=10_000)
# By dimensions: a model that finds sizes works best on objects of this radius along x, in pixels.
PYRAMID_RADIUS = {2: 12, 3: 10}
# Such a model drops objects of fewer pixels than this times the product of their sigmas.
MIN_RELATIVE_SIZE = 2.5
# Its minimum size in pixels is at most this, and is not tuned, or it would lose objects smaller than its data's.
PYRAMID_MIN_SIZE = 10
# Fine-tuning takes this share of the recipe's learning rate, so that it keeps what the model knows.
# A general model, one with channel roles, has far more to learn about new objects, and does better at the full rate.
FINE_TUNING_RATE = 0.3
# 2D data with fewer objects than this gains from copies of them in each crop.
FEW_OBJECTS = 5000
COPIES_OF_FEW_OBJECTS = 3
# Pixels count as square if their sides differ by less than about this share.
SQUARE_TOLERANCE = 0.1
# The paper's weight in 2D, and the limit of ours.
HIGH_FOREGROUND_WEIGHT = 10
# Objects up to this percentile of size may be slips of the pen.
SMALL_OBJECT_PERCENTILE = 2
# Results may be this much smaller than those, since an image's edge cuts objects.
CUT_SHARE = 0.5
# If more of the objects than this are cut by unlabelled pixels, their centres must be learned.
MAX_SHARE_OF_CUT_OBJECTS = 0.1
# Up to so many images are validated on strips, if they are this wide, in pixels and in objects, and hold so many.
FEW_IMAGES = 5
LEAST_WIDTH_FOR_STRIPS = 200
OBJECTS_ACROSS_FOR_STRIPS = 6
LEAST_OBJECTS_FOR_STRIPS = 40

RECIPES: dict[Recipe, Config] = {
    "fast": Config(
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
    ),
    # Unlike the paper, it takes the least size and w_fg from the training images alone, and keeps the best AP, not IoU.
    "paper": Config(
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
    ),
}


def resolve(config: Config, data: DatasetStats, parent: ModelConfig | None = None) -> Plan:
    """Decide every setting. The user's word counts first, then the recipe's, then the data's.

    Args:
        config: What the user asked.
        data: The statistics of the data, which must hold a training object.
        parent: The model to be fine-tuned. It fixes the network's layers.

    Raises:
        InputError: A setting does not fit the data or `parent`.
    """
    from_recipe = RECIPES[config.recipe].model_dump(exclude_unset=True)
    if parent is not None and parent.input.roles == "fixed":
        from_recipe["learning_rate"] *= FINE_TUNING_RATE
    _check_dimensions(config, data.kind.ndim)
    if config.validate_on == "strips" and data.has_val_folder:
        raise InputError("validate_on is strips, but the data has a val folder. Remove the one or the other.")
    config = _for_cut_objects(config, data)

    finds_sizes = _finds_sizes(config, parent)
    objects = Proportions.of(data)
    if finds_sizes:
        objects = objects.resized_to(parent.radius[-1] if parent else PYRAMID_RADIUS[data.kind.ndim])
    if config.object_radius:
        objects = replace(objects, radius=config.object_radius)
    if parent is None and finds_sizes:
        network = config.network or networks.pyramid_network(objects.radius, data.kind.channels)
    elif parent is None:
        network = config.network or _network_for(config, objects, data)
    else:
        network = _inherited(config, parent, objects, data)
    if network.widths[0] <= data.kind.channels:
        raise InputError(f"network.widths must start above the number of channels, {data.kind.channels}.")
    crop = crops.rounded_up(config.crop or crops.crop_for(config.recipe, objects, network, data), network)
    from_data = {
        "object_radius": objects.radius,
        "validate_on": "strips" if _suits_strips(config, Proportions.of(data), data) else "images",
        "finds_sizes": finds_sizes,
        "min_relative_size": MIN_RELATIVE_SIZE if finds_sizes else 0,
        "batch_size": crops.batch_size_for(crop, network),
        **_from_statistics(config, data, finds_sizes),
    }
    is_our_choice = config.network is None and parent is None and not finds_sizes
    if is_our_choice and config.recipe == "fast" and data.kind.ndim == 2 and lasts_at_least(config, VERY_LONG_RUN):
        network = networks.with_less_binning(network, data.kind.channels)  # last: the crop and the batch stay

    settings: dict[str, Any] = from_data | from_recipe | config.model_dump(exclude_none=True)
    settings |= {"network": network, "crop": crop}
    if config.minutes is None and config.steps is None:
        crops_per_step = settings["batch_size"] * settings["virtual_batches"]
        settings |= _default_budget(config.recipe, len(data.sizes), crops_per_step)
    return Plan.of(parse(Config, settings, "the settings"))


def _finds_sizes(config: Config, parent: ModelConfig | None) -> bool:
    """It takes an output of its own, so a network that is given decides."""
    network = parent.network if parent else config.network
    if network is None:
        return bool(config.finds_sizes)
    if config.finds_sizes not in (None, network.size_output):
        source = "the --init model" if parent else "network.size_output"
        raise InputError(f"finds_sizes is {config.finds_sizes}, which {source} does not allow. Remove the one.")
    return network.size_output


def _inherited(config: Config, parent: ModelConfig, objects: Proportions, data: DatasetStats) -> Architecture:
    if config.network is None:
        own = _network_for(config, objects, data)
        return inheriting.inherited_network(parent, own, objects.radius, data.kind)
    if not inheriting.takes_weights_of(config.network, parent.network):
        raise InputError("network comes from the --init model. Remove it from the config, or give --init none.")
    return config.network


def _for_cut_objects(config: Config, data: DatasetStats) -> Config:
    """The medoid or centroid of an object's labelled part is not that of the object."""
    if data.cuts.astype(bool).mean() <= MAX_SHARE_OF_CUT_OBJECTS:
        return config
    if config.centre not in (None, "learned"):
        raise InputError(
            f"centre is {config.centre}, but many objects are cut by unlabelled pixels, so theirs is unknown. "
            "Remove it from the config."
        )
    return config.model_copy(update={"centre": "learned"})


def _check_dimensions(config: Config, ndim: int) -> None:
    per_axis: dict[str, tuple[float, ...] | None] = {
        "crop": config.crop,
        "object_radius": config.object_radius,
        "network.strides": config.network.strides[0] if config.network else None,
    }
    for key, value in per_axis.items():
        if value is not None and len(value) != ndim:
            raise InputError(f"{key} is {list(value)}, but the data is {ndim}D. Give one value for each axis.")


def _network_for(config: Config, objects: Proportions, data: DatasetStats) -> Architecture:
    ndim, channels = data.kind
    if config.recipe == "paper":
        return networks.paper_network(ndim, channels)
    return networks.fast_network(objects, channels, wide=lasts_at_least(config, LONG_RUN[ndim]))


def lasts_at_least(config: Config, length: RunLength) -> bool:
    if config.steps is not None:
        return config.steps >= length.steps
    return (config.minutes or DEFAULT_MINUTES) >= length.minutes


def _from_statistics(config: Config, data: DatasetStats, finds_sizes: bool) -> dict[str, Any]:
    """The settings that do not depend on the network."""
    sizes = data.whole_sizes
    few_objects = data.kind.ndim == 2 and len(data.sizes) < FEW_OBJECTS
    *_, pixel_height, pixel_width = data.spacing or (1, 1)
    min_size = sizes.min() if config.recipe == "paper" else np.percentile(sizes, SMALL_OBJECT_PERCENTILE) * CUT_SHARE
    tunable = ["foreground_threshold", "seed_threshold"]
    if finds_sizes:
        min_size = min(min_size, PYRAMID_MIN_SIZE)
    else:
        tunable.append("min_size")
    return {
        "crowding": COPIES_OF_FEW_OBJECTS if few_objects else 0,
        "quarter_turns": abs(math.log(pixel_width / pixel_height)) < SQUARE_TOLERANCE,
        "foreground_weight": _foreground_weight(config.recipe, data),
        "min_size": int(min_size),
        "tune": [key for key in tunable if getattr(config, key) is None],
    }


def _suits_strips(config: Config, objects: Proportions, data: DatasetStats) -> bool:
    """Whether there are few images, and they are large enough to spare a strip with some objects in it."""
    pairs = data.train + data.val
    if config.recipe != "fast" or data.has_val_folder or config.val_fraction != DEFAULT_VAL_FRACTION:
        return False
    least_width = max(LEAST_WIDTH_FOR_STRIPS, OBJECTS_ACROSS_FOR_STRIPS * 2 * objects.radius[-1])
    return (
        len(pairs) <= FEW_IMAGES
        and sum(stats.objects for stats in pairs) >= LEAST_OBJECTS_FOR_STRIPS
        and all(stats.shape[-1] >= least_width for stats in pairs)
    )


def _foreground_weight(recipe: Recipe, data: DatasetStats) -> float:
    """The rarer the objects' pixels are, the more each of them counts."""
    labelled_pixels = sum(stats.labelled_pixels for stats in data.train)
    background_per_foreground: float = max(labelled_pixels / data.sizes.sum() - 1, 1)
    if recipe == "fast":
        return round(min(math.sqrt(background_per_foreground), HIGH_FOREGROUND_WEIGHT), 2)
    return HIGH_FOREGROUND_WEIGHT if data.kind.ndim == 2 else round(background_per_foreground, 2)


def _default_budget(recipe: Recipe, objects: int, crops_per_step: int) -> dict[str, int]:
    if recipe == "fast":
        return {"minutes": DEFAULT_MINUTES}
    # An epoch of the paper is one crop around each object.
    return {"steps": math.ceil(PAPER_EPOCHS * objects / crops_per_step)}
