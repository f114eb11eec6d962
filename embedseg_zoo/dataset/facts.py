"""What is worth knowing about one pair, small enough to keep for all of them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.examples import split_into_examples
from embedseg_zoo.dataset.pairs import Pair
from embedseg_zoo.dataset.suspects import is_binary, is_blurred
from embedseg_zoo.objects import instances
from embedseg_zoo.readers.channels import pick_channels


class InputKind(NamedTuple):
    """What a model takes: planes (2) or volumes (3), with so many channels."""

    ndim: int
    channels: int


@dataclass(frozen=True)
class Reading:
    """What the user said about the images: their `axes`, such as "ZCYX", and which `channels` to use, from 0."""

    axes: str | None = None
    channels: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Facts:
    """What one pair holds. Lengths are in pixels and in the order (z,) y, x."""

    pair: Pair
    axes: str  # as stored, such as "ZCYX"
    ndim: int
    shape: tuple[int, ...]  # of one example
    examples: int  # time points, times slices in 2D
    stored_channels: int
    channels: int  # those chosen, or else those left without alpha and without the copies in a grey picture
    channel_names: tuple[str, ...]  # empty if they have none
    spacing: tuple[float, ...] | None  # in µm
    sizes: NDArray[np.intp]  # (objects,) pixel counts
    extents: NDArray[np.intp]  # (objects, ndim) sides of the bounding boxes
    labelled_pixels: int
    looks_binary: bool
    looks_blurred: bool
    image_digest: str
    mask_digest: str

    @property
    def objects(self) -> int:
        return len(self.sizes)


def measure(pair: Pair, reading: Reading, required: InputKind | None) -> Facts:
    """Read a pair, as a model of the `required` kind would see it. Raises InputError if it cannot be used."""
    stored, layers = pair.read(reading.axes)
    image = pick_channels(stored, required.channels if required else None, reading.channels)
    stored_ndim = 3 if "z" in image.dims else 2
    ndim = min(required.ndim, stored_ndim) if required else stored_ndim
    examples = list(split_into_examples(pair.names.short, image, layers, ndim))
    spacing = tuple(image.attrs["spacing"].get(axis) for axis in "zyx"[-ndim:])
    boxes = np.concatenate([instances.boxes(example.layers) for example in examples])
    return Facts(
        pair=pair,
        axes="".join(map(str, stored.dims)).upper(),
        ndim=ndim,
        shape=examples[0].image.shape[1:],
        examples=len(examples),
        stored_channels=stored.sizes.get("c", 1),
        channels=len(examples[0].image),
        channel_names=tuple(image.attrs.get("channel_names") or ()),
        spacing=spacing if all(spacing) else None,
        sizes=np.concatenate([instances.sizes(example.layers) for example in examples]),
        extents=boxes[:, 1] - boxes[:, 0],
        labelled_pixels=int(np.count_nonzero(layers[0] != instances.UNLABELLED)),
        looks_binary=any(is_binary(example.layers) for example in examples),
        looks_blurred=any(is_blurred(example.layers) for example in examples),
        image_digest=_digest(np.ascontiguousarray(example.image, np.float32) for example in examples),
        mask_digest=_digest(np.ascontiguousarray(example.layers) for example in examples),
    )


def _digest(arrays: Iterable[NDArray[Any]]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(array.data)
    return digest.hexdigest()
