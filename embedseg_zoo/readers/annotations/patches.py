"""Objects one at a time, each in a box of its own, on their way to becoming layers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED, Box, LabelStack, from_masks
from embedseg_zoo.readers.annotations import polygons

# No image is nearly so large, and arithmetic on coordinates up to this is exact.
MAX_COORDINATE = 1e9


class Patch(NamedTuple):
    """An object, or a part of one: its pixels within a box of the image."""

    box: Box
    mask: NDArray[np.bool_]

    def on_plane(self, plane: Sequence[int]) -> "Patch":
        """This 2D patch within a stack, at the indices `plane` along the axes before y and x."""
        sides = tuple(slice(index, index + 1) for index in plane)
        return Patch((*sides, *self.box), self.mask.reshape((1,) * len(plane) + self.mask.shape))


def joined(parts: Sequence[Patch]) -> Patch:
    """The union of the parts, in the box that holds them all."""
    starts = np.min([[side.start for side in part.box] for part in parts], axis=0)
    stops = np.max([[side.stop for side in part.box] for part in parts], axis=0)
    whole = np.zeros(stops - starts, bool)
    for box, mask in parts:
        within = tuple(slice(side.start - start, side.stop - start) for side, start in zip(box, starts, strict=True))
        whole[within] |= mask
    return Patch(tuple(map(slice, starts, stops)), whole)


def filled(shapes: Iterable[Sequence[polygons.Ring]], plane_shape: tuple[int, ...]) -> Patch | None:
    """The union of polygons, each given as its outline and its holes. None if all lie outside the plane."""
    parts = [Patch(*polygons.fill(rings, plane_shape)) for rings in shapes]
    inside = [part for part in parts if part.mask.size]
    return joined(inside) if inside else None


def as_ring(corners: Any) -> polygons.Ring | None:
    """A list of [x, y] from a file as a ring, or None if it is anything else. A third coordinate is dropped."""
    try:
        ring = np.array(corners, float)
    except (TypeError, ValueError, OverflowError):
        return None
    is_list_of_points = ring.ndim == 2 and ring.shape[1] >= 2
    return ring[:, :2] if is_list_of_points and (np.abs(ring) <= MAX_COORDINATE).all() else None


def patches_of(layers: LabelStack) -> Iterator[Patch]:
    """Each object in the layers."""
    for object_id, box in enumerate(ndimage.find_objects(layers), 1):
        if box:
            yield Patch(box[1:], (layers[box] == object_id).any(axis=0))


def layers_of(objects: Iterable[Patch], shape: tuple[int, ...], unlabelled: Iterable[Patch] = ()) -> LabelStack:
    """The objects as layers. Where no object lies, the `unlabelled` patches are marked as such."""
    layers = from_masks(objects, shape)
    for box, mask in unlabelled:
        layers[0][box][mask & ~layers[:, *box].any(axis=0)] = UNLABELLED
    return layers
