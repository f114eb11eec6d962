"""Changes to a crop's image that leave its labels as they are. Intensities are normalised: about 0 to 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from monai.transforms.transform import RandomizableTransform
from numpy.random import RandomState
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.sampling.geometry import Crop

# Ranges, from which a value is drawn evenly.
BLUR_SIGMA = (0.4, 1.2)  # in pixels
SHOT_NOISE_SIGMA = (0.05, 0.3)  # at a light of 1
# The light of the background, which normalising took away, but whose shot noise remains.
BACKGROUND_LIGHT = 0.3

Change = Callable[[NDArray[Any], RandomState], NDArray[Any]]


class RandIntensity(RandomizableTransform):
    """With probability `prob`, apply `change` to the image.

    MONAI's `RandLambdad` would give it no random state, and always wraps the image in a `MetaTensor`.
    """

    def __init__(self, change: Change, prob: float) -> None:
        super().__init__(prob)
        self._change = change

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        return data | {"image": np.asarray(self._change(data["image"], self.R), np.float32)}


def blur(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As if slightly out of focus, in y and x. MONAI's `RandGaussianSmoothd` would blur each by another amount."""
    blurred: NDArray[Any] = ndimage.gaussian_filter(image, random.uniform(*BLUR_SIGMA), axes=(-2, -1), truncate=2)
    return blurred


def add_shot_noise(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As with very few photons: so noisy that normalising turns the image down. MONAI's noise ignores the light."""
    noise = _standard_noise(image.shape, random) * np.sqrt(image.clip(0) + BACKGROUND_LIGHT)
    return normalise(image + noise * random.uniform(*SHOT_NOISE_SIGMA))


def stretch_alone(image: NDArray[Any], _: RandomState) -> NDArray[Any]:
    """Normalise the crop without the rest of its image, as ilastik does with each tile."""
    return normalise(image)


def _standard_noise(shape: tuple[int, ...], random: RandomState) -> NDArray[np.float32]:
    """NumPy's newer generator draws it several times faster."""
    return np.random.default_rng(random.randint(2**31)).standard_normal(shape, np.float32)
