"""From light to stored integers."""

import numpy as np
from numpy.typing import NDArray

from scripts.generators import optics, textures
from scripts.generators.dice import Dice, Field, Size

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
    measured: Field = counted / photons
    return measured


def digitise(dice: Dice, light: Field, deep: bool = False, clips: bool = True) -> Pixels:
    """8 bits, or at times and if `deep` 12, with an offset and a gain that may clip the brightest parts."""
    top = max(float(np.quantile(light[..., ::2, ::2], 0.999)), 0.5)
    limit = 4095 if deep or dice.chance(0.5) else 255
    exposure = dice.uniform(1.1, 2) if clips and dice.chance(0.12) else dice.log(0.2, 0.95)
    offset = dice.sometimes(0.7, 0, 0.08)
    levels = np.clip(np.rint((light / top * exposure + offset) * limit), 0, limit)
    return levels.astype(np.uint8 if limit == 255 else np.uint16)


def photograph(dice: Dice, colour: Field) -> Pixels:
    """An 8-bit colour picture."""
    grain = dice.log(0.003, 0.025) * (dice.normal((*colour.shape[:2], 1)) + 0.5 * dice.normal(colour.shape))
    return np.clip(np.rint((colour + grain) * 255), 0, 255).astype(np.uint8)


def blank(dice: Dice, size: Size) -> Pixels:
    """What a camera records of nothing. All that is added is measured against the read noise."""
    level = dice.normal(size)
    if dice.chance(0.2):
        level = textures.noise(dice, size, dice.uniform(0.6, 1.2))
    if dice.chance(0.4):
        level += dice.log(0.2, 2) * textures.clouds(dice, size, dice.log(2, 40))
    if dice.chance(0.5):
        level += dice.log(2, 40) * optics.lighting(dice, size, dice.uniform(0.3, 2))
    if dice.chance(0.35):
        level += dice.log(4, 60) * optics.dust(dice, size)
    if dice.chance(0.25):  # stripes
        level += dice.log(0.2, 1.5) * dice.normal(dice.pick({(size[-2], 1): 1, (1, size[-1]): 1}))
    if dice.chance(0.3):  # hot pixels
        level.flat[dice.rng.integers(0, level.size, dice.whole(1, 60))] += dice.log(10, 1000)
    if dice.chance(0.5):
        return np.clip(np.rint(level * dice.log(0.4, 4) + dice.uniform(-1, 20)), 0, 255).astype(np.uint8)
    return np.clip(np.rint(level * dice.log(1.5, 30) + dice.log(100, 2000)), 0, 65535).astype(np.uint16)
