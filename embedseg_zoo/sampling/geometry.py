"""Choose a crop and warp it. Image and labels move together.

MONAI's crops and `RandAffined` need the whole example in memory. Here, only the window under the crop is read.
"""

import math
from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
import torch
from monai.transforms.transform import RandomizableTransform
from numpy.typing import NDArray
from torch.nn import functional

from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.crowding import crowd
from embedseg_zoo.sampling.flips import EVEN_CHANCE, RandomFlip

# An image is drawn in proportion to its objects to this power. 0 would draw images evenly, as AP weighs
# them, and 1 would draw objects evenly.
OBJECT_COUNT_POWER = 0.25
# This share of the crops lies anywhere, so that the network also sees plain background.
ANYWHERE_SHARE = 0.1
# The chosen object lies up to this share of the crop's size from its middle.
MAX_SHIFT = 0.3
WARP_SHARE = 0.6
# The most that a warp zooms both axes together, and each on its own, as natural logarithms.
MAX_LOG_ZOOM = 0.4
MAX_LOG_STRETCH = 0.1
# Interpolation needs a pixel beyond each edge.
_INTERPOLATION_MARGIN = 2


class Crop(TypedDict):
    """What passes through the transforms."""

    image: NDArray[Any]  # (C, *spatial), normalised
    layers: NDArray[Any]  # (L, *spatial)
    log_sizes: NotRequired[NDArray[np.float32]]  # (*spatial): log2 of each object's size over the model's; else NaN


