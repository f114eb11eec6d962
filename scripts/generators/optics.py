"""What the microscope does to light."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from scripts.generators import textures
from scripts.generators.dice import Dice, Field, Size
from scripts.generators.textures import blur

Colour = tuple[float, float, float]

# How much red, green and blue each stain absorbs.
HAEMATOXYLIN = (0.72, 0.85, 0.36)
EOSIN = (0.14, 0.85, 0.35)
SAFFRON = (0.08, 0.45, 0.6)
DAB = (0.35, 0.62, 0.9)
AZURE = (0.55, 1.0, 0.3)
BLOOD = (0.2, 1.0, 0.8)
METHYLENE_BLUE = (1.0, 0.65, 0.2)
LIGHT_GREEN = (0.9, 0.3, 0.35)
CHLOROPHYLL = (0.55, 0.25, 1.0)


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
    seen: Field = np.exp(-density) * lamp
    return seen


def slope(thickness: Field) -> Field:
    dy, dx = np.gradient(thickness)
    steepness: Field = np.hypot(dy, dx)
    return steepness


def phase_contrast(dice: Dice, thickness: Field, halo: float) -> Field:
    """What is thicker than its surroundings is dark, and is ringed by a bright halo of about this width."""
    wide = dice.uniform(0.1, 0.6)
    excess = thickness - (1 - wide) * blur(thickness, halo) - wide * blur(thickness, 3 * halo)
    excess = (excess + dice.sometimes(0.5, 0, 0.15) * thickness) * dice.log(1.2, 4)
    light: Field = 1 - 0.75 * np.tanh(np.maximum(excess, 0)) + dice.uniform(0.7, 1.8) * np.tanh(np.maximum(-excess, 0))
    return light


def interference_contrast(dice: Dice, thickness: Field) -> Field:
    """DIC, or oblique light: a relief that is lit from one side."""
    angle = dice.uniform(0, 2 * np.pi)
    dy, dx = np.gradient(blur(thickness, dice.uniform(0.6, 1.3)))
    relief = (float(np.cos(angle)) * dx + float(np.sin(angle)) * dy) * dice.log(1.5, 6)
    light: Field = 1 + 0.7 * np.tanh(relief) + dice.uniform(-0.3, 0.5) * np.tanh(relief**2)
    return light


def brightfield(dice: Dice, thickness: Field, fringe: float) -> Field:
    """A clear object out of focus, with fringes of about this width. Their sign depends on the side of the focus."""
    margin = 16
    padded = np.pad(thickness, margin, mode="reflect")
    frequency = fft.fftfreq(padded.shape[0])[:, None] ** 2 + fft.rfftfreq(padded.shape[1]) ** 2
    lag = (frequency * (2 * np.pi * fringe) ** 2 / 2).astype(np.float32)
    transfer = np.sin(lag) * np.exp(-np.minimum(lag * dice.uniform(0.3, 0.9), 20))
    fringes = fft.irfft2(fft.rfft2(padded) * transfer, padded.shape)[margin:-margin, margin:-margin]
    side = np.tanh(
        dice.pick({-1.2: 1, 1.2: 1}) + dice.sometimes(0.4, 0.3, 1.2) * textures.noise(dice, fringes.shape, 40)
    )
    scattered = dice.uniform(0.2, 1.6) * slope(blur(thickness, 0.8)) + dice.sometimes(0.5, 0, 0.2) * thickness
    light: Field = np.exp(0.8 * np.tanh(dice.log(1.5, 5) * side * fringes) - scattered)
    return light
