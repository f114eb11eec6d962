"""What is worth knowing about one pair, small enough to keep for all of them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.dataset.examples import Example, split_into_examples
from embedseg_zoo.dataset.masks import depth, diagnostics, partial
from embedseg_zoo.dataset.masks.reinterpreting import reinterpret
from embedseg_zoo.dataset.pairs import Pair
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.model_config import ChannelRoles
from embedseg_zoo.models.roles import input_count
from embedseg_zoo.objects import instances
from embedseg_zoo.readers.metadata.channels import pick_channels


class NothingLabelledError(InputError):
    """Every pixel of a mask is unlabelled, so its pair is of no use, and does no harm."""


class InputKind(NamedTuple):
    """What a model takes: planes (2) or volumes (3), with so many channels."""

    ndim: int
    channels: int


@dataclass(frozen=True)
class Reading:
    """What the user said about the files. `Config` explains each of these."""

    axes: str | None = None
    channels: tuple[int, ...] | None = None
    connected_components: bool = False
    roles: ChannelRoles = "fixed"

    def channels_of(self, stored: xr.DataArray, wanted: int | None) -> xr.DataArray:
        """The channels to learn from. A model with roles takes what each image has."""
        return pick_channels(stored, wanted if self.roles == "fixed" else None, self.channels)


@dataclass(frozen=True, eq=False)
class ImageStats:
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
    sizes: NDArray[np.intp]  # (objects,) counts of labelled pixels
    cuts: NDArray[np.int8]  # (objects,) each a `partial.Cut`
    whole_sizes: NDArray[np.intp]  # (objects,) as `sizes`, but estimated for an object that is cut along z
    extents: NDArray[np.intp]  # (objects, ndim) sides of the bounding boxes, estimated likewise
    labelled_pixels: int
    labelled_part: str  # in words; empty if all is labelled
    notes: tuple[str, ...]  # how its mask was understood, where there was a choice
    background_cleared: bool
    components_taken: bool
    looks_binary: bool
    looks_like_classes: bool
    looks_inverted: bool
    looks_flat: bool
    looks_blurred: bool
    image_digest: str
    mask_digest: str

    @property
    def objects(self) -> int:
        return len(self.sizes)


def measure_pair(pair: Pair, reading: Reading, required: InputKind | None) -> ImageStats:
    """Read a pair, as a model of the `required` kind would see it. Raises InputError if it cannot be used."""
    stored, layers = pair.read(reading.axes)
    image = reading.channels_of(stored, required.channels if required else None)
    stored_ndim = 3 if "z" in image.dims else 2
    ndim = min(required.ndim, stored_ndim) if required else stored_ndim
    reinterpreted = [
        reinterpret(example, connected_components=reading.connected_components)
        for example in split_into_examples(pair.names.short, image, layers, ndim)
    ]
    if not reinterpreted:
        raise NothingLabelledError(f"{pair.names.mask}: every pixel is unlabelled (-1), so it is left out.")
    examples = [each.example for each in reinterpreted]
    stated = tuple(image.attrs["spacing"].get(axis) for axis in "zyx"[-ndim:])
    spacing = stated if all(stated) else None
    by_example = [_measure_objects(example, spacing) for example in examples]
    objects = _Objects(*map(np.concatenate, zip(*by_example, strict=True)))
    is_volume = ndim == 3 and examples[0].image.shape[1] > 1
    return ImageStats(
        pair=pair,
        axes="".join(map(str, stored.dims)).upper(),
        ndim=ndim,
        shape=examples[0].image.shape[1:],
        examples=len(examples),
        stored_channels=stored.sizes.get("c", 1),
        channels=input_count(reading.roles, len(examples[0].image), pair.names.image),
        channel_names=tuple(image.attrs.get("channel_names") or ()),
        spacing=spacing,
        sizes=objects.sizes,
        cuts=objects.cuts,
        whole_sizes=objects.whole_sizes,
        extents=objects.extents,
        labelled_pixels=int(np.count_nonzero(layers[0] != instances.UNLABELLED)),
        labelled_part=_labelled_part(layers),
        notes=tuple(stored.attrs.get("notes", ())),
        background_cleared=any(each.background_cleared for each in reinterpreted),
        components_taken=any(each.components_taken for each in reinterpreted),
        looks_binary=any(diagnostics.is_binary(example.layers) for example in examples),
        looks_like_classes=any(diagnostics.has_classes(example.layers) for example in examples),
        looks_inverted=any(diagnostics.is_inverted(example.layers) for example in examples),
        looks_flat=is_volume and diagnostics.are_flat(objects.extents[objects.cuts == partial.Cut.NOWHERE, 0]),
        looks_blurred=any(diagnostics.is_blurred(example.layers) for example in examples),
        image_digest=_digest(np.ascontiguousarray(example.image, np.float32) for example in examples),
        mask_digest=_digest(np.ascontiguousarray(example.layers) for example in examples),
    )


class _Objects(NamedTuple):
    """The fields of `ImageStats` that have an entry for each object."""

    sizes: NDArray[np.intp]
    cuts: NDArray[np.int8]
    whole_sizes: NDArray[np.intp]
    extents: NDArray[np.intp]


def _measure_objects(example: Example, spacing: tuple[float, ...] | None) -> _Objects:
    sizes, boxes, cuts = instances.sizes(example.layers), instances.boxes(example.layers), partial.cuts(example.layers)
    whole_sizes, extents = sizes.copy(), boxes[:, 1] - boxes[:, 0]
    is_cut = cuts != partial.Cut.NOWHERE
    if is_cut.any() and example.layers[0].ndim == 3:
        estimated_sizes, estimated_extents = depth.as_ellipsoids(example, depth.flatness(example, spacing))
        whole_sizes[is_cut], extents[is_cut] = estimated_sizes[is_cut], estimated_extents[is_cut]
    return _Objects(sizes, cuts, whole_sizes, extents)


def _labelled_part(layers: instances.LabelStack) -> str:
    """The time points of a series of volumes are described together, as one long stack."""
    if not partial.is_partial(layers):
        return ""
    return partial.describe(layers if layers[0].ndim == 2 else layers.reshape(len(layers), -1, *layers.shape[-2:]))


def _digest(arrays: Iterable[NDArray[Any]]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(array.data)
    return digest.hexdigest()
