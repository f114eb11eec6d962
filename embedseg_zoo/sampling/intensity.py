"""Changes to a crop's image that leave its labels as they are. Intensities are normalised: about 0 to 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from monai.transforms.transform import RandomizableTransform
from numpy.random import RandomState
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.sampling.geometry import Crop

# Ranges, from which a value is drawn evenly.
BLUR_SIGMA = (0.4, 1.2)  # in pixels
READ_NOISE_SIGMA = (0, 0.08)
SHOT_NOISE_SIGMA = (0.05, 0.3)  # at a light of 1
# The light of the background, which normalising took away, but whose shot noise remains.
BACKGROUND_LIGHT = 0.3

Change = Callable[[NDArray[Any], RandomState], NDArray[Any]]


class RandIntensity(RandomizableTransform):
    """With probability `prob`, apply `change` to the image: a MONAI transform, or one of the functions here."""

    def __init__(self, change: RandomizableTransform | Change, prob: float) -> None:
        super().__init__(prob)
        self._change = change

    def __call__(self, data: Crop) -> Crop:
        if self.R.rand() >= self.prob:
            return data
        if isinstance(self._change, RandomizableTransform):
            self._change.set_random_state(state=self.R)
            image = self._change(data["image"])
        else:
            image = self._change(data["image"], self.R)
        return data | {"image": np.asarray(image, np.float32)}


def blur(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As if slightly out of focus, in y and x."""
    blurred: NDArray[Any] = ndimage.gaussian_filter(image, random.uniform(*BLUR_SIGMA), axes=(-2, -1), truncate=2)
    return blurred


def add_read_noise(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """A camera's noise, the same in light and dark."""
    noise = _standard_noise(image.shape, random)
    return np.asarray(image + noise * random.uniform(*READ_NOISE_SIGMA))


def add_shot_noise(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As with very few photons: so noisy that normalising turns the image down."""
    noise = _standard_noise(image.shape, random) * np.sqrt(image.clip(0) + BACKGROUND_LIGHT)
    return normalise(image + noise * random.uniform(*SHOT_NOISE_SIGMA))


def stretch_alone(image: NDArray[Any], _: RandomState) -> NDArray[Any]:
    """Normalise the crop without the rest of its image, as ilastik does with each tile."""
    return normalise(image)


def _standard_noise(shape: tuple[int, ...], random: RandomState) -> NDArray[np.float32]:
    """NumPy's newer generator draws it several times faster."""
    return np.random.default_rng(random.randint(2**31)).standard_normal(shape, np.float32)
