"""Fit another model's network to new objects and channels, so that its weights can still be used."""

import math

from embedseg_zoo.dataset.stats.image_stats import InputKind
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.planning.networks import WIDTH_STEP

# Within this factor of the size that a model knows, objects need no other binning.
SIMILAR_SIZE = 1.4


def inherited_network(
    parent: ModelConfig, own: Architecture, radius: tuple[float, ...], kind: InputKind
) -> Architecture:
    """The parent's stages, at the resolution of `own`, which is the network that the data would get by itself.

    Every model is planned so that objects reach its second stage at about one size. So the parent's weights
    suit objects of any `radius`, once the binning and the first stride are those that the new objects need.
    """
    network = parent.network
    strides, binning = network.strides, network.shrink
    needs_other_resolution = not _is_similar(radius, parent.radius) or own.strides[0][-1] < strides[0][-1]
    if needs_other_resolution and not network.size_output:  # which shrinks objects to its own size
        strides, binning = (own.strides[0], *strides[1:]), own.binning

    # The first stage must stay wider than the image has channels.
    extra = max(kind.channels // WIDTH_STEP - parent.channels // WIDTH_STEP, 0) * WIDTH_STEP
    widths = tuple(width + extra for width in network.widths)
    changes = {"strides": strides, "shrink": binning, "widths": widths, "follow_offsets": own.follow_offsets}
    return network.model_copy(update=changes)


def takes_weights_of(network: Architecture, parent: Architecture) -> bool:
    """Whether the two have the same layers, so that they differ only as `inherited_network` makes them."""
    free = {"strides", "shrink", "widths", "follow_offsets"}
    growth = {width - parents for width, parents in zip(network.widths, parent.widths, strict=False)}
    return network.model_dump(exclude=free) == parent.model_dump(exclude=free) and len(growth) == 1 and min(growth) >= 0


def _is_similar(radius: tuple[float, ...], known: tuple[float, ...]) -> bool:
    return all(abs(math.log(new / old)) < math.log(SIMILAR_SIZE) for new, old in zip(radius, known, strict=True))
