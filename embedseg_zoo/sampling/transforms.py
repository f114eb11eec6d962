"""MONAI transforms from a store to augmented crops: dictionaries with `image` and `layers`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from monai.transforms.compose import Compose
from monai.transforms.intensity.array import RandAdjustContrast, RandScaleIntensity, RandShiftIntensity
from monai.transforms.transform import RandomizableTransform
from numpy.typing import NDArray
from scipy import ndimage
from torch.nn import functional

from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling.crowding import crowd
from embedseg_zoo.sampling.store import Store

Crop = dict[str, NDArray[Any]]


class RandObjectCrop(RandomizableTransform):
    """A crop near a random object, now and then anywhere, with up to `copies` objects added.

    With `warp`, it is often turned and scaled in y and x.
    """

    def __init__(self, store: Store, size: tuple[int, ...], warp: bool, turn: bool, copies: int) -> None:
        super().__init__()
        self.copies = copies
        self.store, self.size, self.warp, self.turn = store, np.array(size), warp, turn
        # Between drawing images evenly, as AP weighs them, and drawing objects evenly.
        weights = np.array([max(len(boxes), 1) for boxes in store.boxes]) ** 0.25
        self.cumulative = np.cumsum(weights) / weights.sum()
        y, x = (torch.arange(n) - (n - 1) / 2 for n in size[-2:])
        self.grid = torch.stack(torch.meshgrid(x, y, indexing="xy"), -1)

    def __call__(self, data: Any) -> Crop:
        index = min(int(np.searchsorted(self.cumulative, self.R.rand())), len(self.cumulative) - 1)
        shape, boxes = np.array(self.store.shape(index)), self.store.boxes[index]
        middle = self.R.rand(len(shape)) * shape
        if len(boxes) and self.R.rand() > 0.1:
            middle = boxes[self.R.randint(len(boxes))].mean(0) + self.R.uniform(-0.3, 0.3, len(shape)) * self.size
        start = (middle - self.size / 2).clip(np.minimum(0, shape - self.size), np.maximum(0, shape - self.size))
        if self.warp and self.R.rand() < 0.6:
            return self._warped(index, start)
        image, layers = self._window(index, start, self.size)
        return {"image": image, "layers": layers}

    def _window(self, index: int, start: NDArray[Any], size: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        image, layers = self.store.window(index, start.astype(int).tolist(), size.tolist())
        for _ in range(self.R.randint(self.copies + 1) if self.copies else 0):
            layers = crowd(image, layers, self.store, index, self.turn, self.R)
        return image, layers

    def _warped(self, index: int, start: NDArray[Any]) -> Crop:
        angle = self.R.uniform(0, 2 * math.pi) if self.turn else 0
        zoom = np.exp(self.R.uniform(-0.4, 0.4) + self.R.uniform(-0.1, 0.1, 2))
        matrix = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]) * zoom
        size = self.size.copy()
        size[-2:] = (self.size[:-3:-1] @ np.abs(matrix))[::-1] + 2
        image, layers = self._window(index, start + (self.size - size) / 2, size)
        grid = (self.grid @ torch.tensor(matrix * 2 / size[:-3:-1], dtype=torch.float32))[None]

        def sample(array: NDArray[Any], mode: str) -> NDArray[Any]:
            # Slices ride along as channels, so z is never mixed with y and x.
            planes = torch.from_numpy(array).float().view(1, -1, *size[-2:])
            moved = functional.grid_sample(planes, grid, mode, align_corners=False)
            return moved.numpy().reshape(-1, *self.size).astype(array.dtype, copy=False)

        return {"image": sample(image, "bilinear"), "layers": sample(layers, "nearest")}


class RandFlipTurn(RandomizableTransform):
    """Flip any axis; with `turn`, also swap y and x. Together these give every quarter turn."""

    def __init__(self, turn: bool) -> None:
        super().__init__()
        self.turn = turn

    def __call__(self, data: Crop) -> Crop:
        axes = tuple((np.flatnonzero(self.R.rand(data["image"].ndim - 1) < 0.5) + 1).tolist())
        swap = self.turn and self.R.rand() < 0.5
        return {
            key: np.ascontiguousarray(np.flip(array, axes).swapaxes(-1, -2) if swap else np.flip(array, axes))
            for key, array in data.items()
        }


class RandImage(RandomizableTransform):
    """With probability `prob`, change the image alone: by a MONAI transform, or a function of it and chance."""

    def __init__(self, prob: float, change: RandomizableTransform | Callable[[Any, Any], Any]) -> None:
        super().__init__(prob)
        self.change = change

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        if isinstance(self.change, RandomizableTransform):
            self.change.set_random_state(state=self.R)
            image = self.change(data["image"])
        else:
            image = self.change(data["image"], self.R)
        return {**data, "image": np.asarray(image, np.float32)}


class RandBlank(RandomizableTransform):
    """Replace the crop by noise under uneven light, from single photons to thousands a pixel."""

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        shape = data["image"].shape
        light = _light(shape[-2:], self.R) + 10 ** self.R.uniform(-1.5, 1)
        photons = 10 ** (5.5 * self.R.rand() ** 1.5 - 2)
        image = self.R.poisson(photons * light / light.mean(), shape).astype(np.float32)
        if self.R.rand() < 0.3:
            image = ndimage.gaussian_filter(image, self.R.uniform(0.3, 0.8), axes=(-2, -1))
        image = normalise(image * (self.R.rand() > 0.05))
        if self.R.rand() < 0.25:  # as part of a larger image, it spans only part of the range
            share = self.R.uniform(0.1, 1)
            image = image * share + self.R.uniform(0, 1 - share)
        layers = np.zeros_like(data["layers"])
        layers[0][data["layers"][0] == UNLABELLED] = UNLABELLED
        return {"image": image, "layers": layers}


def _light(shape: tuple[int, ...], random: Any) -> Any:
    """From 0 to 1: a slope and up to three glows, which have no edge as an object has."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True)
    light = (random.randn() * y + random.randn() * x) * random.uniform(0, 0.2)
    for _ in range(random.randint(4)):
        (row, column), sigma = random.uniform(-1, 1, 2), 0.27 * 5 ** random.rand() ** 2
        glow = np.exp(-(((y - row) / sigma) ** 2) / 2) * np.exp(-(((x - column) / sigma) ** 2) / 2)
        light += random.uniform(-0.4, 1) * glow
    return (light - light.min()) / (np.ptp(light) + 1e-12)


