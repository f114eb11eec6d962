"""From light to stored integers."""

import numpy as np
from numpy.typing import NDArray

from scripts.generators import textures
from scripts.generators.dice import Dice, Field

Pixels = NDArray[np.unsignedinteger]


def count_photons(dice: Dice, light: Field, photons: float) -> Field:
    """Shot noise and read noise, where a light of one gives so many photons."""
    expected = np.maximum(light, 0) * photons
    read_noise = dice.uniform(0.05, 0.4) * photons**0.5 * dice.uniform()
    if photons < 10:
        counted = dice.rng.poisson(expected).astype(np.float32) + read_noise * dice.normal(light.shape)
    else:
        counted = expected + np.sqrt(expected + read_noise**2) * dice.normal(light.shape)
    if dice.chance(0.2):  # Resampling and slow amplifiers join the noise of neighbours.
        counted = textures.blur(counted, (0.0, dice.uniform(0, 0.8), dice.uniform(0.4, 0.8))[-light.ndim :])
    return counted / photons


def digitise(dice: Dice, light: Field, deep: bool = False) -> Pixels:
    """8 bits, or at times and if `deep` 12, with an offset and a gain that may clip the brightest parts."""
    top = max(float(np.quantile(light[..., ::2, ::2], 0.999)), 0.5)
    limit = 4095 if deep or dice.chance(0.5) else 255
    exposure = dice.uniform(1.1, 2) if dice.chance(0.12) else dice.log(0.2, 0.95)
    offset = dice.sometimes(0.7, 0, 0.08)
    levels = np.clip(np.rint((light / top * exposure + offset) * limit), 0, limit)
    return levels.astype(np.uint8 if limit == 255 else np.uint16)


def photograph(dice: Dice, colour: Field) -> Pixels:
    """An 8-bit colour picture."""
    grain = dice.log(0.003, 0.025) * (dice.normal((*colour.shape[:2], 1)) + 0.5 * dice.normal(colour.shape))
    return np.clip(np.rint((colour + grain) * 255), 0, 255).astype(np.uint8)
