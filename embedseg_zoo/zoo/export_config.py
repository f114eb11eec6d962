"""What is to be built: a model, its output and weights format, and the image sizes that follow from them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.models.model_config import ModelConfig, Thresholds
from embedseg_zoo.models.roles import COLOURS, Mix, model_mix
from embedseg_zoo.zoo.outputs import QUPATH, Output

Weights = Literal["torchscript", "onnx"]

# `bioimageio predict --blockwise` without a number makes blocks this much larger than the least size.
RUNNER_GROWTH = 10
# By dimensions: the part of such a block that is left inside the halo, at least.
# It exceeds that growth, so that the least size stays above twice the halo.
LEAST_CORE = {2: (32, 32), 3: (RUNNER_GROWTH + 1, 32, 32)}
# deepImageJ refuses an image under a third of the tile, and most volumes are thin.
USUAL_TILE_DEPTH = 64
# The test tensors have the tile's size, and must fit in a package.
MAX_TILE_PIXELS = 2**23


@dataclass(frozen=True)
class ExportConfig:
    """Lengths are in pixels of the package's input, in the order (z,) y, x."""

    spec: ModelConfig
    output: Output
    weights: Weights = "torchscript"
    tile: int | None = None
    mix: Mix = ()  # how the package's channels become the network's inputs
    pixel_size: float | None = None  # in µm; for QuPath, which resamples a slide to it
    default_name: str = ""  # for a model whose card has none

    def __post_init__(self) -> None:
        if self.output is QUPATH:
            self._check_for_qupath()
        if self.tile is not None:
            self._check_tile()

    @property
    def name(self) -> str:
        return (self.spec.card and self.spec.card.name) or self.default_name

    @property
    def channels(self) -> int:
        return len(self.mix[0]) if self.mix else self.spec.channels

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Of the package's input. Empty if they have none."""
        roles = self.spec.input.roles
        if roles == "fixed":
            return () if self.mix else self.spec.channel_names
        inputs = np.array(self.mix or np.eye(self.channels))
        colour_inputs = np.array(model_mix(self.spec, COLOURS, is_picture=True) or np.eye(COLOURS))
        if np.array_equal(inputs, colour_inputs):
            return ("red", "green", "blue")
        # A channel is named after the input that it goes to.
        input_names = ["nucleus"] * len(inputs) if roles == "nuclei" else ["cell", "nucleus"]
        names = [input_names[shares.argmax()] if shares.any() else "unused" for shares in inputs.T]
        return tuple(name if names.count(name) == 1 else f"{name}{index}" for index, name in enumerate(names))

    @property
    def nuclear_channel(self) -> int | None:
        """The channel in which the package also finds each cell's nuclei. Only QuPath can show both."""
        finds_both = self.output is QUPATH and self.spec.input.roles == "cells" and "nucleus" in self.channel_names
        return self.channel_names.index("nucleus") if finds_both else None

    @property
    def finds_sizes(self) -> bool:
        return self.spec.input.sizes == "pyramid"

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(self.mix, self.spec.input.scale or (), self.finds_sizes)

    @property
    def scale(self) -> tuple[float, ...]:
        return self.preprocessing.factors(self.spec.ndim)

    @property
    def diameter(self) -> tuple[float, ...]:
        """Of the network's typical object."""
        return tuple(2 * radius / factor for radius, factor in zip(self.spec.radius, self.scale, strict=True))

    @property
    def thresholds(self) -> Thresholds:
        return self.spec.thresholds.resized_by(self.scale)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The pixel size, in µm, of the images that suit the package."""
        if self.pixel_size:
            return (self.pixel_size,) * self.spec.ndim
        return self.spec.spacing and tuple(map(math.prod, zip(self.spec.spacing, self.scale, strict=True)))

    @property
    def halo(self) -> tuple[int, ...] | None:
        """The rim of a tile that a consumer should discard.

        Ids get none unless tiles are fixed: the runner would mirror the image by it, and change objects at the edge.
        """
        if self.output.has_ids and self.tile is None:
            return None
        return self._model_halo

    @property
    def fixed_size(self) -> tuple[int, ...] | None:
        if self.tile is None:
            return None
        if self.spec.ndim == 2:
            return (self.tile, self.tile)
        return (min(self._tile_depth, self.tile), self.tile, self.tile)

    @property
    def least_size(self) -> tuple[int, ...]:
        """With a halo, just enough that the runner's default blocks are usable, and on the network's stride."""
        if self.fixed_size is not None:
            return self.fixed_size
        if self.halo is None:
            return (1,) * self.spec.ndim
        cores = [
            math.ceil(core / stride) * stride
            for core, stride in zip(LEAST_CORE[self.spec.ndim], self.spec.network.multiple, strict=True)
        ]
        return tuple(2 * halo + core - RUNNER_GROWTH for halo, core in zip(self.halo, cores, strict=True))

    @property
    def _model_halo(self) -> tuple[int, ...]:
        return tuple(math.ceil(halo / factor) for halo, factor in zip(self.spec.halo, self.scale, strict=True))

    @property
    def _tile_depth(self) -> int:
        rim = 2 * self._model_halo[0]
        return max(USUAL_TILE_DEPTH, 2 * rim)  # so that half of a tile is kept

    def _check_for_qupath(self) -> None:
        if self.spec.ndim != 2:
            raise InputError(
                "--output qupath needs a 2D model, but this one is 3D. Give --output all for other programs."
            )
        if self.weights != "torchscript":
            raise InputError("QuPath runs only TorchScript. Leave --weights out.")
        if self.tile is not None:
            raise InputError("QuPath makes its own tiles. Leave --tile out.")

    def _check_tile(self) -> None:
        if not self.output.tiles:
            raise InputError(
                f"--tile does not go with --output {self.output.name}: ids cannot be joined from tiles. "
                "Add --output all."
            )
        rim = 2 * max(self._model_halo)
        largest = math.isqrt(MAX_TILE_PIXELS // (self._tile_depth if self.spec.ndim == 3 else 1))
        if not rim < self.least_size[-1] <= largest:
            raise InputError(
                f"--tile {self.tile}: a tile loses {rim} pixels to this model's halo, so give more than that, "
                f"and at most {largest}. Larger tiles are faster."
            )
