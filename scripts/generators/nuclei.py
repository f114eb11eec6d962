"""Pictures of nuclei: fluorescent, stained in colour, and fields with none."""

import numpy as np

from scripts.generators import camera, chromatin, layouts, optics, shapes, textures
from scripts.generators.dice import Dice, Field, Size
from scripts.generators.layouts import Canvas, Scene
from scripts.generators.optics import AZURE, BLOOD, DAB, EOSIN, HAEMATOXYLIN, SAFFRON
from scripts.generators.picture import Picture
from scripts.generators.textures import blur, clouds, noise, ramp


def draw(dice: Dice) -> Picture:
    return dice.pick({fluorescent: 7, coloured: 2, empty: 1})(dice)


def _field(dice: Dice, large: float) -> tuple[Size, float]:
    """The picture's size and the typical diameter, which is large with the given chance."""
    if dice.chance(large):
        diameter = dice.log(60, 180)
        return (448, 448) if diameter > 90 else (384, 384), diameter
    diameter = dice.log(14, 45)
    return (320, 320) if diameter > 28 else (256, 256), diameter


def _arrange(dice: Dice, size: Size, diameter: float) -> tuple[Scene, Field]:
    """Nuclei, and a map of those in mitosis."""
    layout = dice.pick({"sparse": 3, "clumped": 3, "confluent": 2, "tissue": 2})
    cover = {"sparse": dice.log(0.01, 0.2), "clumped": dice.uniform(0.08, 0.4)}.get(layout, dice.uniform(0.3, 0.65))
    canvas = Canvas(size, dice.uniform(0, 0.08 if layout == "sparse" else 0.28), stacked=dice.chance(0.3))
    population = chromatin.Population(dice, diameter)
    if diameter > 55:
        cover = min(max(cover, 0.08), 0.35)
    if dice.chance(0.35):
        canvas.scatter(dice, population.mitotic_shape, cover * dice.log(0.05, 0.8), most=8)
    dividing = len(canvas.centres)
    if dice.chance(0.2):
        factor = dice.uniform(1.7, 3)
        other = chromatin.Population(dice, diameter * factor if diameter < 28 else diameter / factor)
        canvas.scatter(dice, other.shape, cover * 0.4, most=30)
    allowed = layouts.patches(dice, size, 1.5 * diameter, dice.uniform(0.5, 0.85)) if layout == "tissue" else None
    clumping = dice.uniform(0.6, 0.95) if layout == "clumped" else 0.15
    most = int(1.4 * cover * canvas.labels.size / (0.7 * diameter**2)) + 2
    canvas.scatter(dice, population.shape, cover, clumping, allowed, min(most, 260))
    scene = canvas.scene()
    return scene, scene.mask * (scene.labels <= dividing)


def _fluorophore(dice: Dice, scene: Scene, mitotic: Field, diameter: float) -> tuple[str, Field]:
    kind = dice.pick({"dna": 8, "rings": 1, "foci": 1})
    light = (chromatin.envelope if kind == "rings" else chromatin.stain)(dice, scene, diameter)
    if kind == "foci":
        radius = max(0.8, diameter * dice.log(0.015, 0.05))
        light += dice.log(2, 12) * chromatin.inclusions(dice, scene, diameter, dice.log(3, 30), radius) * scene.mask
    if mitotic.any():
        light += mitotic * (chromatin.chromosomes(dice, scene, diameter) - light)
    light *= 1 - dice.sometimes(0.7, 0.1, 0.5) * scene.rim(dice.uniform(0.8, 1.8))
    light *= scene.vary(dice, dice.uniform(0.05, 0.45), through=dice.uniform(0.2, 0.9))
    if dice.chance(0.17):
        kind = f"{kind}-unequal"
        light *= 1 + dice.log(3, 19) * scene.some(dice, dice.uniform(0.1, 0.6))
    return kind, light


