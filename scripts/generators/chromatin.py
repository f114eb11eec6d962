"""The shapes of nuclei, and the stain inside them, in two or three dimensions."""

import numpy as np

from scripts.generators import shapes, textures
from scripts.generators.dice import Dice, Field
from scripts.generators.layouts import Scene


class Population:
    """Nuclei of one tissue: alike, but no two the same."""

    def __init__(self, dice: Dice, diameter: float, step: float | None = None) -> None:
        self.dice, self.diameter, self.step = dice, diameter, step
        self.spread = dice.uniform(0.05, 0.28)
        self.elongation = dice.pick({0.25: 3, 0.7: 5, 1.4: 2, 3.0: 0.7})
        self.roughness = dice.log(0.02, 0.13)
        self.angle = dice.uniform(0, np.pi) if dice.chance(0.25) else None
        self.forms = {
            shapes.oval: 1.0,
            shapes.kidney: dice.sometimes(0.4, 0.05, 0.5),
            shapes.lobed: dice.sometimes(0.15, 0.05, 0.5),
        }

    def shape(self) -> Field:
        dice = self.dice
        radius = self.diameter / 2 * dice.spread(self.spread)
        aspect = 1 + self.elongation * dice.uniform(0.1, 1)
        angle = None if self.angle is None else self.angle + dice.uniform(-0.4, 0.4)
        axes = shapes.frame(dice, radius * (max(aspect, 1.4) ** 0.5 + 0.1 + 1.5 * self.roughness), self.step, angle)
        return dice.pick(self.forms)(dice, axes, radius, aspect, self.roughness)

    def mitotic_shape(self) -> Field:
        dice, radius = self.dice, self.diameter / 2
        axes = shapes.frame(dice, 1.7 * radius, self.step)
        if dice.chance(0.4):  # prophase
            return shapes.oval(dice, shapes.warp(dice, axes, 0.06 * radius, radius), 0.9 * radius, 1.2, 0.08)
        return dice.pick({shapes.plate: 3, shapes.anaphase: 1})(dice, axes, radius, 1.2, self.roughness)


def stain(dice: Dice, scene: Scene, diameter: float) -> Field:
    """The density of a DNA stain, which is about one inside nuclei and zero outside."""
    grain = max(0.7, diameter * dice.log(0.015, 0.07))
    contrast = dice.log(0.04, 0.4) * (1.2 if diameter > 55 else 1)
    density = np.exp(contrast * scene.vary(dice, 0.3) * textures.clouds(dice, scene.size, grain, scene.step))
    dome = dice.sometimes(0.6, 0.1, 0.7)
    density *= 1 - dome + 1.2 * dome * np.sqrt(scene.centrality * (2 - scene.centrality))
    if dice.chance(0.5):
        density *= 1 - dice.uniform(0.3, 0.9) * nucleoli(dice, scene, diameter)
    if dice.chance(0.3):  # chromocentres
        radius = max(0.7, diameter * dice.log(0.02, 0.055))
        density += dice.log(0.4, 2) * inclusions(dice, scene, diameter, dice.log(4, 25), radius)
    if dice.chance(0.3):  # heterochromatin under the envelope
        density *= 1 + dice.uniform(0.2, 0.9) * scene.rim(1 + diameter * dice.uniform(0.01, 0.07))
    return density * scene.mask


def inclusions(dice: Dice, scene: Scene, diameter: float, each: float, radius: float, margin: float = 0.1) -> Field:
    """Spots inside the objects: about `each` in one of this diameter."""
    count = each * scene.labels.size * scene.step / (0.7 * diameter ** len(scene.size))
    return textures.spots(dice, textures.ramp(scene.centrality, margin, 4 * margin), count, radius, scene.step)


def nucleoli(dice: Dice, scene: Scene, diameter: float) -> Field:
    spots = inclusions(dice, scene, diameter, dice.uniform(2, 7), diameter * dice.uniform(0.05, 0.1))
    return textures.ramp(spots, 0.2, 0.6) * textures.ramp(scene.centrality, 0.1, 0.3)


def envelope(dice: Dice, scene: Scene, diameter: float) -> Field:
    """A stain of the lamina or of the pores: rings."""
    ring = scene.rim(0.8 + diameter * dice.uniform(0.01, 0.06))
    beads = np.exp(dice.uniform(0.05, 0.4) * textures.clouds(dice, scene.size, dice.uniform(0.8, 2), scene.step))
    stained: Field = (1.4 * ring + dice.log(0.03, 0.6)) * beads * scene.mask
    return stained


def chromosomes(dice: Dice, scene: Scene, diameter: float) -> Field:
    """Condensed chromatin: winding threads, or in a thin optical section a cloud of separate spots."""
    if dice.chance(0.45):
        radius = max(0.9, diameter * dice.uniform(0.022, 0.04))
        each = dice.uniform(50, 130) * (len(scene.size) - 1)
        spots = np.minimum(inclusions(dice, scene, diameter, each, radius, margin=0.02), 1.5)
        return dice.uniform(1.3, 2.6) * (dice.log(0.05, 0.3) + spots**1.5) * scene.mask
    grain = max(1.2, diameter * dice.uniform(0.03, 0.07))
    threads = textures.ridges(dice, scene.size, grain, scene.step) ** 0.5
    threads *= np.exp(0.35 * textures.noise(dice, scene.size, grain, scene.step))
    gaps = dice.uniform(0.3, 0.85)
    return dice.uniform(1.3, 2.6) * (1 - gaps + gaps * threads) * scene.mask
