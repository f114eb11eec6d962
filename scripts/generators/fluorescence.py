"""Fluorescent stains of cells. Each gives light of about one in a typical cell."""

import numpy as np

from scripts.generators import camera, chromatin, optics, textures
from scripts.generators.dice import Dice, Field
from scripts.generators.layouts import Canvas
from scripts.generators.specimens import Specimen
from scripts.generators.textures import blur, clouds, noise, ramp


def _grain(dice: Dice, specimen: Specimen, low: float, high: float) -> Field:
    grain = max(0.7, specimen.diameter * dice.log(0.012, 0.06))
    grainy: Field = np.exp(dice.uniform(low, high) * clouds(dice, specimen.size, grain))
    return grainy


def _organelles(dice: Dice, specimen: Specimen) -> Field:
    """Vesicles, mitochondria or filaments, which are mostly dark with bright details."""
    cells, diameter = specimen.cells, specimen.diameter
    kind = dice.pick({"vesicles": 3, "mitochondria": 2, "stress fibres": 2, "microtubules": 2})
    if kind == "vesicles":
        count = dice.log(8, 80) * cells.labels.size / diameter**2
        return 2 * textures.spots(dice, specimen.height, count, max(0.7, diameter * dice.log(0.01, 0.035)))
    if kind == "mitochondria":
        threads = textures.ridges(dice, cells.size, max(1.3, diameter / 25))
        return 2 * threads * ramp(noise(dice, cells.size, diameter / 14), -0.5, 0.7) * specimen.height
    filaments = specimen.streaks(dice, radial=kind == "microtubules") + 0.6 * noise(dice, cells.size, diameter / 15)
    return np.maximum(0.6 * filaments + 0.5, 0.1) * cells.mask


def cytoplasm(dice: Dice, specimen: Specimen) -> Field:
    """A stain that fills the cell, and that the nucleus lacks, shares or gathers."""
    cells, diameter = specimen.cells, specimen.diameter
    light = specimen.height ** dice.uniform(0.4, 1.6) * _grain(dice, specimen, 0.04, 0.3)
    if dice.chance(0.6 if diameter < 55 else 0.95):
        light += dice.uniform(0.2, 0.8) * (_organelles(dice, specimen) - 0.8 * light)
    nuclear = dice.pick({dice.uniform(0.1, 0.65): 5, 1.0: 2, dice.uniform(1.2, 2.2): 1.5})
    light *= 1 + (nuclear - 1) * blur(specimen.nuclei.mask, 0.6 + diameter * dice.uniform(0, 0.03))
    light *= 1 - dice.uniform(0.1, 0.6) * cells.rim(0.7 + diameter * dice.uniform(0, 0.04))
    return 1.3 * light * _expression(dice, specimen)


def _expression(dice: Dice, specimen: Specimen) -> Field:
    level = specimen.cells.vary(dice, dice.uniform(0.1, 0.75), through=dice.uniform(0.4, 1))
    return level * (1 + dice.uniform(0, 2.5) * specimen.rounded)


def _junctions(dice: Dice, specimen: Specimen) -> Field:
    """Lines on the outlines, which swell and fade along their length."""
    cells, diameter = specimen.cells, specimen.diameter
    width = (0.6 + diameter * dice.log(0.005, 0.045)) * np.exp(
        dice.uniform(0, 0.4) * noise(dice, cells.size, diameter / 4)
    )
    line = np.exp(-np.minimum(((cells.depth - 0.5) / width) ** 2, 30))
    uneven: Field = line * np.exp(dice.uniform(0.15, 0.65) * clouds(dice, cells.size, diameter * dice.log(0.05, 0.25)))
    return uneven