def _ground(dice: Dice, scene: Scene, diameter: float) -> Field:
    """All that glows and is no nucleus, beside nuclei of brightness one."""
    size = scene.size
    ground = np.full(size, dice.log(0.01, 0.5), np.float32)
    if dice.chance(0.35):  # cytoplasm
        reach = diameter * dice.uniform(0.2, 0.9) * np.exp(0.35 * noise(dice, size, diameter / 2))
        body = ramp(1 - scene.depth * (1 - scene.mask) / reach, 0, dice.uniform(0.2, 1))
        ground += dice.log(0.06, 0.4) * body * np.exp(dice.uniform(0.1, 0.35) * clouds(dice, size, dice.log(0.8, 3)))
    if dice.chance(0.3):  # autofluorescence
        ground += dice.log(0.03, 0.2) * np.exp(0.45 * clouds(dice, size, dice.log(1, diameter)))
    if dice.chance(0.1):
        ground += dice.log(0.08, 0.35) * textures.fibres(dice, size, dice.whole(5, 200), 3 * diameter, 2)
    if dice.chance(0.3):
        ground += dice.log(0.3, 3) * optics.dust(dice, size)
    if dice.chance(0.12):  # a speckled ground
        weight = ramp(noise(dice, size, diameter / 2), -1.5, 1)
        radius = dice.uniform(0.5, 0.9 + min(diameter, 60) / 35)
        ground += dice.log(0.2, 0.8) * textures.spots(dice, weight, dice.log(1000, 8000), radius)
    return ground


def fluorescent(dice: Dice) -> Picture:
    size, diameter = _field(dice, large=0.18)
    scene, mitotic = _arrange(dice, size, diameter)
    kind, light = _fluorophore(dice, scene, mitotic, diameter)
    unequal = "unequal" in kind  # The glow of bright nuclei must not drown the dim ones.
    light += _ground(dice, scene, diameter)
    if not unequal and dice.chance(0.3):  # Some nuclei lie above or below the plane of focus.
        away = ramp(blur(scene.some(dice, 0.3), diameter / 5), 0.05, 0.3)
        light += away * (blur(light, min(diameter, 70) * dice.uniform(0.05, 0.11)) - light)
    light = blur(light, dice.uniform(0.6, 1.1)) if unequal else optics.focus(dice, light, min(diameter, 70))
    if not unequal and dice.chance(0.55):
        light = optics.haze(dice, light, diameter)
    light *= optics.lighting(dice, size, dice.sometimes(0.5, 0.1, 1.2))
    photons = dice.log(1.5, 15) if dice.chance(0.2) and not unequal else dice.log(20, 2000)
    image = camera.digitise(dice, camera.count_photons(dice, light, photons), deep=unequal)
    return Picture(kind, image, layouts.tidy(scene.labels))


def _stroma(dice: Dice, scene: Scene, diameter: float) -> Field:
    """Cytoplasm and collagen, with clefts and lumina away from the nuclei."""
    size = scene.size
    stroma = np.exp(dice.uniform(0.12, 0.35) * clouds(dice, size, dice.log(0.8, 2.5)) + 0.2 * noise(dice, size, 20))
    if dice.chance(0.65):
        collagen = textures.fibres(dice, size, dice.whole(100, 500), dice.uniform(30, 120), dice.whole(1, 3))
        stroma *= 0.55 + dice.uniform(0.5, 1.3) * collagen
    clefts = ramp(clouds(dice, size, diameter * dice.log(0.12, 0.7)) - dice.uniform(0, 1.5), 0, dice.uniform(0.1, 0.8))
    stroma *= 1 - 0.95 * clefts * ramp(scene.depth, 0, dice.log(1, diameter / 2))
    if dice.chance(0.25):  # Fixation leaves a pale gap around nuclei.
        stroma *= 1 - 0.8 * scene.rim(diameter * dice.uniform(0.1, 0.25))
    return stroma * (1 - dice.uniform(0.3, 0.8) * scene.mask)


def _red_cells(dice: Dice, scene: Scene, diameter: float) -> Field:
    canvas = Canvas(scene.size, 0.2, stacked=True)
    radius = diameter * dice.uniform(0.25, 0.4)

    def disc() -> Field:
        return shapes.oval(dice, shapes.frame(dice, 1.6 * radius), radius, dice.uniform(1, 1.8), 0.1)

    canvas.scatter(dice, disc, dice.log(0.01, 0.12), 0.85, scene.labels == 0, most=60)
    return canvas.scene().vary(dice, 0.2, through=0.4) * (1 - 0.4 * ramp(canvas.depth, 0.5, 0.9)) * (1 - scene.mask)


