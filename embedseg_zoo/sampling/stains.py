"""Stain a crop's bright objects otherwise: dim beside bright, as rings, with foci, or on speckles or blotches."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from monai.transforms.transform import RandomizableTransform
from numpy.random import RandomState
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.sampling.appearance import smooth_noise, speckles
from embedseg_zoo.sampling.geometry import Crop

# Objects count as bright if their mean lies this far above the ground's.
LEAST_CONTRAST = 0.15
# Ranges, from which a value is drawn evenly. Lengths are in pixels, and brightness is a factor.
DIMMED_SHARE = (0.3, 0.9)
LOG_DIMMING = (math.log(1 / 20), math.log(1 / 2))
RING_WIDTH = (1, 3)
HOLLOW_BRIGHTNESS = (0, 0.5)
SHARE_WITH_FOCI = (0.3, 0.9)
FOCI_PER_PIXEL = (0.002, 0.02)
FOCUS_SIGMA = (0.7, 2)
BRIGHTNESS_AROUND_FOCI = (0.1, 0.6)
SPECKLE_BRIGHTNESS = (0.05, 0.5)
BLOTCH_SIGMA = (4, 16)
LOG_BLOTCH_CONTRAST = (math.log(0.008), math.log(0.06))
NOISE_AFTER_DIMMING = (0, 0.012)
GLOW = 7  # the width of the box within which an object's glow is dimmed with it
SOFT_EDGE = 3  # the width of the box that blurs the edge of a change
BRIGHTEST_FOCUS = 2
_FAINT = 1e-3

# Takes the light above the ground (*spatial) and the objects' ids, and gives the new light.
Stain = Callable[[NDArray[Any], NDArray[Any], RandomState], NDArray[Any]]


class RandStain(RandomizableTransform):
    """With probability `prob`, apply `stain` to the first channel."""

    def __init__(self, stain: Stain, prob: float) -> None:
        super().__init__(prob)
        self._stain = stain

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        image, ids = data["image"].copy(), data["layers"].max(0)
        if not (ids > 0).any() or not (ids == 0).any():
            return data
        ground = np.median(image[0][ids == 0])
        if image[0][ids > 0].mean() - ground < LEAST_CONTRAST:
            return data
        image[0] = ground + self._stain(image[0] - ground, ids.clip(0), self.R)
        stained: Crop = data | {"image": image}
        return stained


def dim_some(light: NDArray[Any], ids: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Many objects, and the ground, are far dimmer than the others."""
    dimming = math.exp(random.uniform(*LOG_DIMMING))
    stays_bright = random.rand(ids.max() + 1) > random.uniform(*DIMMED_SHARE)
    inside = (ids > 0).astype(np.float32)
    bright = stays_bright[ids] * inside
    # Outside the objects: the share of the object pixels nearby that stay bright.
    glow = ndimage.uniform_filter(bright, GLOW) / (ndimage.uniform_filter(inside, GLOW) + _FAINT)
    brightness = ndimage.uniform_filter(np.where(ids > 0, bright, glow), SOFT_EDGE)
    noise = random.randn(*light.shape) * random.uniform(*NOISE_AFTER_DIMMING) * math.sqrt(dimming)
    return np.asarray(light * (dimming + (1 - dimming) * brightness) + noise)


def hollow_out(light: NDArray[Any], ids: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Only the envelope is stained."""
    width = 2 * random.randint(RING_WIDTH[0], RING_WIDTH[1] + 1) + 1
    lowest = ndimage.minimum_filter(ids, width, axes=(-2, -1))
    highest = ndimage.maximum_filter(ids, width, axes=(-2, -1))
    is_inner = (lowest == highest) & (ids > 0)  # the whole window lies in one object
    inner = ndimage.uniform_filter(is_inner.astype(np.float32), SOFT_EDGE, axes=(-2, -1))
    return np.asarray(light * (1 - inner * (1 - random.uniform(*HOLLOW_BRIGHTNESS))))


def add_foci(light: NDArray[Any], ids: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Bright spots within objects that are dim by comparison."""
    has_foci = random.rand(ids.max() + 1) < random.uniform(*SHARE_WITH_FOCI)
    is_focus = (random.rand(*ids.shape) < random.uniform(*FOCI_PER_PIXEL)) & has_foci[ids] & (ids > 0)
    foci = ndimage.gaussian_filter(is_focus.astype(np.float32), random.uniform(*FOCUS_SIGMA))
    return np.asarray(light * random.uniform(*BRIGHTNESS_AROUND_FOCI) + BRIGHTEST_FOCUS * foci / (foci.max() + _FAINT))


def speckle_ground(light: NDArray[Any], ids: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """The antibody has also bound all over the tissue, and shows twice as much between the objects."""
    brightness = random.uniform(*SPECKLE_BRIGHTNESS) * np.median(light[ids > 0])
    showing = np.where(ids > 0, 1, 2)
    return np.asarray(light + brightness * speckles(light.shape[-2:], random) * showing)


def blotch_ground(light: NDArray[Any], ids: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Faint blotches, which have the size and the brightness of dim objects, but no edges."""
    contrast = math.exp(random.uniform(*LOG_BLOTCH_CONTRAST)) * np.median(light[ids > 0])
    blotches = smooth_noise(light.shape[-2:], random.uniform(*BLOTCH_SIGMA), random)
    return np.asarray(light + contrast * (blotches - blotches.min()))
