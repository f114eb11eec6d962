"""The shape of a model's network."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from embedseg_zoo.storage.records import Fraction, Record

# The bounds keep a bad file from exhausting memory.
Width = Annotated[int, Field(ge=2, le=512)]
Stride = Annotated[int, Field(ge=1, le=2)]
Dilations = Annotated[tuple[Annotated[int, Field(ge=1, le=64)], ...], Field(max_length=16)]
BlockCount = Annotated[int, Field(ge=0, le=8)]
Binning = Annotated[int, Field(ge=1, le=16)]


class Architecture(Record):
    """The shape of an ERF-Net. Each stage of its encoder works on a coarser image than the one before.

    Attributes:
        widths: For each stage, its number of feature channels.
        strides: For each stage, the factor by which it shrinks each axis.
        dilations: For each stage, one residual block for each dilation listed.
        dropout: For each stage, the share of features dropped in training.
        decoder_blocks: For each stage but the coarsest, the residual blocks on the way back up.
        factorise: Split each convolution into one along each axis, as the paper does.
        skips: Add the encoder's features to the decoder's.
        branched: Give seediness a decoder of its own, as the paper does.
        shrink: For each axis, the pixels that are averaged into one before the first stage.
        log_input: Also show the network the image's logarithm, in which dim objects stand out.
        size_output: Also predict the size of each pixel's object, as a model that finds sizes must.
        follow_offsets: In prediction, add to each offset that of the place where it points. Only in 2D.
    """

    widths: tuple[Width, ...] = Field(min_length=2, max_length=6)
    strides: tuple[tuple[Stride, ...], ...]
    dilations: tuple[Dilations, ...]
    dropout: tuple[Fraction, ...]
    decoder_blocks: tuple[BlockCount, ...]
    factorise: bool
    skips: bool
    branched: bool
    shrink: tuple[Binning, ...] = ()
    log_input: bool = False
    size_output: bool = False
    follow_offsets: bool = False

    @property
    def binning(self) -> tuple[int, ...]:
        """For each axis. `shrink` is its name in files, and may be left empty; code reads this."""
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
        if len({len(factors) for factors in (self.binning, *self.strides)}) > 1:
            raise ValueError("shrink and all strides must have one value for each axis")
        if self.follow_offsets and len(self.binning) != 2:
            raise ValueError("follow_offsets needs a 2D network")
        return self
