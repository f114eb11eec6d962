"""Training settings."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from embedseg_zoo.models.architecture import Network
from embedseg_zoo.storage.records import FORMAT_VERSION, Count, Fraction, Positive, Record, Weight, parse
from embedseg_zoo.storage.yaml_files import read_yaml

Tunable = Literal["foreground_threshold", "seed_threshold", "min_size"]


class Config(Record):
    """How to train. A setting left at None comes from the recipe and the data; see docs/training.md."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    recipe: Literal["fast", "paper"] = "fast"
    minutes: Positive | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)

    axes: str | None = None
    channels: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] | None = None
    val_fraction: Fraction = 0.15

    crop: tuple[Count, ...] | None = None
    object_radius: tuple[Positive, ...] | None = None
    augment: Literal["flips", "full"] | None = None
    crowding: Annotated[int, Field(ge=0, le=64)] | None = None
    quarter_turns: bool | None = None
    network: Network | None = None

    centre: Literal["medoid", "centroid", "learned"] | None = None
    foreground_weight: Positive | None = None
    iou_weight: Weight = 1
    seed_weight: Weight | None = None
    variance_weight: Weight | None = None

    batch_size: Count | None = None
    virtual_batches: Count | None = None
    optimiser: Literal["muon", "adam"] | None = None
    learning_rate: Positive | None = None
    weight_decay: Weight | None = None

    foreground_threshold: Fraction | None = None
    seed_threshold: Fraction | None = None
    min_size: Annotated[int, Field(ge=0)] | None = None
    tune: tuple[Tunable, ...] | None = None

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.minutes is not None and self.steps is not None:
            raise ValueError("give minutes or steps, not both")
        return self

    @property
    def _binned_crop(self) -> tuple[int, ...]:
        """The crop as the network trains on it."""
        assert self.crop and self.network
        return tuple(n // by for n, by in zip(self.crop, self.network.binning, strict=True))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a YAML file, such as the `config.yaml` of a run."""
        return parse(cls, read_yaml(Path(path)), path)


def overridden(config: Config | None, **options: Any) -> Config:
    """`config` with the options that are not None. One kind of budget replaces the other."""
    given = {key: value for key, value in options.items() if value is not None}
    replaced = {"minutes", "steps"} if {"minutes", "steps"} & set(given) else set()
    return parse(Config, (config or Config()).model_dump(exclude_unset=True, exclude=replaced) | given, "options")
