"""Cells without a stain: in transmitted light, in the electron microscope, and lit from above."""

import numpy as np

from scripts.generators import camera, chromatin, optics, textures
from scripts.generators.dice import Dice, Field
from scripts.generators.specimens import Specimen
from scripts.generators.textures import blur, clouds, noise, ramp


def thickness(dice: Dice, specimen: Specimen) -> Field:
    """The optical path through cells and debris, which is about one in the middle of a cell."""
    cells, nuclei, size, diameter = specimen.cells, specimen.nuclei, specimen.size, specimen.diameter
    path = specimen.height * (0.3 + 0.7 * cells.vary(dice, dice.uniform(0.05, 0.35), through=0.6))
    if specimen.flatness > 0.5:  # Well spread cells are so thin that little but their organelles shows.
        path *= dice.log(0.25, 1) * np.exp(dice.uniform(0.1, 0.4) * noise(dice, size, diameter / 5))
        path += specimen.rounded * specimen.dome * dice.uniform(0.5, 1.5)
    if diameter > 15:
        grainy = (0.3 * cells.mask + 0.7 * specimen.height) * (1 - 0.6 * nuclei.mask)
        path += dice.log(0.025, 0.17) * grainy * clouds(dice, size, max(0.8, diameter * dice.log(0.012, 0.04)))
        path *= 1 + dice.uniform(-0.35, 0.15) * blur(nuclei.mask, 0.8)
        if nuclei.count:
            path += dice.sometimes(0.8, 0.1, 0.4) * chromatin.nucleoli(dice, nuclei, specimen.nucleus_diameter)
        each = cells.labels.size / diameter**2
        if dice.chance(0.6):  # granules
            path += (
                dice.pick({1: 3, -0.6: 1})
                * dice.uniform(0.15, 0.6)
                * textures.spots(dice, grainy, each * dice.log(3, 60), dice.uniform(0.7, 1.4))
            )
        if dice.chance(0.4):  # vacuoles
            weight, radius = ramp(cells.centrality, 0.4, 0.7), diameter * dice.uniform(0.03, 0.13)
            vacuoles = ramp(textures.spots(dice, weight, each * dice.log(0.5, 4), radius), 0.4, 0.55)
            path *= 1 - dice.uniform(0.1, 0.4) * vacuoles
    if specimen.flatness > 0.5:
        ruffles = ramp(noise(dice, size, diameter / 6), -0.3, 1.5) * cells.rim(1 + diameter / 25) * cells.mask
        path += dice.uniform(0.05, 0.5) * ruffles
        path += dice.sometimes(0.4, 0.02, 0.06) * specimen.streaks(dice, radial=False) * cells.mask
        path *= 1 - dice.uniform(0.1, 0.6) * cells.rim(1)
    return path + _debris(dice, specimen)


def _debris(dice: Dice, specimen: Specimen) -> Field:
    size, free = specimen.size, 1 - specimen.cells.mask
    path = dice.log(0.001, 0.012) * clouds(dice, size, dice.log(1, 6))
    if dice.chance(0.6):
        radius = dice.uniform(0.6, 0.8 + min(specimen.diameter, 50) / 35)
        path += dice.uniform(0.15, 0.8) * textures.spots(dice, free, dice.log(3, 150), radius)
    if dice.chance(0.12):  # scratches, and the walls of a chamber
        walls = textures.fibres(dice, size, dice.whole(1, 5), 2 * size[0], dice.whole(1, 5), 0.02)
        path += dice.uniform(0.1, 0.6) * walls * free
    return path


def phase(dice: Dice, specimen: Specimen) -> Field:
    path = blur(thickness(dice, specimen), 0.6)
    small = specimen.diameter < 15
    halo = specimen.diameter * dice.uniform(0.5, 1.3) if small else dice.log(1.3, 3 + specimen.diameter / 14)
    light = optics.phase_contrast(dice, path, halo)
    if small:
        return blur(light, dice.uniform(0.3, 0.3 + specimen.diameter / 6))
    # Thick cells delay the light so far that their contrast turns: they shine, most at the edge.
    thick = specimen.rounded if specimen.flatness > 0.45 else specimen.cells.mask * dice.sometimes(0.75, 0.3, 1)
    shine = thick * (dice.uniform(0, 0.6) + 1 - ramp(specimen.cells.centrality, 0.15, dice.uniform(0.3, 0.7)))
    shine *= 1 - dice.uniform(0, 1) * specimen.cells.rim(1.3)
    contacts = specimen.cells.rim(1.2) * ramp(blur(specimen.cells.mask, 2), 0.7, 0.95)
    seams = dice.sometimes(0.5, 0.05, 0.4) * contacts * np.exp(0.7 * noise(dice, specimen.size, specimen.diameter / 4))
    steep = dice.sometimes(0.6, 2, 12) * np.minimum(optics.slope(blur(path, 1.5)), 0.3) ** 2
    return light + blur(dice.uniform(0.8, 2) * shine + seams + steep, 1)


