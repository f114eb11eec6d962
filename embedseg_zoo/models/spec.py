"""All that a model stores beside its weights."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from embedseg_zoo.models.architecture import Network
from embedseg_zoo.models.card import Card
from embedseg_zoo.storage.records import FORMAT_VERSION, Count, Fraction, Positive, Record


class Thresholds(Record):
    """The arguments of `cluster`."""

    foreground: Fraction
    seed: Fraction
    min_size: int = Field(ge=0)


class Validation(Record):
    """The scores that chose this model."""

    thresholds: tuple[float, ...]
    ap: tuple[float, ...]
    images: int
    objects: int
    held_out: bool


class Parent(Record):
    """A model that this one was fine-tuned from. Its card holds the credit that is due."""

    name: str
    card: Card | None = None


class Spec(Record):
    """Lengths are in pixels and in the order (z,) y, x; `spacing` is in µm."""

    format_version: int = FORMAT_VERSION
    network: Network
    channels: Count
    radius: tuple[Positive, ...] = Field(min_length=2, max_length=3)
    spacing: tuple[Positive, ...] | None
    quarter_turns: bool
    thresholds: Thresholds
    tta_thresholds: Thresholds | None = None  # if training had the time to tune them apart
    halo: tuple[Annotated[int, Field(ge=0, le=1024)], ...]
    steps: int = 0
    validation: Validation | None = None
    sample_name: str = ""
    card: Card | None = None
    channel_names: tuple[str, ...] = ()  # empty where the training images did not name their channels
    ancestors: tuple[Parent, ...] = ()  # the parent first, then its parent
    scale: float = Field(default=1.0, ge=1 / 16, le=16)  # from `export --scale`: images are resized by it

    @property
    def ndim(self) -> int:
        return len(self.radius)

    @property
    def axes(self) -> str:
        return "zyx"[-self.ndim :]

    @property
    def thresholds_in_image(self) -> Thresholds:
        """For fields that are in the image's own pixels, not in the resized ones."""
        return self.thresholds.model_copy(update={"min_size": round(self.thresholds.min_size / self.scale**self.ndim)})

    @model_validator(mode="after")
    def _same_dimensions(self) -> Self:
        if any(len(each) != self.ndim for each in (self.halo, self.spacing or self.radius, *self.network.strides)):
            raise ValueError("radius, halo, spacing and strides must have one value for each axis")
        return self
