"""What the microscope does to light."""

from collections.abc import Sequence

import numpy as np

from scripts.generators import textures
from scripts.generators.dice import Dice, Field, Size
from scripts.generators.textures import blur

Colour = tuple[float, float, float]


def lighting(dice: Dice, size: Size, strength: float) -> Field:
    """An uneven lamp over a plane: a vignette about a random point, with a peak of one."""
    y, x = (np.linspace(-1, 1, n, dtype=np.float32) + dice.uniform(-0.8, 0.8) for n in size[-2:])
    distance = y[:, None] ** 2 + x**2
    light: Field = np.exp(-strength * distance / distance.max())
    return light


def focus(dice: Dice, light: Field, diameter: float) -> Field:
    """Blur, which is at times strong or differs across the field, for objects of this diameter."""
    sharp = blur(light, dice.uniform(0.55, 0.8 + diameter / 60))
    kind = dice.pick({"sharp": 7, "soft": 1, "tilted": 2})
    if kind == "sharp":
        return sharp
    soft = blur(light, 0.8 + diameter * dice.uniform(0.03, 0.09))
    if kind == "soft":
        return soft
    return sharp + (soft - sharp) * textures.ramp(textures.noise(dice, light.shape, 2 * diameter), -0.3, 0.7)


def haze(dice: Dice, light: Field, diameter: float) -> Field:
    """Add the glow of light that is scattered or out of focus."""
    return light + dice.log(0.05, 0.9) * blur(light, diameter * dice.log(0.15, 0.8))


def dust(dice: Dice, size: Size) -> Field:
    """Specks of a few pixels, which are no objects."""
    return textures.spots(dice, np.ones(size, np.float32), dice.log(3, 300), dice.uniform(0.5, 1.1))


def transmit(dice: Dice, stains: Sequence[tuple[Field, Colour]]) -> Field:
    """The colour behind stains, by Beer and Lambert. Each has an amount and an absorbance of red, green and blue."""
    density = np.zeros((*stains[0][0].shape, 3), np.float32)
    for amount, colour in stains:
        density += np.maximum(amount, 0)[..., None] * np.array([c * dice.spread(0.13) for c in colour], np.float32)
    exposure = dice.uniform(0.45, 0.8) if dice.chance(0.25) else dice.uniform(0.8, 1.03)
    lamp = np.array([dice.uniform(0.93, 1) for _ in range(3)], np.float32) * exposure
    return np.exp(-density) * lamp
