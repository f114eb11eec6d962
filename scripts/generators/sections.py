"""Sections of tissue in H&E, whose nuclei are of several kinds and stand out little from a grainy ground."""

import numpy as np
from scipy import ndimage

from scripts.generators import camera, chromatin, layouts, optics
from scripts.generators.dice import Dice, Field, Mask, Size
from scripts.generators.layouts import Canvas, Scene
from scripts.generators.optics import EOSIN, HAEMATOXYLIN, SAFFRON
from scripts.generators.picture import Picture
from scripts.generators.textures import blur, clouds, noise, ramp

SIZE = (256, 256)


def draw(dice: Dice) -> Picture:
    diameter, heading = dice.log(16, 38), dice.uniform(0, np.pi)
    zones = noise(dice, SIZE, 2.5 * diameter) + 0.15 * noise(dice, SIZE, diameter / 3) + dice.uniform(-1.3, 1.3)
    epithelium = ramp(zones, -0.05, 0.05)
    scene, is_epithelial = _arrange(dice, epithelium > 0, diameter, heading)

    cytoplasm = epithelium * _cytoplasm(dice, scene, diameter)
    stroma = (1 - epithelium) * _collagen(dice, SIZE, heading)
    lumina = ramp(noise(dice, SIZE, diameter * dice.log(0.5, 2)) - dice.uniform(0.6, 2.5), 0, 0.1)
    clefts = dice.sometimes(0.5, 0.4, 1) * np.exp(-((zones / dice.uniform(0.04, 0.15)) ** 2))
    tissue = (1 - lumina * ramp(scene.depth, 1, 3)) * (1 - clefts)
    tissue *= 1 - dice.sometimes(0.4, 0.3, 0.8) * scene.rim(dice.uniform(1.5, 4))
    tissue = np.where(scene.labels > 0, dice.uniform(0.3, 0.9), tissue)

    strength = dice.log(0.35, 1.4)
    blue = tissue * (dice.uniform(0.1, 0.38) * cytoplasm + dice.uniform(0.02, 0.16) * stroma**2)
    dna = _chromatin(dice, scene, is_epithelial, diameter)
    pink = dice.log(0.12, 0.8)
    stains = [
        (strength * (blue + dna), HAEMATOXYLIN),
        (pink * (tissue * cytoplasm + dice.uniform(0, 0.9) * dna), EOSIN),
        (pink * dice.log(0.6, 2) * tissue * stroma, dice.pick({EOSIN: 3, (0.1, 0.8, 0.6): 2, SAFFRON: 1})),
    ]
    sigma = dice.log(0.5, 1.5)
    colour = optics.transmit(dice, [(blur(amount, sigma), absorbance) for amount, absorbance in stains])
    return Picture("section", camera.photograph(dice, colour), layouts.tidy(scene.labels), "YXS")


def _arrange(dice: Dice, in_epithelium: Mask, diameter: float, heading: float) -> tuple[Scene, Field]:
    """Epithelial nuclei, spindles that lie along the collagen, and lymphocytes; and a map of the first kind."""
    canvas = Canvas(SIZE, dice.uniform(0, 0.15), stacked=dice.chance(0.3))
    share = float(in_epithelium.mean())
    if share:
        epithelial = chromatin.Population(dice, diameter)
        epithelial.spread, epithelial.roughness = dice.uniform(0.12, 0.3), dice.uniform(0.05, 0.14)
        canvas.scatter(dice, epithelial.shape, share * dice.uniform(0.1, 0.5), 0.2, in_epithelium, most=150)
    epithelial_count = len(canvas.centres)
    if share < 1:
        spindles = chromatin.Population(dice, diameter * dice.uniform(0.55, 0.8))
        spindles.elongation, spindles.roughness = dice.uniform(2.5, 7), dice.uniform(0.06, 0.16)
        spindles.angle = heading if dice.chance(0.7) else None
        cover = canvas.filled / canvas.labels.size + (1 - share) * dice.log(0.02, 0.14)
        canvas.scatter(dice, spindles.shape, cover, 0.1, ~in_epithelium, most=50)
    if dice.chance(0.6):
        lymphocytes = chromatin.Population(dice, diameter * dice.uniform(0.5, 0.75))
        lymphocytes.elongation = 0.4
        cover = canvas.filled / canvas.labels.size + dice.log(0.004, 0.12)
        canvas.scatter(dice, lymphocytes.shape, cover, 0.5, most=70)
    scene = canvas.scene()
    return scene, scene.mask * (scene.labels <= epithelial_count)


def _chromatin(dice: Dice, scene: Scene, is_epithelial: Field, diameter: float) -> Field:
    """Dense in some nuclei. In the others it lies in clumps, under the envelope and in nucleoli."""
    grain = max(0.7, diameter * dice.log(0.025, 0.06))
    dense = np.exp(dice.uniform(0.1, 0.35) * clouds(dice, SIZE, grain))
    clumps = dice.uniform(0.08, 0.4) * np.exp(dice.uniform(0.3, 0.7) * noise(dice, SIZE, grain))
    envelope = scene.rim(dice.uniform(0.8, 1.8)) * np.exp(dice.uniform(0.2, 0.5) * noise(dice, SIZE, 2 * grain))
    nucleoli = chromatin.inclusions(dice, scene, diameter, dice.uniform(1, 6), diameter * dice.uniform(0.04, 0.08))
    vesicular = clumps + dice.uniform(0.2, 0.7) * envelope + dice.uniform(0.5, 1.2) * nucleoli
    openness = scene.paint(dice.rng.random(scene.count) ** dice.log(0.1, 1)) * (0.5 + 0.5 * is_epithelial)
    stained: Field = (dense + openness * (vesicular - dense)) * scene.vary(dice, dice.uniform(0.1, 0.35), through=0.4)
    return stained


def _cytoplasm(dice: Dice, scene: Scene, diameter: float) -> Field:
    """Granular, and at times foamy or with the borders of its cells."""
    density = np.exp(dice.uniform(0.12, 0.4) * clouds(dice, SIZE, dice.log(0.7, 1.8)) + 0.2 * noise(dice, SIZE, 12))
    vacuoles = ramp(clouds(dice, SIZE, diameter * dice.log(0.05, 0.2)), dice.uniform(0.3, 1.3), 1.8)
    density *= 1 - dice.sometimes(0.6, 0.4, 1) * vacuoles
    if scene.count and dice.chance(0.5):
        _, nearest = ndimage.distance_transform_edt(scene.labels == 0, return_indices=True)
        borders = Scene(scene.labels[tuple(nearest)]).rim(1) * ramp(noise(dice, SIZE, diameter / 2), -1, 1)
        density *= 1 + dice.uniform(-0.8, 0.9) * borders
    return density


def _collagen(dice: Dice, size: Size, heading: float) -> Field:
    """Wavy bundles with slits between them: noise that is drawn out along the heading."""
    y, x = np.indices(size, np.float32)
    along = x * np.cos(heading) + y * np.sin(heading)
    across = y * np.cos(heading) - x * np.sin(heading)
    across += dice.log(1, 6) * noise(dice, size, dice.uniform(8, 20)) + dice.uniform(0, 20) * noise(dice, size, 70)
    source = clouds(dice, size, dice.log(0.8, 2.2))
    bundles = ndimage.map_coordinates(source, [across, along / dice.log(2, 10)], order=1, mode="mirror")
    slits = ramp(-bundles, dice.uniform(0, 1.5), 1.7)
    density: Field = np.exp(dice.uniform(0.12, 0.45) * bundles + 0.1 * noise(dice, size, 1)) * (1 - 0.9 * slits)
    return density
