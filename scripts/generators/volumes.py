"""Volumes of fluorescent nuclei, as confocal, light-sheet and widefield microscopes show embryos and tissue."""

import numpy as np
from scipy import ndimage

from scripts.generators import camera, chromatin, layouts, optics, shapes, textures
from scripts.generators.dice import Dice, Field, Mask, Size
from scripts.generators.layouts import Canvas, Scene
from scripts.generators.picture import Picture
from scripts.generators.textures import blur, clouds, noise, ramp

EMPTY = 0.04
SIDE = 128
MOST_NUCLEI = 800
MOST_SHAPES = 40  # Further nuclei are mirrored copies, which cost less.
FEWEST_SLICES = 3  # through a typical nucleus


class Nuclei(Scene):
    """A scene that takes its depths from the shapes, as a distance transform of a volume is slow.

    Each nucleus is what lies deeper than `margin` in its shape, so a margin keeps them apart.
    """

    def __init__(self, canvas: Canvas, step: float, diameter: float, margin: float) -> None:
        super().__init__(canvas.labels * (canvas.depth > margin), step)
        self.centrality = ramp(canvas.depth, margin, 1)
        self.depth = np.where(self.outlines, 0, self.centrality * 0.45 * diameter + (1 - self.mask) * SIDE) + 0.5


def _organ(dice: Dice, layout: str, size: Size, step: float, diameter: float) -> Field:
    """A signed distance that is negative where nuclei lie."""
    z, y, x = np.ogrid[: size[0], : size[1], : size[2]]
    z, y, x = (z - size[0] * dice.uniform(0.3, 0.7)) * step, y - SIDE * dice.uniform(), x - SIDE * dice.uniform()
    if layout == "layer":
        distance = np.abs(z + dice.uniform(-0.25, 0.25) * y + dice.uniform(-0.25, 0.25) * x) - 0.25 * diameter - step
    elif layout in ("ball", "shell"):
        distance = np.sqrt(z**2 + y**2 + x**2) - dice.uniform(35, 80) - diameter / 2
        distance = np.abs(distance) - 0.3 * diameter if layout == "shell" else distance
    else:
        distance = (noise(dice, size, 40, step) - dice.uniform(0.2, 2.5)) * 40
    signed: Field = distance.astype(np.float32)
    return signed


def _arrange(dice: Dice, allowed: Mask, step: float, diameter: float, layout: str) -> tuple[Nuclei, Field]:
    """Nuclei, and a map of those in mitosis."""
    # Nuclei are flat on glass, and a mismatch of refractive indices draws them out.
    stretch = dice.uniform(0.5, 1) if layout == "layer" else dice.pick({1.0: 5, dice.uniform(0.7, 1.9): 5})
    stretch = max(stretch, FEWEST_SLICES * step / diameter)
    margin = dice.uniform(0.1, 0.3) if layout == "spaced" else dice.sometimes(0.3, 0, 0.12)
    population = chromatin.Population(dice, diameter / (1 - margin), step / stretch)
    population.elongation = min(population.elongation, 1.8)
    canvas = Canvas(allowed.shape, dice.uniform(0.04, 0.25) + margin / 2)
    cover = dice.log(0.015, 0.15) if layout == "sparse" else dice.uniform(0.3, 0.7)
    cover *= min(1, float(allowed.mean()) * (2 if layout in ("layer", "shell") else 1.2))
    if dice.chance(0.3):
        canvas.scatter(dice, population.mitotic_shape, cover * dice.log(0.02, 0.15), allowed=allowed, most=5)
    dividing = len(canvas.centres)
    made: list[Field] = []

    def shape() -> Field:
        if len(made) < min(MOST_SHAPES, 600 / diameter):
            made.append(shapes.trim(population.shape()))
            return made[-1]
        mirrored = np.flip(made[dice.whole(0, len(made) - 1)], tuple(axis for axis in range(3) if dice.chance(0.5)))
        return mirrored.swapaxes(1, 2) if population.angle is None and dice.chance(0.5) else mirrored

    expected = cover * allowed.size * step / (0.5 * stretch * population.diameter**3)
    canvas.scatter(dice, shape, cover, dice.uniform(0, 0.6), allowed, min(int(2.5 * expected) + 4, MOST_NUCLEI))
    nuclei = Nuclei(canvas, step, diameter, margin)
    return nuclei, nuclei.mask * (nuclei.labels <= dividing)


def _fluorophore(dice: Dice, nuclei: Nuclei, mitotic: Field, diameter: float) -> Field:
    light = dice.pick({chromatin.stain: 15, chromatin.envelope: 1})(dice, nuclei, diameter)
    if dice.chance(0.5):  # Only coarse clumps of chromatin outlast the blur along z.
        light *= np.exp(
            dice.uniform(0.15, 0.45) * noise(dice, nuclei.size, diameter / dice.uniform(6, 14), nuclei.step)
        )
    if dice.chance(0.35):  # One large nucleolus leaves the nucleus hollow.
        middle = nuclei.centrality + 0.1 * noise(dice, nuclei.size, diameter / 4, nuclei.step)
        edge = dice.uniform(0.4, 0.7)
        light *= 1 - dice.uniform(0.4, 0.95) * ramp(middle, edge, edge + 0.12) * nuclei.some(dice, dice.uniform(0.5, 1))
    if mitotic.any():
        light += mitotic * (chromatin.chromosomes(dice, nuclei, diameter) - light)
    light *= 1 - dice.uniform(0.1, 0.5) * nuclei.outlines.astype(np.float32)
    light *= float(nuclei.mask.sum() / (light.sum() + 1e-6)) * nuclei.vary(dice, dice.uniform(0.1, 0.42))
    unequal: Field = light * (1 + dice.sometimes(0.15, 1, 5) * nuclei.some(dice, 0.15))
    return unequal


