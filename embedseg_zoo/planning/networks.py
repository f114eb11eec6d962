"""Fit the network to the objects."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.planning.proportions import Proportions

# By dimensions: images are binned as long as objects keep this radius, in pixels.
LEAST_RADIUS = {2: 10, 3: 6}
MAX_HALVINGS = 4
# For binning, a thin object's radius counts as no more than this many times its width.
RADIUS_PER_WIDTH = 1.25
# Objects narrower than this, in pixels, need a first stage at full resolution.
NARROW_OBJECT = 4.5
# The ends of objects longer than this, in binned pixels, see their middle better with a fifth stage.
LONG_OBJECT = 100
# A stage leaves z alone while objects are this many times as wide as deep, in voxels.
FLAT_OBJECT = 1.5
# The first stage must be wider than the image has channels, so all stages grow in steps of this.
WIDTH_STEP = 8


@dataclass(frozen=True)
class Stages:
    """The part of a `Architecture` that does not depend on the images."""

    widths: tuple[int, ...]
    dilations: tuple[tuple[int, ...], ...]
    decoder_blocks: tuple[int, ...]


# Widths are multiples of 16: on a CPU, batch norm takes twice as long on 24 channels as on 32.
SLIM = Stages(widths=(16, 32, 64, 96), dilations=((1,), (1,), (1,), (1, 2)), decoder_blocks=(1, 1, 1))
# For volumes. Dropping the decoder's finest block as well is faster still, but costs accuracy.
LEAN = Stages(widths=(16, 32, 48, 64), dilations=((), (1,), (1,), (1,)), decoder_blocks=(1, 1, 1))
WIDE = Stages(widths=(32, 48, 96, 128), dilations=((1,), (1,), (1,), (1, 2)), decoder_blocks=(1, 1, 1))
DEEP = Stages(widths=(32, 48, 64, 96, 128), dilations=((1,), (1,), (1,), (1, 1), (1, 1)), decoder_blocks=(1, 1, 1, 2))
# For a model that finds sizes. Its objects are at most some sixty pixels across, so four stages see enough.
PYRAMID = Stages(widths=(32, 64, 128, 160), dilations=((), (1,), (1,), (1, 2)), decoder_blocks=(1, 1, 1))
FINE = Stages(widths=(16, 32, 64, 96, 128), dilations=((1,), (1,), (1,), (1,), (1, 2)), decoder_blocks=(1, 1, 1, 1))


def paper_network(ndim: int, channels: int) -> Architecture:
    """The branched ERF-Net as the paper has it."""
    return Architecture(
        widths=_widened((16, 64, 128), channels),
        strides=((2,) * ndim,) * 3,
        dilations=((), (1,) * 5, (2, 4, 8, 16) * 2),
        dropout=(0, 0.03, 0.3),
        decoder_blocks=(2, 2),
        factorise=True,
        skips=False,
        branched=True,
    )


def fast_network(objects: Proportions, channels: int, *, wide: bool) -> Architecture:
    """A network that suits a CPU. A `wide` one is more accurate in the end, but takes longer to get there."""
    binning = _binning(objects)
    stages = SLIM if len(binning) == 2 else LEAN
    if wide:
        stages = DEEP if objects.large_extent[-1] / binning[-1] > LONG_OBJECT else WIDE
    strides = _strides(len(stages.widths), np.divide(objects.radius, binning), objects.width < NARROW_OBJECT)
    return _assembled(stages, channels, strides, binning)


def pyramid_network(radius: tuple[float, ...], channels: int) -> Architecture:
    """For a model that finds sizes, and so shrinks each object to about `radius` by itself."""
    stages = PYRAMID if len(radius) == 2 else SLIM
    strides = _strides(len(stages.widths), np.array(radius), narrow=False)
    network = _assembled(stages, channels, strides, binning=(1,) * len(radius))
    return network.model_copy(update={"log_input": True, "size_output": True})


def with_less_binning(network: Architecture, channels: int) -> Architecture:
    """In place of a wide network's last binning by two, a slim first stage. It sees as far, and keeps thin parts."""
    if min(network.binning) == 1 or len(network.widths) != len(WIDE.widths):
        return network
    first_stride = (2,) * len(network.binning)
    binning = tuple(factor // 2 for factor in network.binning)
    return _assembled(FINE, channels, (first_stride, *network.strides), binning)


def _binning(objects: Proportions) -> tuple[int, ...]:
    """For each axis, the largest power of two that leaves objects their least radius."""
    radius = np.array(objects.radius)
    thinness = min(1, RADIUS_PER_WIDTH * objects.width / radius[-1])
    room = radius * thinness / LEAST_RADIUS[len(radius)]
    halvings = np.log2(room).clip(0, MAX_HALVINGS).astype(int)
    return tuple((2**halvings).tolist())


def _strides(stages: int, radius: NDArray[np.float64], narrow: bool) -> tuple[tuple[int, ...], ...]:
    """Each stage halves y and x, and z too once objects of `radius` are about as many voxels deep as wide."""
    strides = []
    for stage in range(stages):
        if stage == 0 and narrow:
            stride = [1] * len(radius)
        else:
            stride = [2 if depth > radius[-1] / FLAT_OBJECT else 1 for depth in radius[:-2]] + [2, 2]
        strides.append(tuple(stride))
        radius = radius / stride
    return tuple(strides)


def _assembled(
    stages: Stages, channels: int, strides: tuple[tuple[int, ...], ...], binning: tuple[int, ...]
) -> Architecture:
    return Architecture(
        widths=_widened(stages.widths, channels),
        strides=strides,
        dilations=stages.dilations,
        dropout=(0,) * len(strides),
        decoder_blocks=stages.decoder_blocks,
        factorise=False,
        skips=True,
        branched=False,
        shrink=binning,
        follow_offsets=len(binning) == 2,  # the ONNX that deepImageJ reads cannot sample a volume
    )


def _widened(widths: tuple[int, ...], channels: int) -> tuple[int, ...]:
    extra = channels // WIDTH_STEP * WIDTH_STEP
    return tuple(width + extra for width in widths)