def dic(dice: Dice, specimen: Specimen) -> Field:
    return optics.interference_contrast(dice, thickness(dice, specimen))


def brightfield(dice: Dice, specimen: Specimen) -> Field:
    fringe = dice.uniform(0.8, 1.2 + min(specimen.diameter, 60) / 16)
    return optics.brightfield(dice, thickness(dice, specimen), fringe)


def walls(dice: Dice, specimen: Specimen) -> Field:
    """Dark walls about clear cells, or droplets."""
    cells = specimen.cells
    wall = cells.rim(0.7 + specimen.diameter * dice.log(0.01, 0.07)) * np.exp(0.3 * clouds(dice, cells.size, 4))
    contents = optics.brightfield(dice, thickness(dice, specimen), dice.uniform(1, 2.5)) ** dice.uniform(0.2, 0.8)
    walled: Field = contents * np.exp(-dice.uniform(0.3, 1.4) * wall - dice.uniform(0, 0.3) * cells.vary(dice, 0.6))
    return walled


def electrons(dice: Dice, specimen: Specimen) -> Field:
    """A thin section: dark membranes, and grainy contents with organelles."""
    cells, size, diameter = specimen.cells, specimen.size, specimen.diameter
    density = dice.uniform(0.1, 0.6) * cells.vary(dice, 0.45) + dice.uniform(0.05, 0.7) * (1 - cells.mask)
    density *= np.exp(dice.uniform(0.15, 0.4) * clouds(dice, size, dice.uniform(0.7, 2)))
    density += dice.uniform(0.4, 1.2) * cells.rim(0.7 + diameter * dice.log(0.005, 0.08)) * (0.3 + 0.7 * cells.mask)
    each, inner = cells.labels.size / diameter**2, ramp(cells.centrality, 0.3, 0.5)
    bodies = textures.spots(dice, inner, each * dice.log(0.3, 4), diameter * dice.uniform(0.05, 0.1))
    density += dice.uniform(0.1, 0.7) * ramp(bodies, 0.4, 0.55) * (1 + 0.3 * noise(dice, size, 1))
    vesicles = textures.spots(dice, inner * cells.some(dice, 0.4) + 1 - cells.mask, each * dice.log(1, 25), 1.6)
    density += dice.uniform(0.1, 0.5) * np.exp(-np.minimum(((vesicles - 0.4) / 0.17) ** 2, 30))
    if specimen.nuclei.count and dice.chance(0.4):
        density += 0.35 * chromatin.envelope(dice, specimen.nuclei, specimen.nucleus_diameter)
    return np.exp(-density)


def lit(dice: Dice, specimen: Specimen) -> Field:
    """Solid objects under a lamp, with shading, highlights and shadows."""
    cells, size, diameter = specimen.cells, specimen.size, specimen.diameter
    relief = specimen.dome * diameter * dice.uniform(0.15, 0.5)
    relief += dice.log(0.03, 0.5) * clouds(dice, size, dice.log(1, 4))
    dy, dx = np.gradient(blur(relief, 0.9))
    lamp_y, lamp_x = dice.uniform(-1, 1), dice.uniform(-1, 1)
    facing = (1 + lamp_y * dy + lamp_x * dx) / np.sqrt((1 + dy**2 + dx**2) * (1 + lamp_y**2 + lamp_x**2))
    facing = np.maximum(facing, 0)
    ground = dice.log(0.05, 1.4) * (1 - cells.mask) * (1 - 0.7 * cells.rim(diameter / 6))
    albedo = cells.vary(dice, dice.uniform(0.1, 0.45)) + ground
    albedo *= np.exp(dice.log(0.03, 0.25) * clouds(dice, size, dice.log(0.8, diameter / 5)))
    highlights = dice.sometimes(0.5, 0.2, 1) * facing ** dice.log(15, 150) * cells.mask
    light: Field = albedo * (0.25 + 0.75 * facing) * (1 - dice.uniform(0.1, 0.6) * cells.rim(1.5)) + highlights
    return light


def record(dice: Dice, specimen: Specimen, light: Field) -> camera.Pixels:
    """From the light behind the specimen, which is one where there is nothing, to 12-bit pixels."""
    size, contrast = specimen.size, dice.log(0.3, 1)
    light = 1 + contrast * (optics.focus(dice, light, min(0.4 * specimen.diameter, 16)) - 1)
    light *= optics.lighting(dice, size, contrast * dice.sometimes(0.6, 0.03, 0.5))
    if dice.chance(0.3):  # Dust on a lens casts soft rings.
        shadows = textures.spots(dice, np.ones(size, np.float32), dice.whole(1, 8), dice.uniform(3, 9))
        light *= 1 + contrast * dice.uniform(0.02, 0.08) * np.sin(dice.uniform(3, 9) * -shadows)
    return camera.digitise(
        dice, camera.count_photons(dice, light, dice.log(300, 12000) / contrast), deep=True, clips=False
    )
