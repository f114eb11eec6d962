"""All that a model stores beside its weights. Variables call it `spec`, which is its key in a checkpoint."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.card import Card
from embedseg_zoo.storage.records import FORMAT_VERSION, Count, Fraction, Positive, Record, Weight

MAX_HALO = 1024
MAX_SCALE = 16


class Thresholds(Record):
    """The arguments of `embedseg_postprocessing.cluster`: two levels of seediness, and two least sizes."""

    foreground: Fraction
    seed: Fraction
    min_size: int = Field(ge=0)
    min_relative_size: Weight = 0

    def resized_by(self, scale: Sequence[float]) -> Self:
        """For fields in an image's own pixels, where the network saw it resized by `scale` along each axis."""
        return self.model_copy(update={"min_size": math.ceil(self.min_size / math.prod(scale))})


class Validation(Record):
    """The scores that chose this model: AP at each IoU threshold. Unless `held_out`, the images were trained on."""

    thresholds: tuple[float, ...]
    ap: tuple[float, ...]
    images: int
    objects: int
    held_out: bool
    strips: bool | None = None  # whether they were strips of the training images; format versions 1 to 3 do not say


class Parent(Record):
    """A model that this one was fine-tuned from. Its card holds the credit that is due."""

    name: str
    card: Card | None = None


ChannelRoles = Literal["fixed", "nuclei", "cells"]
# The inputs that a network with such roles may have: grey, or red, green and blue; or cell and nucleus.
INPUT_COUNTS = {"nuclei": [1, 3], "cells": [2]}
Scale = Annotated[float, Field(ge=1 / MAX_SCALE, le=MAX_SCALE)]


class InputConfig(Record):
    """What a model expects of an image.

    Attributes:
        roles: "fixed" takes the channels that it was trained on. "nuclei" takes one nuclear channel, or a colour
            picture. "cells" takes a cell channel or a colour picture, and a nuclear channel if there is one.
        sizes: "fixed" knows one size of object. "pyramid" finds sizes by itself. "search" is tried at several scales.
        scale: The factor along each axis by which `export` was told to resize images, if any.
        file_channels: The number of channels in the files that it was trained on, if only some were used.
        used_channels: Which of those it was trained on.
    """

    roles: ChannelRoles = "fixed"
    sizes: Literal["fixed", "search", "pyramid"] = "fixed"
    scale: tuple[Scale, ...] | None = None
    file_channels: Count | None = None
    used_channels: tuple[Annotated[int, Field(ge=0)], ...] = ()


class ModelConfig(Record):
    """Lengths are in pixels, and in the order (z,) y, x."""

    format_version: int = FORMAT_VERSION
    network: Architecture
    channels: Count
    radius: tuple[Positive, ...] = Field(min_length=2, max_length=3)  # of a typical object; the unit of raw offsets
    spacing: tuple[Positive, ...] | None  # the training images' pixel size, in µm
    quarter_turns: bool  # whether y and x may be swapped
    thresholds: Thresholds
    tta_thresholds: Thresholds | None = None  # if training had the time to tune them apart
    halo: tuple[Annotated[int, Field(ge=0, le=MAX_HALO)], ...]  # the rim of a tile that lacks context
    steps: int = 0
    validation: Validation | None = None
    sample_name: str = ""  # the validation image that the stored sample is from
    card: Card | None = None
    channel_names: tuple[str, ...] = ()  # empty where the training images did not name their channels
    ancestors: tuple[Parent, ...] = ()  # the parent first, then its parent
    input: InputConfig = InputConfig()
    generated_sample: bool = False  # whether the stored sample is a generated picture
    drops_specks: bool = False  # whether objects lose their stray pieces

    @property
    def ndim(self) -> int:
        return len(self.radius)

    @property
    def axes(self) -> str:
        return "zyx"[-self.ndim :]

    @model_validator(mode="before")
    @classmethod
    def _with_input_config(cls, values: Any) -> Any:
        """Format version 3 had `adapts`, and one `scale` that was 1 if unset."""
        if not isinstance(values, dict) or not {"adapts", "scale"} & set(values):
            return values
        values = dict(values)
        adapts, scale = values.pop("adapts", False), values.pop("scale", 1)
        expected: dict[str, Any] = {"roles": "nuclei", "sizes": "search"} if adapts else {}
        if scale != 1:
            expected |= {"sizes": "fixed", "scale": [scale] * len(values.get("radius", ()))}
        return {"input": expected} | values

    @model_validator(mode="after")
    def _same_dimensions(self) -> Self:
        along_axes = (self.halo, self.spacing or self.radius, self.input.scale or self.radius, *self.network.strides)
        if any(len(values) != self.ndim for values in along_axes):
            raise ValueError("radius, halo, spacing, scale and strides must have one value for each axis")
        if self.channels not in INPUT_COUNTS.get(self.input.roles, [self.channels]):
            raise ValueError(f"a model with the roles {self.input.roles} cannot have {self.channels} channels")
        if self.input.sizes == "pyramid" and not self.network.size_output:
            raise ValueError("only a network with size_output can find sizes")
        return self
