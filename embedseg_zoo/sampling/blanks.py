"""Crops of an empty field of view. Labelled data seldom has any, and a network would find objects in their noise."""

from typing import Any

import numpy as np
from monai.transforms.transform import RandomizableTransform
from numpy.random import RandomState
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.sampling.appearance import smooth_noise, speckles, through_jpeg
from embedseg_zoo.sampling.geometry import Crop

# The even light beneath the uneven light, which spans 0 to 1, as powers of ten.
LOG_EVEN_LIGHT = (-1.5, 1)
# The mean photons in a pixel span so many powers of ten from the least. The skew favours the dim end.
LEAST_LOG_PHOTONS, LOG_PHOTON_SPAN, PHOTON_SKEW = -2, 5.5, 1.5
# Some detectors and some software smooth the noise. Sigma is in pixels.
SMOOTHED_SHARE, SMOOTHING_SIGMA = 0.3, (0.3, 0.8)
BLACK_SHARE = 0.05
# As a part of a larger image, a blank spans only a part of the normalised range.
PARTIAL_SHARE, PARTIAL_SPAN = 0.25, (0.1, 1)

# The uneven light. Lengths are in halves of the crop's side.
MAX_SLOPE = 0.2
MAX_GLOWS = 3
GLOW_STRENGTH = (-0.4, 1)
# Even the narrowest glow is broad, and has no edge as an object has.
LEAST_GLOW_SIGMA, GLOW_SIGMA_RATIO = 0.27, 5
_TINY_SPAN = 1e-12

# A coarse blank. Its mottle is so many pixels wide and at most 1 high; the gain and the ground are in grey levels.
MOTTLE_SIGMA = (3, 20)
COARSE_NOISE = (0.2, 1.5)
COARSE_GAIN = (0.3, 4)
COARSE_GROUND = (-1, 15)
JPEG_SHARE = 0.5
SPECKLED_SHARE, SPECKLE_HEIGHT = 0.4, (3, 30)

# A vignette. Its sigma is in pixels. The field ends so many sigmas from its middle, and its rim is repeated beyond.
VIGNETTE_SIGMA, VIGNETTE_STRETCH, VIGNETTE_REACH = (8, 30), (0.85, 1.2), (0.7, 2.5)
VIGNETTE_NOISE = 0.08


class RandBlank(RandomizableTransform):
    """With probability `prob`, replace the crop by noise under uneven light, with no object in it."""

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        layers = np.zeros_like(data["layers"])
        layers[0][data["layers"][0] == UNLABELLED] = UNLABELLED
        blank: Crop = data | {"image": self._image(data["image"].shape), "layers": layers}
        if "log_sizes" in blank:
            blank["log_sizes"] = np.full_like(blank["log_sizes"], np.nan)
        return blank

    def _image(self, shape: tuple[int, ...]) -> NDArray[np.float32]:
        return _blank_image(shape, self.R)


class RandCoarseBlank(RandBlank):
    """A blank of a few grey levels, which may be mottled or speckled, or have the blocks of a JPEG."""

    def _image(self, shape: tuple[int, ...]) -> NDArray[np.float32]:
        plane = shape[-2:]
        mottle = smooth_noise(plane, self.R.uniform(*MOTTLE_SIGMA), self.R)
        mottle_height = self.R.rand() ** 2  # mostly faint
        light = mottle * mottle_height + _uneven_light(plane, self.R) * self.R.rand()
        if self.R.rand() < SPECKLED_SHARE:
            light = speckles(plane, self.R) * self.R.uniform(*SPECKLE_HEIGHT)
        grey = light + self.R.randn(*shape) * self.R.uniform(*COARSE_NOISE)
        gain, ground = self.R.uniform(*COARSE_GAIN), self.R.uniform(*COARSE_GROUND)
        levels = np.rint(grey * gain + ground).clip(0).astype(np.uint8)
        if self.R.rand() < JPEG_SHARE:
            levels = through_jpeg(levels, self.R)
        return normalise(levels)


class RandVignette(RandBlank):
    """An empty field as a coarse level of the pyramid sees it: one glow, as small as an object but with no edge."""

    def _image(self, shape: tuple[int, ...]) -> NDArray[np.float32]:
        sigma = self.R.uniform(*VIGNETTE_SIGMA)
        reach = self.R.uniform(*VIGNETTE_REACH)
        distances = []
        for length in shape[-2:]:
            from_middle = (np.arange(length) - length * self.R.rand()) / sigma / self.R.uniform(*VIGNETTE_STRETCH)
            distances.append(from_middle.clip(-reach, reach))
        glow = np.outer(*(_gaussian(distance, 1) for distance in distances))
        noise = self.R.randn(*shape) * VIGNETTE_NOISE * self.R.rand() ** 2
        return normalise((glow + noise * np.ptp(glow)).astype(np.float32))


def _blank_image(shape: tuple[int, ...], random: RandomState) -> NDArray[np.float32]:
    light = _uneven_light(shape[-2:], random) + 10 ** random.uniform(*LOG_EVEN_LIGHT)
    mean_photons = 10 ** (LEAST_LOG_PHOTONS + LOG_PHOTON_SPAN * random.rand() ** PHOTON_SKEW)
    photons = random.poisson(mean_photons * light / light.mean(), shape).astype(np.float32)
    if random.rand() < SMOOTHED_SHARE:
        photons = ndimage.gaussian_filter(photons, random.uniform(*SMOOTHING_SIGMA), axes=(-2, -1))
    if random.rand() <= BLACK_SHARE:
        photons[...] = 0
    image = normalise(photons)
    if random.rand() < PARTIAL_SHARE:
        span = random.uniform(*PARTIAL_SPAN)
        image = image * span + random.uniform(0, 1 - span)
    return image


def _uneven_light(shape: tuple[int, ...], random: RandomState) -> NDArray[Any]:
    """A plane from 0 to 1: a slope, and a few Gaussian glows."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij", sparse=True)
    light = (random.randn() * y + random.randn() * x) * random.uniform(0, MAX_SLOPE)
    for _ in range(random.randint(MAX_GLOWS + 1)):
        centre_y, centre_x = random.uniform(-1, 1, 2)
        sigma = LEAST_GLOW_SIGMA * GLOW_SIGMA_RATIO ** (random.rand() ** 2)  # most are narrow
        glow = _gaussian(y - centre_y, sigma) * _gaussian(x - centre_x, sigma)
        light += random.uniform(*GLOW_STRENGTH) * glow
    scaled: NDArray[Any] = (light - light.min()) / (np.ptp(light) + _TINY_SPAN)
    return scaled


def _gaussian(distance: NDArray[Any], sigma: float) -> NDArray[Any]:
    bell: NDArray[Any] = np.exp(-((distance / sigma) ** 2) / 2)
    return bell
