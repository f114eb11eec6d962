"""`Config`: what the user asks of a training run."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from embedseg_zoo.dataset.stats.dataset_stats import DEFAULT_VAL_FRACTION
from embedseg_zoo.dataset.stats.image_stats import Reading
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.model_config import ChannelRoles
from embedseg_zoo.storage.records import FORMAT_VERSION, Count, Fraction, Positive, Record, Weight, parse
from embedseg_zoo.storage.yaml_files import read_yaml

Recipe = Literal["fast", "paper"]
Augment = Literal["flips", "full", "broad"]
ValidateOn = Literal["images", "strips"]
Centre = Literal["medoid", "centroid", "learned"]
OptimiserName = Literal["muon", "adam"]
Tunable = Literal["foreground_threshold", "seed_threshold", "min_size"]


class Config(Record):
    """How to train. A setting left at None comes from the recipe and the data; see docs/training.md.

    Lengths are in pixels, in the order (z,) y, x.

    Attributes:
        format_version: The version of the file's format. Leave it alone.
        recipe: Where open settings come from: "fast" suits a CPU, and "paper" follows the EmbedSeg paper.
        minutes: The time for the whole run. Give this or `steps`.
        steps: The number of training steps. Unlike `minutes`, it repeats exactly.
        seed: Fixes the first weights and every random crop.
        init: "auto", "none" or a model to start from, unless `train` is given one. See `train`.
        axes: The images' axes, such as "ZCYX", where their files do not say.
        channels: The channels to use, counted from 0.
        channel_roles: "nuclei" or "cells" make a model that takes grey and colour alike, and chooses its channels as
            the shipped model of that name does. By default, all images must have the same channels.
        connected_components: Whether to turn binary and class masks into objects. Objects that touch then merge.
        val_fraction: The share of the images set aside for validation, if the data has no `val` folder.
        validate_on: Without a `val` folder: "images" sets whole images aside, and "strips" a strip of each.
        shares: With several data folders, how often each is drawn from, in proportion to the others.
        finds_sizes: Whether the model learns to find objects of any size by itself.
        crop: The size of the pieces that the network learns from.
        object_radius: The radius of a typical object.
        augment: "flips" flips and turns the crops; "full" also rotates, zooms, blurs and adds noise. "broad" also
            changes stains, colours and polarity, and adds JPEG's blocks and burnt-in text, for a general model.
        crowding: The most copies of objects that are added to a crop.
        quarter_turns: Whether y and x may be swapped.
        network: The shape of the network.
        centre: The point of an object at which its pixels learn to aim.
        foreground_weight: The weight of an object's pixel in the seediness loss; the background's is 1.
        iou_weight: The weight of the loss on the objects' shapes.
        seed_weight: The weight of the loss on seediness.
        variance_weight: The weight of the loss that keeps sigma even within an object.
        batch_size: The number of crops that pass through the network at once.
        virtual_batches: The number of batches in one step.
        optimiser: The rule by which the weights change.
        learning_rate: The largest size of that change.
        weight_decay: How strongly the weights are pulled towards 0.
        foreground_threshold: The seediness above which a pixel may belong to an object.
        seed_threshold: The seediness above which a pixel may start an object.
        min_size: The fewest pixels that an object may have.
        min_relative_size: The same in units of its own sigmas, which suits objects of many sizes.
        tune: Which of the two thresholds and `min_size` are tuned on the validation images.
    """

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    recipe: Recipe = "fast"
    minutes: Positive | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)
    init: str | None = None

    axes: str | None = None
    channels: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] | None = None
    channel_roles: ChannelRoles | None = None
    connected_components: bool | None = None
    val_fraction: Fraction = DEFAULT_VAL_FRACTION
    validate_on: ValidateOn | None = None
    shares: tuple[Positive, ...] | None = None

    finds_sizes: bool | None = None
    crop: tuple[Count, ...] | None = None
    object_radius: tuple[Positive, ...] | None = None
    augment: Augment | None = None
    crowding: Annotated[int, Field(ge=0, le=64)] | None = None
    quarter_turns: bool | None = None
    network: Architecture | None = None

    centre: Centre | None = None
    foreground_weight: Positive | None = None
    iou_weight: Weight = 1
    seed_weight: Weight | None = None
    variance_weight: Weight | None = None

    batch_size: Count | None = None
    virtual_batches: Count | None = None
    optimiser: OptimiserName | None = None
    learning_rate: Positive | None = None
    weight_decay: Weight | None = None

    foreground_threshold: Fraction | None = None
    seed_threshold: Fraction | None = None
    min_size: Annotated[int, Field(ge=0)] | None = None
    min_relative_size: Weight | None = None
    tune: tuple[Tunable, ...] | None = None

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.minutes is not None and self.steps is not None:
            raise ValueError("give minutes or steps, not both")
        return self

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a YAML file, such as the `config.yaml` of a run.

        Args:
            path: The file.

        Returns:
            Its settings.

        Raises:
            InputError: The file cannot be read, or has an unknown key or a value out of range.
        """
        return parse(cls, read_yaml(Path(path)), path)

    def updated(self, **settings: Any) -> Self:
        """Make a copy with other settings. One kind of budget, `minutes` or `steps`, replaces the other.

        Args:
            **settings: The new values. Those that are None change nothing.

        Returns:
            The copy.

        Raises:
            InputError: A name is unknown, or a value is out of range.
        """
        given = {key: value for key, value in settings.items() if value is not None}
        budgets = {"minutes", "steps"}
        replaced = budgets if budgets & set(given) else set()
        return parse(type(self), self.model_dump(exclude_unset=True, exclude=replaced) | given, "options")


def reading_of(config: Config) -> Reading:
    """The settings that say how images and masks are to be read."""
    return Reading(config.axes, config.channels, bool(config.connected_components), config.channel_roles or "fixed")


def stated_settings(config: Config) -> dict[str, Any]:
    """The settings that are not None, as plain values for YAML or JSON."""
    return config.model_dump(mode="json", exclude_none=True)
