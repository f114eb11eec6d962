"""Cells in colour. Each function gives the amounts and absorbances of its stains."""

import numpy as np

from scripts.generators import camera, chromatin, optics, textures, unstained
from scripts.generators.dice import Dice, Field
from scripts.generators.optics import (
    AZURE,
    BLOOD,
    CHLOROPHYLL,
    DAB,
    EOSIN,
    HAEMATOXYLIN,
    LIGHT_GREEN,
    METHYLENE_BLUE,
    SAFFRON,
    Colour,
)
from scripts.generators.specimens import Specimen
from scripts.generators.textures import blur, clouds, noise, ramp

Stains = list[tuple[Field, Colour]]
GREY = (1.0, 1.0, 1.0)


def _nuclei(dice: Dice, specimen: Specimen) -> Field:
    return dice.uniform(0.5, 1.6) * chromatin.stain(dice, specimen.nuclei, specimen.nucleus_diameter)


def _texture(dice: Dice, specimen: Specimen) -> Field:
    grainy: Field = np.exp(dice.uniform(0.04, 0.25) * clouds(dice, specimen.size, dice.log(0.8, 2.5)))
    return grainy


def cytology(dice: Dice, specimen: Specimen) -> Stains:
    """Cytoplasm in one or two dyes, and a dark nucleus."""
    cells = specimen.cells
    dyes = dict.fromkeys([EOSIN, AZURE, METHYLENE_BLUE, LIGHT_GREEN, SAFFRON, HAEMATOXYLIN], 1.0) | {EOSIN: 3.0}
    body = specimen.height ** dice.uniform(0.1, 1) * cells.vary(dice, dice.uniform(0.1, 0.4), through=0.9)
    body *= dice.log(0.25, 1.2) * _texture(dice, specimen)
    body *= 1 + dice.pick({-0.6: 1, 0.8: 1}) * dice.uniform(0.4, 1) * cells.rim(dice.uniform(0.8, 2))
    other = cells.some(dice, dice.sometimes(0.35, 0.1, 0.5))
    matrix = dice.sometimes(0.4, 0.05, 0.3) * (1 - cells.mask) * np.exp(0.5 * clouds(dice, cells.size, 2))
    return [
        (body * (1 - other), dice.pick(dyes)),
        (body * other + matrix, dice.pick(dyes)),
        (_nuclei(dice, specimen), dice.pick({HAEMATOXYLIN: 2, AZURE: 1})),
    ]


def immunostain(dice: Dice, specimen: Specimen) -> Stains:
    """Brown membranes about blue nuclei."""
    cells = specimen.cells
    line = cells.rim(0.8 + specimen.diameter * dice.uniform(0.01, 0.06))
    brown = line * np.exp(0.4 * noise(dice, cells.size, specimen.diameter / 3))
    brown += dice.uniform(0.05, 0.5) * cells.vary(dice, 0.4) * (1 - specimen.nuclei.mask)
    texture = _texture(dice, specimen)
    return [(dice.log(0.4, 1.6) * brown * texture, DAB), (0.6 * _nuclei(dice, specimen) + 0.1 * texture, HAEMATOXYLIN)]


def blood(dice: Dice, specimen: Specimen) -> Stains:
    """A smear, from pink to slate blue, with platelets and parasites, which are no objects."""
    cells, size, diameter = specimen.cells, specimen.size, specimen.diameter
    red = specimen.height * cells.vary(dice, dice.uniform(0.04, 0.2), through=dice.uniform(0.2, 0.9))
    red *= (1 - specimen.rounded) * dice.log(0.3, 1.5) * _texture(dice, specimen) ** 0.3
    red *= 1 - dice.uniform(-0.3, 0.5) * cells.rim(1.2)
    each = cells.labels.size / diameter**2
    platelets = ramp(textures.spots(dice, 1 - cells.mask, each * dice.log(0.03, 0.6), diameter / 12), 0.3, 0.8)
    parasites = textures.spots(dice, cells.centrality, each * dice.sometimes(0.5, 0.1, 1.5), diameter / 11)
    purple = (0.6 * platelets + ramp(parasites, 0.3, 0.8)) * np.exp(0.4 * noise(dice, size, 1.2))
    purple += 1.3 * _nuclei(dice, specimen) + 0.35 * specimen.rounded * _texture(dice, specimen) ** 2
    film = dice.log(0.01, 0.15) * ramp(clouds(dice, size, diameter / 3), 0, 2)
    tint = dice.pick({BLOOD: 2, (0.3, 0.7, 0.5): 3, (0.6, 0.8, 0.5): 2, (0.9, 0.9, 0.55): 2, AZURE: 1})
    return [(red, tint), (purple, AZURE), (film, METHYLENE_BLUE)]


def botany(dice: Dice, specimen: Specimen) -> Stains:
    """Stained or bare walls, about sap and chloroplasts. In eosin it passes for fat."""
    cells, diameter = specimen.cells, specimen.diameter
    wall = cells.rim(0.7 + diameter * dice.log(0.01, 0.07)) * np.exp(0.3 * clouds(dice, cells.size, diameter / 5))
    dyes = dict.fromkeys([EOSIN, METHYLENE_BLUE, LIGHT_GREEN, DAB, CHLOROPHYLL, AZURE], 1.0)
    sap = dice.sometimes(0.6, 0.05, 0.6) * cells.vary(dice, 0.5) * _texture(dice, specimen)
    stains = [(dice.uniform(0.5, 1.6) * wall, dice.pick(dyes | {GREY: 2.0})), (sap, dice.pick(dyes))]
    if dice.chance(0.4):
        count = dice.log(5, 40) * cells.labels.size / diameter**2
        plastids = textures.spots(dice, cells.mask * (1 - cells.rim(2)), count, max(1, diameter / 20))
        stains.append((dice.uniform(0.4, 1.1) * ramp(plastids, 0.3, 0.7), CHLOROPHYLL))
    if dice.chance(0.3):
        stains.append((0.5 * _nuclei(dice, specimen), dice.pick(dyes)))
    return stains


def photograph(dice: Dice, specimen: Specimen) -> Stains:
    """Coloured objects under a lamp."""
    shade = -np.log(np.maximum(unstained.lit(dice, specimen), 0.02) / 1.4)
    hues = [(dice.uniform(0.1, 0.6), dice.uniform(0.1, 0.7), dice.uniform(0.1, 1)) for _ in range(2)]
    return [(0.7 * shade, GREY), (0.6 * specimen.cells.vary(dice, 0.4), hues[0]), (0.5 - specimen.cells.mask, hues[1])]


def record(dice: Dice, specimen: Specimen, stains: Stains) -> camera.Pixels:
    size, sigma = specimen.size, dice.uniform(0.55, 0.8 + min(specimen.diameter, 80) / 50)
    stains = [*stains, (dice.sometimes(0.5, 0.1, 0.8) * optics.dust(dice, size), GREY)]
    colour = optics.transmit(dice, [(blur(amount, sigma), absorbance) for amount, absorbance in stains])
    if dice.chance(0.4):  # Edges refract.
        colour *= optics.brightfield(dice, specimen.height, dice.uniform(1, 2))[..., None] ** dice.uniform(0.1, 0.35)
    return camera.photograph(dice, colour * optics.lighting(dice, size, dice.sometimes(0.4, 0.05, 0.4))[..., None])