def cortex(dice: Dice, specimen: Specimen) -> Field:
    """Actin: an uneven band under the membrane, with ruffles, about a dimmer inside."""
    cells, diameter = specimen.cells, specimen.diameter
    inside = (0.4 + 0.6 * specimen.height) * _grain(dice, specimen, 0.1, 0.4)
    inside *= 1 - dice.uniform(-0.3, 0.6) * blur(specimen.nuclei.mask, diameter / 20)
    if dice.chance(0.5):
        inside += dice.uniform(0.15, 0.7) * _organelles(dice, specimen)
    band = np.exp(-cells.depth / (diameter * dice.uniform(0.04, 0.15))) * _grain(dice, specimen, 0.2, 0.5)
    edges = dice.uniform(0.2, 1.1) * _junctions(dice, specimen) + dice.uniform(0, 0.7) * band
    if dice.chance(0.4):  # Stretches of an outline are unmarked, and must be guessed from the nuclei and the shapes.
        edges *= 0.1 + ramp(noise(dice, cells.size, diameter / 3), -0.8, 0.6)
    if dice.chance(0.25):  # Where cells touch, little but their nuclei tells them apart.
        edges *= 1 - dice.uniform(0.5, 0.9) * ramp(blur(cells.mask, diameter / 8), 0.8, 0.97)
    light = dice.log(0.3, 1) * inside + edges
    actin: Field = light * _expression(dice, specimen)
    return actin


def membrane(dice: Dice, specimen: Specimen) -> Field:
    """Membranes, junctions or walls, with little between them."""
    cells, diameter = specimen.cells, specimen.diameter
    free_edge = ramp(blur(1 - cells.mask, 2), 0.05, 0.3)
    light = 1.4 * _junctions(dice, specimen) * (1 - dice.sometimes(0.5, 0.2, 0.75) * free_edge)
    light *= blur(cells.vary(dice, dice.uniform(0, 0.45)) + 1 - cells.mask, 1)
    inside = (
        cells.vary(dice, 0.4) * _grain(dice, specimen, 0.1, 0.4) * (1 - dice.uniform(0, 0.8) * specimen.nuclei.mask)
    )
    if dice.chance(0.4):  # A wall that slants through the section is a smear to one side.
        slant = ramp(noise(dice, cells.size, diameter / 3), 0, 1.5)
        light += dice.uniform(0.2, 0.6) * slant * cells.rim(diameter / 7) * inside
    if dice.chance(0.3):
        light += dice.uniform(0.1, 0.4) * _organelles(dice, specimen)
    outlined: Field = light + dice.log(0.04, 0.45) * inside
    return outlined


def multiplexed(dice: Dice, specimen: Specimen) -> Field:
    """Markers in a section: bright on some cells, faint on others, and patchy on all."""
    cells = specimen.cells
    marked = dice.uniform(0.1, 0.4) + cells.some(dice, dice.uniform(0.3, 0.95)) * cells.vary(dice, 0.4)
    body = cells.mask * (1 - dice.uniform(0.6, 0.95) * blur(specimen.nuclei.mask, 1))
    light = blur(marked, 0.8) * (dice.uniform(0.1, 0.8) * body + dice.uniform(0.4, 1) * _junctions(dice, specimen))
    return light * _grain(dice, specimen, 0.2, 0.5)


def neuropil(dice: Dice, specimen: Specimen) -> Field:
    """Calcium imaging: rings in a glowing felt of processes, with dark vessels."""
    cells, size, diameter = specimen.cells, specimen.size, specimen.diameter
    felt = np.exp(0.15 * clouds(dice, size, 1.2) + 0.15 * noise(dice, size, diameter))
    felt += dice.uniform(0.1, 0.8) * textures.fibres(dice, size, dice.whole(5, 80), 3 * diameter, 1, 1.5)
    felt += textures.spots(dice, 1 - cells.mask, dice.log(10, 300), dice.uniform(0.8, 1.6))
    vessels = textures.spots(dice, 1 - cells.mask, dice.whole(0, 15), diameter / 4)
    felt *= dice.uniform(0.2, 0.95) * (1 - 0.8 * ramp(vessels, 0.2, 0.7))
    ring = (0.6 + 0.6 * cells.vary(dice, 0.6)) * (1 - dice.uniform(0.3, 0.8) * blur(specimen.nuclei.mask, 1))
    felted: Field = felt + cells.mask * (ring * _grain(dice, specimen, 0.05, 0.2) * specimen.dome**0.4 - 0.8 * felt)
    return felted


