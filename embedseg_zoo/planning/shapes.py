"""Fit the network and its crops to the objects."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.survey import Survey
from embedseg_zoo.models.architecture import Network

# By dimensions: images are binned as long as objects keep this radius.
LEAST_RADIUS = {2: 10, 3: 6}
# Objects narrower than this need a first stage at full resolution.
NARROW = 4.5
# The ends of objects longer than this see their middle better with a fifth stage.
LONG = 100

# Widths are multiples of 16: on a CPU, batch norm takes twice as long on 24 channels as on 32.
_SLIM: dict[str, Any] = {"widths": (16, 32, 64, 96), "dilations": [[1], [1], [1], [1, 2]], "decoder_blocks": [1, 1, 1]}
_WIDE = _SLIM | {"widths": (32, 48, 96, 128)}
_DEEP: dict[str, Any] = {
    "widths": (32, 48, 64, 96, 128),
    "dilations": [[1], [1], [1], [1, 1], [1, 1]],
    "decoder_blocks": [1, 1, 1, 2],
}
_FINE: dict[str, Any] = {
    "widths": (16, 32, 64, 96, 128),
    "dilations": [[1], [1], [1], [1], [1, 2]],
    "decoder_blocks": [1, 1, 1, 1],
}


@dataclass(frozen=True)
class Objects:
    """In pixels. `width` is the typical object's mean breadth in y and x, which is small for a worm."""

    radius: tuple[float, ...]
    width: float
    large: tuple[float, ...]

    @classmethod
    def of(cls, data: Survey) -> Self:
        extents = np.concatenate([facts.extents for facts in data.train])
        large = np.percentile(extents, 90, axis=0)
        large[-2:] = large[-2:].max()
        width = np.median(data.sizes / extents.prod(1) * extents[:, -2:].min(1))
        return cls(_radius(data.sizes, extents), float(width), tuple(large.tolist()))


def _radius(sizes: NDArray[np.intp], extents: NDArray[np.intp]) -> tuple[float, ...]:
    """The radii of an ellipsoid with the typical object's size and, in z, its proportions."""
    shape = np.median(extents, axis=0)
    shape[-2:] = shape[-2:].mean()
    ball = math.pi if len(shape) == 2 else 4 * math.pi / 3
    return tuple((shape * (np.median(sizes) / ball / shape.prod()) ** (1 / len(shape))).clip(1).round(1).tolist())


def paper_network(ndim: int, channels: int) -> dict[str, Any]:
    return {
        "widths": _widths((16, 64, 128), channels), "strides": [[2] * ndim] * 3,
        "dilations": [[], [1] * 5, [2, 4, 8, 16] * 2], "dropout": [0, 0.03, 0.3], "decoder_blocks": [2, 2],
        "factorise": True, "skips": False, "branched": True,
    }  # fmt: skip


def fast_network(objects: Objects, channels: int, wide: bool) -> dict[str, Any]:
    radius = np.array(objects.radius)
    spare = radius * min(1, 1.25 * objects.width / radius[-1]) / LEAST_RADIUS[len(radius)]
    shrink = 2 ** np.log2(spare).clip(0, 4).astype(int)
    stages = _SLIM if not wide else _DEEP if objects.large[-1] / shrink[-1] > LONG else _WIDE
    strides, left = [], radius / shrink
    for stage in range(len(stages["widths"])):
        # Halve z only once objects are about as many voxels deep as wide.
        stride = [2 if r > left[-1] / 1.5 else 1 for r in left[:-2]] + [2, 2]
        strides.append([1] * len(left) if stage == 0 and objects.width < NARROW else stride)
        left = left / strides[-1]
    return {
        **stages, "widths": _widths(stages["widths"], channels), "strides": strides, "dropout": [0] * len(strides),
        "factorise": False, "skips": True, "branched": False, "shrink": shrink.tolist(),
    }  # fmt: skip


def finer(network: Network, channels: int) -> Network:
    """In place of a wide network's last binning by two, a slim first stage. It sees as far, and keeps thin parts."""
    if min(network.binning) == 1 or len(network.widths) != len(_WIDE["widths"]):
        return network
    changes: dict[str, Any] = {
        "widths": _widths(_FINE["widths"], channels),
        "strides": [[2] * len(network.binning), *network.strides],
        "dropout": [0, *network.dropout],
        "shrink": [by // 2 for by in network.binning],
    }
    return Network(**network.model_dump() | _FINE | changes)


def _widths(widths: tuple[int, ...], channels: int) -> list[int]:
    return [width + 8 * (channels // 8) for width in widths]


def grain(network: Network) -> NDArray[np.float64]:
    """The side of the pixels that cost this network what one costs it without binning, at the usual first stride."""
    return np.multiply(network.binning, network.strides[0][-1] / 2)


def crop_for(paper: bool, objects: Objects, network: Network, data: Survey) -> list[int]:
    """Room for a large object and its neighbours, within a budget and no larger than the images."""
    large = objects.large / grain(network)
    if data.ndim == 2:
        crop = (4 * large).clip(256, 512) if paper else (1.5 * large).clip(128, 384)
    else:
        crop = (4 if paper else 2) * large
        crop *= np.clip(crop.prod(), 2**16, 2**20 if paper else 2**19) ** (1 / 3) / crop.prod() ** (1 / 3)
    images = np.percentile([facts.shape for facts in data.train], 90, axis=0)
    return [round(n) for n in np.minimum(crop * grain(network), images)]
