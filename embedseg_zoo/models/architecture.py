"""The shape of a model's network."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from embedseg_zoo.storage.records import Fraction, Record


class Network(Record):
    """The shape of an ERF-Net; see `ErfNet`. The bounds keep a bad file from exhausting memory."""

    widths: tuple[Annotated[int, Field(ge=2, le=512)], ...] = Field(min_length=2, max_length=6)
    strides: tuple[tuple[Annotated[int, Field(ge=1, le=2)], ...], ...]
    dilations: tuple[Annotated[tuple[Annotated[int, Field(ge=1, le=64)], ...], Field(max_length=16)], ...]
    dropout: tuple[Fraction, ...]
    decoder_blocks: tuple[Annotated[int, Field(ge=0, le=8)], ...]
    factorise: bool
    skips: bool
    branched: bool
    shrink: tuple[Annotated[int, Field(ge=1, le=16)], ...] = ()

    @property
    def binning(self) -> tuple[int, ...]:
        """`shrink`, which may be left empty, for each axis."""
        return self.shrink or (1,) * len(self.strides[0])

    @property
    def multiple(self) -> tuple[int, ...]:
        """The whole network's stride along each axis."""
        return tuple(math.prod(along) for along in zip(self.binning, *self.strides, strict=True))

    @model_validator(mode="after")
    def _stages_agree(self) -> Self:
        lengths = {len(self.strides), len(self.dilations), len(self.dropout), len(self.decoder_blocks) + 1}
        if lengths != {len(self.widths)}:
            raise ValueError("give strides, dilations and dropout for each width, and one decoder_blocks fewer")
        if sorted(set(self.widths)) != list(self.widths):
            raise ValueError("widths must rise")
        if len({len(each) for each in (self.binning, *self.strides)}) > 1:
            raise ValueError("shrink and all strides must have one value for each axis")
        return self