def _cell_walls(dice: Dice, nuclei: Nuclei) -> Field:
    """Walls half-way between the nuclei, and a cytoplasm that differs from cell to cell."""
    coarse = nuclei.labels[:, ::2, ::2]
    nearest = ndimage.distance_transform_edt(coarse == 0, (nuclei.step, 2, 2), False, True)
    cells = Scene(coarse[tuple(nearest)].repeat(2, axis=1).repeat(2, axis=2))
    walls = cells.outlines.astype(np.float32)
    walls[1:] += (cells.labels[1:] != cells.labels[:-1]) * np.float32(0.7 / nuclei.step)
    return dice.log(0.15, 0.9) * np.minimum(walls, 1) + dice.uniform(0, 0.12) * cells.vary(dice, 0.5)


def _ground(dice: Dice, nuclei: Nuclei, organ: Field, diameter: float) -> Field:
    """All that glows and is no nucleus, beside nuclei of brightness one."""
    size, step = nuclei.size, nuclei.step
    patchy = np.exp(dice.uniform(0.2, 0.5) * clouds(dice, size, dice.log(2, diameter / 2), step))
    ground = dice.log(0.02, 0.35) * patchy
    if nuclei.count and dice.chance(0.3):
        ground += _cell_walls(dice, nuclei) * patchy
    ground *= 1 - ramp(organ, 0.5 * diameter, 0.8 * diameter)
    if dice.chance(0.3):  # The organ's skin can outshine the nuclei.
        skin = np.exp(-np.minimum(((organ - 0.75 * diameter) / dice.uniform(1, 3)) ** 2, 30))
        ground += dice.log(0.5, 6) * skin * patchy
    if dice.chance(0.15):  # stray sheets
        sheets = textures.ridges(dice, size, dice.uniform(15, 40), step) ** dice.uniform(40, 150)
        ground += dice.log(0.5, 4) * sheets * ramp(noise(dice, size, 25, step), 0.5, 1.3)
    if dice.chance(0.45):  # debris
        radius = dice.uniform(0.7, 1 + diameter / 22)
        ground += dice.log(0.7, 6) * textures.spots(dice, 1 - nuclei.mask, dice.log(5, 400), radius, step)
    outside: Field = ground * (1 - nuclei.mask)
    return outside


def _image(dice: Dice, light: Field, step: float, diameter: float) -> Field:
    """An elongated point spread, haze, and the loss of light and sharpness with depth."""
    lateral = dice.log(0.55, 0.5 + min(diameter, 45) / 14)
    axial = min(lateral * dice.uniform(1.5, 4.5), 0.17 * diameter)
    sharp = blur(light, (axial / step, lateral, lateral))
    reach = diameter * dice.uniform(0.15, 0.5)
    haze = blur(light, (reach * dice.uniform(1.2, 3) / step, reach, reach))
    depth = np.linspace(0, 1, len(light), dtype=np.float32)[:: dice.pick({1: 1, -1: 1}), None, None]
    light = sharp * (1 - dice.sometimes(0.5, 0.1, 0.5) * depth) + dice.log(0.04, 1.4) * haze + dice.log(0.01, 0.3)
    light *= dice.uniform(0.25, 1) ** depth * optics.lighting(dice, light.shape, dice.sometimes(0.5, 0.1, 1))
    if dice.chance(0.15):  # the shadows in a light sheet
        light *= np.exp(dice.uniform(0.05, 0.2) * noise(dice, light.shape[:2], dice.uniform(1, 4)))[..., None]
    if dice.chance(0.2):  # a lamp that flickers from slice to slice
        light *= np.exp(dice.uniform(0.02, 0.08) * dice.normal((len(light), 1, 1)))
    return light


def draw(dice: Dice) -> Picture:
    step = dice.uniform(*dice.pick({(1, 1.5): 15, (1.5, 3): 63, (3, 8): 22}))
    diameter = max(dice.uniform(40, 70) if dice.chance(0.1) else dice.log(12, 42), FEWEST_SLICES * step)
    size = (48 if step < 4 else 32, SIDE, SIDE)
    pixel = dice.uniform(5, 12) / diameter  # µm
    voxel_size = (step * pixel, pixel, pixel)
    if dice.chance(EMPTY):
        return Picture("empty", camera.blank(dice, size), np.zeros(size, np.uint16), "ZYX", voxel_size)
    layout = dice.pick({"packed": 3, "spaced": 3, "sparse": 1.5, "ball": 1.2, "shell": 1, "layer": 0.8})
    organ = _organ(dice, layout, size, step, diameter)
    nuclei, mitotic = _arrange(dice, organ < 0, step, diameter, layout)
    light = _fluorophore(dice, nuclei, mitotic, diameter) + _ground(dice, nuclei, organ, diameter)
    fewest = max(1.2, 8000 * step / diameter**3)  # A nucleus of few voxels needs more in each to be seen.
    photons = fewest * (dice.log(1.2, 7) if dice.chance(0.4) else dice.log(7, 400))
    image = camera.digitise(dice, camera.count_photons(dice, _image(dice, light, step, diameter), photons))
    return Picture(layout, image, layouts.tidy(nuclei.labels), "ZYX", voxel_size)