def coloured(dice: Dice) -> Picture:
    size, diameter = _field(dice, large=0.07)
    scene, mitotic = _arrange(dice, size, diameter)
    kind = dice.pick({"he": 6, "dab": 2.5, "giemsa": 1.5})
    dna = chromatin.stain(dice, scene, diameter) * np.exp(dice.uniform(0.05, 0.25) * noise(dice, size, 1.2))
    if dice.chance(0.6):  # Vesicular nuclei are pale, with a dark envelope and nucleoli.
        open_chromatin = 0.35 * dna + 0.45 * chromatin.envelope(dice, scene, diameter)
        open_chromatin += chromatin.inclusions(dice, scene, diameter, 3, diameter * dice.uniform(0.04, 0.07))
        dna += scene.some(dice, dice.uniform(0.3, 1)) * (open_chromatin - dna)
    dna += mitotic * (chromatin.chromosomes(dice, scene, diameter) - dna)
    strength = dice.log(0.3, 1.8)
    dna *= strength * scene.vary(dice, dice.uniform(0.1, 0.35), through=0.5)
    stroma = _stroma(dice, scene, diameter)
    cytoplasm = scene.rim(diameter * dice.uniform(0.25, 0.8)) * (1 - scene.mask) * stroma
    blue = strength * (dice.uniform(0.02, 0.18) * stroma + dice.sometimes(0.6, 0.05, 0.25) * cytoplasm)
    if kind == "he":
        counterstain = dice.pick({EOSIN: 4, (0.1, 0.8, 0.6): 2, SAFFRON: 1})
        eosin = stroma + dice.sometimes(0.4, 0.3, 1) * (1 - stroma)  # Dense cytoplasm is nearly even.
        stains = [(dna + blue, HAEMATOXYLIN), (eosin * dice.log(0.15, 1.2), counterstain)]
    elif kind == "dab":
        positive = scene.some(dice, dice.sometimes(0.75, 0.1, 0.9))
        brown = dna * positive * dice.uniform(1, 2.2) + dice.log(0.03, 0.6) * cytoplasm + 0.05 * stroma
        stains = [((dna * (1 - 0.7 * positive) + blue) * 0.8, (0.8, 0.7, 0.32)), (brown, DAB)]
    else:
        body = ramp(-scene.depth * (1 - scene.mask) / diameter + 0.08 * noise(dice, size, diameter / 3), -0.3, -0.25)
        stains = [(1.3 * dna, AZURE), (body * (0.7 + 0.3 * stroma) * strength * dice.uniform(0.1, 0.4), (1, 0.7, 0.2))]
    if kind != "dab" and dice.chance(0.45):
        redness = dice.uniform(0.5, 1.3) if kind == "he" else dice.uniform(0.2, 0.45)
        stains.append((_red_cells(dice, scene, diameter) * redness, BLOOD))
    sigma = dice.uniform(0.6, 1 + min(diameter, 50) / 30)
    colour = optics.transmit(dice, [(blur(amount, sigma), absorbance) for amount, absorbance in stains])
    colour *= optics.lighting(dice, size, dice.sometimes(0.3, 0.05, 0.3))[..., None]
    return Picture(kind, camera.photograph(dice, colour), layouts.tidy(scene.labels), "YXS")


def empty(dice: Dice) -> Picture:
    size = (256, 256)
    scene = Scene(np.zeros(size, np.uint16))
    if dice.chance(0.85):
        return Picture("empty", camera.blank(dice, size), scene.labels)
    eosin = blur(_stroma(dice, scene, 25), 1) * dice.sometimes(0.6, 0.1, 0.9)
    colour = optics.transmit(dice, [(eosin, EOSIN), (0.3 * optics.dust(dice, size), (1, 1, 1))])
    return Picture("empty", camera.photograph(dice, colour), scene.labels, "YXS")
