"""Pictures of whole cells: a kind of specimen, in one of the contrasts that suit it.

A picture is grey, in colour, or has the cells in its first channel and the nuclei in its second.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scripts.generators import camera, fluorescence, histology, layouts, specimens, unstained
from scripts.generators.dice import Dice, Size
from scripts.generators.layouts import Scene
from scripts.generators.picture import Picture
from scripts.generators.specimens import Specimen

FLUORESCENT = {
    "cytoplasm": fluorescence.cytoplasm,
    "cortex": fluorescence.cortex,
    "membrane": fluorescence.membrane,
    "multiplexed": fluorescence.multiplexed,
    "neuropil": fluorescence.neuropil,
    "filled": fluorescence.filled,
}
UNSTAINED = {
    "phase": unstained.phase,
    "dic": unstained.dic,
    "brightfield": unstained.brightfield,
    "walls": unstained.walls,
    "electrons": unstained.electrons,
    "lit": unstained.lit,
}
COLOURED = {
    "cytology": histology.cytology,
    "immunostain": histology.immunostain,
    "blood": histology.blood,
    "botany": histology.botany,
    "photograph": histology.photograph,
}


class Subject(NamedTuple):
    make: Callable[[Dice, Size, float], Specimen]
    weight: float
    nuclear: float  # the chance that a fluorescent picture has a nuclear channel
    contrasts: dict[str, float]


SUBJECTS = [
    Subject(
        specimens.adherent,
        29,
        0.8,
        {"cytoplasm": 6, "cortex": 5, "phase": 4.5, "dic": 1.2, "brightfield": 1, "cytology": 0.7},
    ),
    Subject(
        specimens.epithelium,
        22,
        0.8,
        {
            "cortex": 5,
            "membrane": 4,
            "cytoplasm": 3,
            "multiplexed": 3,
            "phase": 2,
            "dic": 0.5,
            "brightfield": 0.4,
            "electrons": 0.7,
            "cytology": 0.7,
            "immunostain": 0.7,
        },
    ),
    Subject(
        specimens.suspended,
        14,
        0.85,
        {
            "cortex": 4,
            "cytoplasm": 3,
            "membrane": 1.5,
            "multiplexed": 2,
            "phase": 2,
            "dic": 1.2,
            "brightfield": 2,
            "cytology": 1,
            "electrons": 0.4,
        },
    ),
    Subject(
        specimens.bacteria,
        11,
        0,
        {"phase": 5, "filled": 3, "membrane": 1, "brightfield": 1.7, "dic": 0.6, "cytology": 0.4},
    ),
    Subject(specimens.plant, 5, 0.3, {"membrane": 5, "walls": 2, "botany": 3}),
    Subject(specimens.somata, 5, 0.55, {"neuropil": 6, "cytoplasm": 4, "multiplexed": 1, "cytology": 1}),
    Subject(specimens.yeast, 4, 0.4, {"brightfield": 4, "phase": 2.5, "dic": 2, "cytoplasm": 1, "membrane": 0.7}),
    Subject(specimens.smear, 4, 0, {"blood": 8, "brightfield": 1, "dic": 0.5, "phase": 0.5}),
    Subject(specimens.grains, 4, 0, {"lit": 4, "photograph": 2, "walls": 1.5, "electrons": 2, "filled": 0.7}),
    Subject(specimens.muscle, 2, 0.5, {"membrane": 4, "cytology": 4, "filled": 1.5}),
]
EMPTY = 0.02
LARGE = 0.11


def _field(dice: Dice, subject: Subject) -> tuple[Size, float]:
    """The picture's size, and the typical diameter of a cell, or the width of a rod."""
    if subject.make is specimens.bacteria:
        width = dice.uniform(3, 9) if dice.chance(0.65) else dice.uniform(9, 14)
        return (192, 192) if width < 6 else (256, 256), width
    if dice.chance(LARGE):
        diameter = dice.log(55, 150)
        return (448, 448) if diameter > 80 else (384, 384), diameter
    diameter = dice.uniform(18 if subject.make is specimens.adherent else 16, 50)
    return (320, 320) if diameter > 38 else (256, 256), diameter


def _empty(dice: Dice) -> Picture:
    nothing = Specimen(dice, Scene(np.zeros((256, 256), np.uint16)), 30)
    if dice.chance(0.5):
        light = dice.pick({unstained.phase: 2, unstained.dic: 1, unstained.brightfield: 1})(dice, nothing)
        return Picture("empty", unstained.record(dice, nothing, light), nothing.cells.labels)
    channels = [camera.blank(dice, nothing.size).astype(np.uint16) for _ in range(2)]
    if dice.chance(0.5):
        return Picture("empty", channels[0], nothing.cells.labels)
    return Picture("empty", np.stack(channels), nothing.cells.labels, "CYX")


def draw(dice: Dice) -> Picture:
    if dice.chance(EMPTY):
        return _empty(dice)
    subject = SUBJECTS[dice.pick({index: subject.weight for index, subject in enumerate(SUBJECTS)})]
    return depict(dice, subject, dice.pick(subject.contrasts))


def depict(dice: Dice, subject: Subject, contrast: str) -> Picture:
    specimen = subject.make(dice, *_field(dice, subject))
    kind, labels = f"{subject.make.__name__}-{contrast}", layouts.tidy(specimen.cells.labels)
    if contrast in COLOURED:
        return Picture(kind, histology.record(dice, specimen, COLOURED[contrast](dice, specimen)), labels, "YXS")
    if contrast in FLUORESCENT:
        image, nuclear = fluorescence.record(dice, specimen, FLUORESCENT[contrast](dice, specimen)), subject.nuclear
    else:
        image = unstained.record(dice, specimen, UNSTAINED[contrast](dice, specimen))
        nuclear = 0 if contrast == "electrons" else subject.nuclear / 3
    if not dice.chance(nuclear):
        return Picture(kind, image, labels)
    dna = fluorescence.dna(dice, specimen)
    if subject.make is specimens.somata and dice.chance(0.6):
        dna += fluorescence.bystanders(dice, specimen)
    return Picture(kind, np.stack([image, fluorescence.record(dice, specimen, dna, cluttered=False)]), labels, "CYX")
