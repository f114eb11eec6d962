"""Crops at any zoom, from which a model learns to find sizes.

It learns to segment only objects of about its own size, and to say how large each is. So at one level of the pyramid
a grain of chromatin is no nucleus, and at another neither is a distant clump.

Sizes are in octaves: log2 of an object's diameter over the model's.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.objects.sizes import diameters, ellipsoid_diameter
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.geometry import MAX_LOG_STRETCH, Crop, RandObjectCrop

# The size that a crop's typical object is zoomed to is drawn from one of these ranges, each with its share.
SIZE_RANGES = {(-1.0, 0.9): 0.57, (-2.3, -1.0): 0.2, (0.9, 3.2): 0.12, (-4.6, -2.3): 0.11}
# A model will mostly meet its data's own size. So this share of its crops is at the level of the pyramid that suits
# the image, give or take so many octaves. A model of several data sets is meant for other sizes too.
OWN_SIZE_SHARE, OWN_SIZE_SHARE_OF_SEVERAL_SETS, OWN_SIZE_SPREAD = 0.6, 0.3, 0.3
# Objects within the first range are learned. Beyond the second they are background, and between the two, unlabelled.
LEARNED_SIZES = (-2.5, 1.25)
TOLERATED_SIZES = (-3.0, 1.6)
# Enlarged any further, an image would be mere blur.
MAX_ZOOM = 3.0
# This share of the crops is not interpolated, and so is exactly what a level of the pyramid shows.
EXACT_SHARE = 0.35
# A volume's step in z is seldom known well. As a natural logarithm.
MAX_LOG_STRETCH_IN_Z = 0.35


class RandZoomedCrop(RandObjectCrop):
    """As `RandObjectCrop`, but zoomed, flipped and turned. `radius` is the model's. Beyond its edge, an image is
    mirrored, and the objects there are unlabelled."""

    def __init__(self, cache: ExampleCache, size: tuple[int, ...], radius: tuple[float, ...], **choice: Any) -> None:
        super().__init__(cache, size, **choice)
        self._diameter = ellipsoid_diameter(radius)
        self._own_size_share = OWN_SIZE_SHARE if len(set(cache.folders)) == 1 else OWN_SIZE_SHARE_OF_SEVERAL_SETS
        axes = (torch.arange(length) - (length - 1) / 2 for length in size)
        self._from_middle = torch.stack(torch.meshgrid(*axes, indexing="ij"), -1)  # (*size, D)

    def __call__(self, data: object) -> Crop:
        index = self._choose_example()
        sizes = np.log2(diameters(self._cache.sizes[index], len(self._size)) / self._diameter)
        typical = float(np.median(sizes)) if len(sizes) else 0.0
        is_exact = not self._warp or self.R.rand() < EXACT_SHARE
        octaves = self._choose_zoom(typical)
        if is_exact:  # the pyramid's levels are whole octaves apart, and none enlarges
            octaves = min(round(octaves), 0)
        image, layers, is_mirrored = self._zoomed(index, 2.0**octaves, is_exact)

        # A copy that crowds the crop has no size on record, so it counts as typical.
        size_of_id = np.concatenate([[np.nan], sizes, [typical]]).astype(np.float32) + np.float32(octaves)
        ids = layers.clip(0)
        copies = ids[self._cache.layer_count(index) :]
        copies[copies > 0] = len(size_of_id) - 1
        log_sizes = size_of_id[ids]

        _keep_only_learned(layers, log_sizes, is_mirrored)
        largest = np.fmax.reduce(log_sizes)  # where objects overlap
        return Crop(image=image, layers=layers, log_sizes=largest)

    def _choose_zoom(self, typical: float) -> float:
        """In octaves, for an example whose objects have this size."""
        if self.R.rand() < self._own_size_share:
            return min(round(-typical), 0) + float(self.R.uniform(-OWN_SIZE_SPREAD, OWN_SIZE_SPREAD))
        ranges, shares = list(SIZE_RANGES), list(SIZE_RANGES.values())
        smallest, largest = ranges[self.R.choice(len(ranges), p=shares)]
        return min(float(self.R.uniform(smallest, largest)) - typical, math.log2(MAX_ZOOM))

    def _choose_turn(self, is_exact: bool) -> NDArray[np.float64]:
        """The matrix that flips, turns and stretches a row ((z,) y, x) of the crop."""
        ndim = len(self._size)
        matrix = np.diag(self.R.choice([-1.0, 1.0], ndim))
        if self._turn:
            angle = self.R.randint(4) * math.pi / 2 if is_exact else self.R.uniform(0, 2 * math.pi)
            matrix[-2:, -2:] @= np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        if is_exact:
            return matrix.round()
        limits = np.array([MAX_LOG_STRETCH_IN_Z, MAX_LOG_STRETCH, MAX_LOG_STRETCH][-ndim:])
        stretched: NDArray[np.float64] = matrix * np.exp(self.R.uniform(-limits, limits))
        return stretched

    def _zoomed(self, index: int, zoom: float, is_exact: bool) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_]]:
        """A crop's image and layers, and where it lies beyond the example's edge."""
        shape = np.array(self._cache.shape(index))
        matrix = self._choose_turn(is_exact) / zoom
        # All lengths from here on are in the example's pixels.
        unturned_size = self._size / zoom
        turned_size = self._size @ np.abs(matrix)
        middle = self._choose_start(index, unturned_size) + unturned_size / 2

        # Only the part within the example is read. It is binned before it is sampled, so that nothing aliases.
        start = np.floor(middle - turned_size / 2).clip(0, shape - 1)
        stop = np.ceil(middle + turned_size / 2).clip(start + 1, shape)
        binning = np.minimum(max(round(1 / zoom), 1), stop - start).astype(int)
        lengths = ((stop - start) // binning * binning).astype(int)
        if is_exact:  # on a corner between bins, so that each pixel of the crop is one bin
            middle = start + np.floor((middle - start) / binning) * binning
        window = self._crowded_window(index, start, lengths)
        pool = functional.avg_pool2d if len(shape) == 2 else functional.avg_pool3d
        binned = pool(torch.from_numpy(window["image"]), binning.tolist())

        # In `grid_sample`, the window reaches from -1 to 1, and x comes first.
        linear = torch.tensor((matrix * 2 / lengths)[:, ::-1].copy(), dtype=torch.float32)
        shift = torch.tensor(((middle - start) * 2 / lengths - 1)[::-1].copy(), dtype=torch.float32)
        grid = (self._from_middle @ linear + shift)[None]
        image = functional.grid_sample(binned[None], grid, "bilinear", "reflection", align_corners=False)
        labels = torch.from_numpy(window["layers"]).float()[None]
        layers = functional.grid_sample(labels, grid, "nearest", "reflection", align_corners=False)
        coordinates = np.moveaxis(grid[0].numpy(), -1, 0)
        is_mirrored = np.logical_or.reduce([np.abs(along_axis) > 1 for along_axis in coordinates])
        return image[0].numpy(), layers[0].numpy().astype(window["layers"].dtype), is_mirrored


def _keep_only_learned(layers: NDArray[Any], log_sizes: NDArray[np.float32], is_mirrored: NDArray[np.bool_]) -> None:
    """Turn the other objects into background or unlabelled pixels, in place. `log_sizes` has the layers' shape."""
    is_background = _is_outside(log_sizes, TOLERATED_SIZES)
    is_mirrored_object = is_mirrored & (layers > 0)
    is_doubtful = ~is_background & (_is_outside(log_sizes, LEARNED_SIZES) | is_mirrored_object)
    layers[is_background | is_doubtful] = 0
    has_learned_object = (layers > 0).any(0)
    layers[0][is_doubtful.any(0) & ~has_learned_object] = UNLABELLED


def _is_outside(log_sizes: NDArray[np.float32], limits: tuple[float, float]) -> NDArray[np.bool_]:
    return (log_sizes < limits[0]) | (log_sizes > limits[1])