class RandObjectCrop(RandomizableTransform):
    """Cut a crop near a random object, or now and then near any labelled pixel. It starts a pipeline: it has no input.

    Args:
        cache: The examples.
        size: The crop's size, in the cache's pixels.
        warp: Whether to zoom in y and x, and with `turn` to rotate.
        turn: Whether y and x are alike.
        copies: The most copies of objects to add.
        shares: How often each data folder is drawn from. By default, as the root of its number of images.
    """

    def __init__(
        self,
        cache: ExampleCache,
        size: tuple[int, ...],
        *,
        warp: bool,
        turn: bool,
        copies: int,
        shares: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self._cache = cache
        self._size = np.array(size)
        self._warp = warp
        self._turn = turn
        self._copies = copies
        weights = _example_weights(cache, shares)
        self._cumulative_chance = np.cumsum(weights) / weights.sum()
        y, x = (torch.arange(length) - (length - 1) / 2 for length in size[-2:])
        self._xy_from_middle = torch.stack(torch.meshgrid(x, y, indexing="xy"), -1)  # (height, width, 2)

    def __call__(self, data: object) -> Crop:
        index = self._choose_example()
        start = self._choose_start(index, self._size)
        if self._warp and self.R.rand() < WARP_SHARE:
            return self._warped_window(index, start)
        return self._crowded_window(index, start, self._size)

    def _choose_example(self) -> int:
        last = len(self._cumulative_chance) - 1  # rounding may leave its chance just under 1
        return min(int(np.searchsorted(self._cumulative_chance, self.R.rand())), last)

    def _choose_start(self, index: int, size: NDArray[Any]) -> NDArray[Any]:
        shape, boxes = np.array(self._cache.shape(index)), self._cache.boxes[index]
        middle = self.R.rand(len(shape)) * shape
        if (points := self._cache.labelled_points[index]) is not None:
            middle = points[self.R.randint(len(points))].astype(float)
        if len(boxes) and self.R.rand() > ANYWHERE_SHARE:
            box = boxes[self.R.randint(len(boxes))]
            middle = box.mean(0) + self.R.uniform(-MAX_SHIFT, MAX_SHIFT, len(shape)) * size
            if points is not None:
                # The object's box may span unlabelled slices, but its first and last ones are labelled.
                end = box[0, :-2] if self.R.rand() < EVEN_CHANCE else box[1, :-2] - 1
                middle[:-2] += end + 0.5 - box.mean(0)[:-2]
        # The crop stays within the image or, where that is smaller, the image within the crop.
        room = shape - size
        lowest, highest = np.minimum(0, room), np.maximum(0, room)
        if points is not None:
            # It may stick out by the unlabelled margin. Otherwise, its faces might never cut a labelled box,
            # and the network would not learn what to do at an image's edge.
            lowest = lowest - (shape - 1 - points.max(0))
            highest = highest + points.min(0)
        start: NDArray[Any] = (middle - size / 2).clip(lowest, highest)
        return start

    def _crowded_window(self, index: int, start: NDArray[Any], size: NDArray[Any]) -> Crop:
        image, layers = self._cache.window(index, start.astype(int).tolist(), size.tolist())
        copies = self.R.randint(self._copies + 1) if self._copies else 0
        for _ in range(copies):
            layers = crowd(image, layers, self._cache, index, self._turn, self.R)
        return Crop(image=image, layers=layers)

    def _warped_window(self, index: int, start: NDArray[Any]) -> Crop:
        """Cut a window that holds the rotated and zoomed crop, and sample the crop from it."""
        matrix = self._choose_warp()
        crop_xy = self._size[[-1, -2]]
        window_xy = (crop_xy @ np.abs(matrix) + _INTERPOLATION_MARGIN).astype(int)
        window_size = np.array([*self._size[:-2], *window_xy[::-1]])
        window = self._crowded_window(index, start + (self._size - window_size) / 2, window_size)
        # In `grid_sample`, the window reaches from -1 to 1.
        grid = self._xy_from_middle @ torch.tensor(matrix * 2 / window_xy, dtype=torch.float32)

        def sampled(array: NDArray[Any], mode: str) -> NDArray[Any]:
            # Slices ride along as channels, so z is never mixed with y and x.
            planes = torch.from_numpy(array).float().view(1, -1, *window_size[-2:])
            moved = functional.grid_sample(planes, grid[None], mode, align_corners=False)
            return moved.numpy().reshape(-1, *self._size).astype(array.dtype, copy=False)

        return Crop(image=sampled(window["image"], "bilinear"), layers=sampled(window["layers"], "nearest"))

    def _choose_warp(self) -> NDArray[np.float64]:
        """The matrix that takes a row (x, y) in the crop to its place in the image."""
        angle = self.R.uniform(0, 2 * math.pi) if self._turn else 0
        log_zoom = self.R.uniform(-MAX_LOG_ZOOM, MAX_LOG_ZOOM)
        log_stretch = self.R.uniform(-MAX_LOG_STRETCH, MAX_LOG_STRETCH, 2)
        rotation = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        matrix: NDArray[np.float64] = rotation * np.exp(log_zoom + log_stretch)
        return matrix


def _example_weights(cache: ExampleCache, shares: Sequence[float] | None) -> NDArray[np.float64]:
    """How often each example is drawn, in proportion to the others."""
    weights: NDArray[np.float64] = np.array([max(len(boxes), 1) for boxes in cache.boxes]) ** OBJECT_COUNT_POWER
    folders = np.array(cache.folders)
    if not folders.any():
        return weights
    folder_shares = np.array(shares) if shares else np.sqrt(np.bincount(folders))
    weights *= folder_shares[folders] / np.bincount(folders, weights)[folders]
    return weights


class RandFlipTurn(RandomizableTransform):
    """Flip any axis; with `turn`, also swap y and x.

    With MONAI's `RandFlipd` and `RandRotate90d`, a batch takes over a third longer to make.
    """

    def __init__(self, turn: bool) -> None:
        super().__init__()
        self._turn = turn

    def __call__(self, data: Crop) -> Crop:
        flip = RandomFlip.draw(data["image"].ndim - 1, self._turn, self.R)
        return Crop(image=np.ascontiguousarray(flip(data["image"])), layers=np.ascontiguousarray(flip(data["layers"])))