def filled(dice: Dice, specimen: Specimen) -> Field:
    """A small cell that is evenly bright, perhaps with foci or nucleoids."""
    cells = specimen.cells
    light = specimen.height ** dice.uniform(0.7, 2) * _grain(dice, specimen, 0.02, 0.15)
    light *= 1 - dice.uniform(0.1, 0.5) * cells.rim(1)
    if dice.chance(0.3):
        light *= np.exp(dice.uniform(0.15, 0.4) * noise(dice, cells.size, specimen.diameter / 2.5))
    if dice.chance(0.15):
        light += 1.5 * textures.spots(dice, cells.centrality, 0.7 * cells.labels.size / specimen.diameter**2, 1)
    return light * cells.vary(dice, dice.uniform(0.05, 0.45))


def dna(dice: Dice, specimen: Specimen) -> Field:
    nuclei, diameter = specimen.nuclei, specimen.nucleus_diameter
    light: Field = chromatin.stain(dice, nuclei, diameter) * nuclei.vary(dice, dice.uniform(0.1, 0.6))
    if dice.chance(0.25):  # The channels are not quite aligned.
        light = np.roll(light, np.rint(0.15 * diameter * dice.normal((2,))).astype(int), axis=(0, 1))
    if dice.chance(0.3):  # The nuclei stand above the plane in which the edges of cells are sharp.
        light = blur(light, diameter * dice.uniform(0.04, 0.12))
    return light * (1 + dice.uniform(0, 1) * specimen.rounded) + dice.sometimes(0.5, 0.01, 0.15) * specimen.height


def bystanders(dice: Dice, specimen: Specimen) -> Field:
    """The nuclei of cells that lack the stain, and so are no objects."""
    canvas, diameter = Canvas(specimen.size, 0.1), specimen.nucleus_diameter
    clear = (specimen.cells.labels == 0) & (specimen.cells.depth > diameter / 2)
    canvas.scatter(dice, chromatin.Population(dice, diameter).shape, dice.log(0.01, 0.06), 0.2, clear, most=50)
    return chromatin.stain(dice, canvas.scene(), diameter) * (1 - specimen.cells.mask)


def _clutter(dice: Dice, specimen: Specimen) -> Field:
    size, diameter = specimen.size, specimen.diameter
    light = np.full(size, dice.log(0.01, 0.3), np.float32)
    if dice.chance(0.25):
        light += dice.log(0.02, 0.12) * np.exp(0.5 * clouds(dice, size, dice.log(1, diameter)))
    if dice.chance(0.3):
        light += dice.log(0.3, 3) * optics.dust(dice, size)
    if diameter > 15 and dice.chance(0.12):  # stray processes and matrix
        light += dice.log(0.1, 0.4) * textures.fibres(dice, size, dice.whole(4, 60), 2.5 * diameter, 1, 1.5)
    if diameter > 15 and dice.chance(0.2):  # clots of stain
        clots = textures.spots(dice, specimen.cells.mask, dice.whole(2, 12), diameter * dice.uniform(0.06, 0.15))
        light += dice.uniform(1, 3) * clots * np.exp(0.4 * noise(dice, size, 1.5))
    return light


def record(dice: Dice, specimen: Specimen, light: Field, cluttered: bool = True) -> camera.Pixels:
    """One channel, from its stain to 12-bit pixels."""
    ground = _clutter(dice, specimen) if cluttered else dice.log(0.01, 0.2)
    light = optics.focus(dice, light + ground, min(0.6 * specimen.diameter, 30))
    if dice.chance(0.6):
        light = optics.haze(dice, light, max(specimen.diameter, 10))
    light *= optics.lighting(dice, specimen.size, dice.sometimes(0.5, 0.1, 1.3))
    if dice.chance(0.3):
        light *= np.exp(dice.uniform(0.1, 0.4) * noise(dice, specimen.size, 40))
    photons = dice.log(3, 20) if dice.chance(0.18) else dice.log(25, 2000)
    return camera.digitise(dice, camera.count_photons(dice, light, photons), deep=True)
