"""How far a consumer's result may lie from a package's test output, and how far a GPU takes it."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor, nn

from embedseg_zoo.zoo.export_config import ExportConfig

# The most that bioimageio.core 0.8.0 allows.
MAX_MISMATCHES_PER_MILLION = 100
MAX_RELATIVE_TOLERANCE = 0.01
# bioimageio.spec wants an absolute tolerance under 1% of the test output's highest value.
MAX_SHARE_OF_HIGHEST = 0.009
# Ids and masks are whole numbers: any difference is a mismatch.
WHOLE_NUMBER_TOLERANCE = 0.001
# Offsets and sigmas are in pixels, and the network gives them in units of the objects' radius.
LEAST_PIXEL_TOLERANCE = 0.1
RADIUS_TOLERANCE = 0.02

# A GPU's convolutions round their inputs to TF32, which lacks the last 13 of float32's bits.
DROPPED_BITS = 13
# What is added before those bits go: to the nearest, towards zero, and two ways between and beyond.
ROUNDING_OFFSETS = (2**12, 0, 2**11, 3 * 2**11)
CONVOLUTIONS = (nn.Conv2d, nn.Conv3d, nn.ConvTranspose2d, nn.ConvTranspose3d)


@dataclass(frozen=True)
class Tolerance:
    """The fields have the names that the zoo gives them."""

    relative_tolerance: float
    absolute_tolerance: float
    mismatched_elements_per_million: int = MAX_MISMATCHES_PER_MILLION

    @classmethod
    def of(cls, export_config: ExportConfig, test_output: Tensor) -> Self:
        if not export_config.output.has_fields:
            return cls(WHOLE_NUMBER_TOLERANCE, WHOLE_NUMBER_TOLERANCE)
        radius = max(export_config.diameter) / 2
        fitting = max(LEAST_PIXEL_TOLERANCE, RADIUS_TOLERANCE * radius)
        allowed = MAX_SHARE_OF_HIGHEST * float(test_output.max())
        return cls(MAX_RELATIVE_TOLERANCE, round(min(fitting, allowed), 4))

    def share_used(self, found: Tensor, expected: Tensor) -> float:
        """The mismatched elements, as a share of those allowed. Above 1, the zoo's test fails."""
        limit = self.absolute_tolerance + self.relative_tolerance * expected.abs()
        mismatched = int(((found - expected).abs() > limit).sum())
        return mismatched / (expected.numel() * self.mismatched_elements_per_million / 1_000_000)


def as_on_gpus(graph: nn.Module) -> list[nn.Module]:
    """Copies of the graph whose convolutions round to TF32, each in another way."""
    copies = []
    for offset in ROUNDING_OFFSETS:
        rounding = copy.deepcopy(graph)
        for layer in rounding.modules():
            if isinstance(layer, CONVOLUTIONS):
                layer.weight.data = _to_tf32(layer.weight.data, offset)
                layer.register_forward_pre_hook(partial(_round_input, offset))
        copies.append(rounding)
    return copies


def _round_input(offset: int, _: nn.Module, inputs: tuple[Tensor, ...]) -> Tensor:
    return _to_tf32(inputs[0], offset)


def _to_tf32(values: Tensor, offset: int) -> Tensor:
    bits = values.view(torch.int32) + offset
    return (bits >> DROPPED_BITS << DROPPED_BITS).view(torch.float32)