def _noise(shape: tuple[int, ...], random: Any) -> NDArray[np.float32]:
    return np.random.default_rng(random.randint(2**31)).standard_normal(shape, np.float32)


def _noisy(image: NDArray[Any], random: Any) -> Any:
    return image + _noise(image.shape, random) * random.uniform(0, 0.08)


def _starved(image: NDArray[Any], random: Any) -> Any:
    """As with very few photons: so noisy that normalising turns the image down."""
    return normalise(image + _noise(image.shape, random) * np.sqrt(image.clip(0) + 0.3) * random.uniform(0.05, 0.3))


def _blurred(image: NDArray[Any], random: Any) -> Any:
    return ndimage.gaussian_filter(image, random.uniform(0.4, 1.2), axes=(-2, -1), truncate=2)


def pipeline(store: Store, plan: SamplingPlan) -> Compose:
    size = tuple(side // factor for side, factor in zip(plan.crop, store.binning, strict=True))
    full, turn, copies = plan.augment == "full", plan.quarter_turns, plan.crowding
    steps: list[Any] = [RandObjectCrop(store, size, full, turn, copies), RandFlipTurn(turn and size[-1] == size[-2])]
    if full:
        steps += [
            RandImage(0.1, _blurred),
            RandImage(0.25, RandAdjustContrast(1, (0.7, 1.5))),
            RandImage(0.6, RandScaleIntensity((-0.5, 0.5), 1)),
            RandImage(0.4, RandShiftIntensity(0.12, prob=1)),
            RandImage(0.2, _noisy),
            RandImage(0.05, _starved),
            RandImage(0.1, lambda image, _: normalise(image)),  # as ilastik stretches each tile
            RandBlank(0.05),
        ]
    return Compose(steps, map_items=False)
