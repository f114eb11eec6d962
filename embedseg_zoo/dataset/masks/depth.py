"""Estimate the whole of objects that are labelled on only some of their slices.

The mask cannot say how deep they are, but the image can. Moved along an axis, the labelled pixels slide off
their objects, and the image under them fades to its mean. How much sooner that happens along z than along y and
x is how much flatter the objects are.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.objects.instances import UNLABELLED, flatten

MAX_PIXELS_TRIED = 20_000
# Objects must stand out by so many standard deviations of the image for their fading to be measured.
LEAST_CONTRAST = 0.2
# A ball is this much wider than the median of its cross-sections.
BALL_PER_SECTION = 2 / math.sqrt(3)
# An ellipsoid fills this share of the cylinder around it.
ELLIPSOID_PER_CYLINDER = 2 / 3


def flatness(example: Example, spacing: tuple[float, ...] | None) -> float:
    """The objects' depth in slices, for each pixel of their width. Without contrast, they are taken to be round."""
    if_round = spacing[-1] / spacing[0] if spacing else 1.0
    inside = np.nonzero(flatten(example.layers) > 0)
    points = np.array(inside)[:, :: len(inside[0]) // MAX_PIXELS_TRIED + 1]
    # Each slice is compared with its own mean, because the light and the number of objects change with depth.
    footprint = (example.layers[0] != UNLABELLED).any(axis=0)
    relief = np.nan_to_num(example.image.astype(np.float32), copy=False, posinf=0, neginf=0)
    relief -= relief[..., footprint].mean(axis=-1)[..., None, None]
    deviation = relief[..., footprint].std(axis=(1, 2))
    contrast = np.abs(relief[:, *points].mean(axis=1)) / np.where(deviation > 0, deviation, 1)
    channel = contrast.argmax()
    if contrast[channel] < LEAST_CONTRAST:
        return if_round
    along_z, along_y, along_x = (_half_fading(relief[channel], points, axis) for axis in range(3))
    measured = along_z / math.sqrt(along_y * along_x)
    return measured if math.isfinite(measured) else if_round


def _half_fading(relief: NDArray[Any], points: NDArray[np.intp], axis: int) -> float:
    """How far the points move, either way, until half their contrast is left. NaN if they leave the volume first."""
    own_contrast = relief[*points].mean()
    share_before = 1.0
    for distance in range(1, relief.shape[axis]):
        moved = np.tile(points, 2)
        moved[axis] += np.repeat([-distance, distance], points.shape[1])
        moved = moved[:, (moved[axis] >= 0) & (moved[axis] < relief.shape[axis])]
        if not moved.size:
            break
        share = float(relief[*moved].mean() / own_contrast)
        if share <= 1 / 2:
            return distance - (1 / 2 - share) / (share_before - share)
        share_before = share
    return math.nan


def as_ellipsoids(example: Example, depth_per_width: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each object's size (K,) and extent (K, 3), were it an ellipsoid through its largest labelled cross-section."""
    sizes, extents = [], []
    for object_id, box in enumerate(ndimage.find_objects(example.layers), 1):
        mask = (example.layers[box] == object_id).any(axis=0)
        areas = np.count_nonzero(mask, axis=(1, 2))
        # The fewer of its slices are labelled, the likelier it is that the widest is not among them.
        mostly_unseen = len(mask) == 1 or len(mask) < depth_per_width * np.mean(mask.shape[1:]) / 2
        growth = BALL_PER_SECTION if mostly_unseen else 1
        height, width = np.multiply(mask.shape[1:], growth)
        depth = max(len(mask), depth_per_width * (height + width) / 2)
        sizes.append(max(areas.sum(), ELLIPSOID_PER_CYLINDER * depth * areas.max() * growth**2))
        extents.append((depth, height, width))
    return np.rint(sizes).astype(np.intp), np.rint(extents).astype(np.intp)
