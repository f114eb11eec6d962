"""Cells as they lie on the slide, before any stain or optics."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from scripts.generators import layouts, rods, shapes, sheets, textures
from scripts.generators.dice import Dice, Field, Mask, Size
from scripts.generators.layouts import Canvas, Scene
from scripts.generators.textures import blur, noise, ramp


class Specimen:
    """Cells with their nuclei and their height.

    `nucleus` is the nuclei's diameter as a share of the cells', or zero where there are none. `flatness` runs from a
    ball to a cell that is thin but for its middle. The first `rounded` cells have let go of the glass, and are balls.
    """

    def __init__(
        self, dice: Dice, cells: Scene, diameter: float, nucleus: float = 0, flatness: float = 0, rounded: int = 0
    ) -> None:
        self.cells, self.diameter, self.size, self.flatness = cells, diameter, cells.size, flatness
        self.nucleus_diameter = max(nucleus * diameter, 5)
        self.rounded: Field = cells.mask * (cells.labels <= rounded)
        self.areas = np.bincount(cells.labels.ravel(), minlength=cells.count + 1) + 1
        self.frame, elongation = self._own_frames()
        self.from_nucleus = self._from_nucleus(dice, nucleus or 0.4, elongation)  # in nuclear radii
        within = (self.from_nucleus < 1) & (cells.depth > 1) & (nucleus > 0)
        self.nuclei = Scene(cells.labels * (within & self._hold_a_nucleus(dice)[cells.labels]))
        self.dome: Field = np.sqrt(cells.centrality * (2 - cells.centrality))
        hill = np.exp(-(np.minimum(self.from_nucleus / dice.uniform(1.3, 2.2), 5) ** 2))
        flat = (
            dice.uniform(0.15, 0.5) * cells.mask + 0.3 * cells.centrality + 0.6 * hill * ramp(cells.centrality, 0, 0.4)
        )
        self.height: Field = self.dome + flatness * (1 - self.rounded) * (flat - self.dome)

    def _means(self, field: Field, weight: Field) -> Field:
        labels, count = self.cells.labels.ravel(), self.cells.count + 1
        return np.bincount(labels, (field * weight).ravel(), count) / (
            np.bincount(labels, weight.ravel(), count) + 1e-9
        )

    def _own_frames(self) -> tuple[tuple[Field, Field], Field]:
        """Each pixel's place along and across its cell, from the thickest part; and each cell's elongation."""
        labels, core = self.cells.labels, self.cells.centrality**8
        y, x = (axis - self._means(axis, core).astype(np.float32)[labels] for axis in np.indices(self.size, np.float32))
        yy, xx, xy = (self._means(product, self.cells.centrality) for product in (y * y, x * x, x * y))
        angle = (0.5 * np.arctan2(2 * xy, xx - yy)).astype(np.float32)
        excess = np.hypot(2 * xy, xx - yy) / (xx + yy + 1e-6)
        cos, sin = np.cos(angle)[labels], np.sin(angle)[labels]
        return (cos * x + sin * y, cos * y - sin * x), np.sqrt((1 + excess) / (1.01 - excess))

    def _from_nucleus(self, dice: Dice, share: float, elongation: Field) -> Field:
        labels, count = self.cells.labels, self.cells.count + 1
        room = self._means(self.cells.depth, self.cells.centrality**8) * 1.1 + 1
        radius = share * np.sqrt(self.diameter / 2 * np.sqrt(self.areas / np.pi)) * dice.rng.lognormal(0, 0.1, count)
        stretch = (np.minimum(elongation, 4) ** 0.4 * dice.rng.uniform(1, 1.3, count)) ** 0.5
        short = np.minimum(radius / stretch, 0.85 * room)
        long = np.minimum(radius * stretch, 2.2 * short)
        shift = (room - short) * dice.uniform(0.1, 0.7) * dice.rng.normal(0, 1, (2, count)).clip(-1.5, 1.5)
        twins = dice.rng.random(count) < dice.sometimes(0.3, 0.01, 0.06)
        table = np.array([*shift, long * (1 - 0.35 * twins), short, 0.65 * long * twins], np.float32)
        shift_along, shift_across, long_axis, short_axis, parting = table[:, labels]
        along, across = self.frame
        distance = np.hypot((np.abs(along - shift_along) - parting) / long_axis, (across - shift_across) / short_axis)
        uneven: Field = distance * np.exp(dice.uniform(0.02, 0.1) * noise(dice, self.size, share * self.diameter / 4))
        return uneven

    def _hold_a_nucleus(self, dice: Dice) -> Mask:
        """For each cell, whether its nucleus is in view: not in a sliver, nor where a section misses it."""
        labels = self.cells.labels
        cut = np.zeros(len(self.areas), bool)
        cut[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
        missed = dice.rng.random(len(cut)) < dice.sometimes(0.25, 0.02, 0.2)
        held: Mask = ~missed & (self.areas > np.where(cut, 0.35, 0.08) * self.diameter**2)
        return held

    def streaks(self, dice: Dice, radial: bool) -> Field:
        """Noise that is drawn out along each cell, or away from its nucleus, as the cytoskeleton is."""
        side = 128
        along, across = self.frame
        if radial:
            along, across = np.hypot(along, across), np.arctan2(across, along) * self.diameter * dice.uniform(0.5, 1)
        across = across + self.diameter / 30 * noise(dice, self.size, self.diameter / 4) + 37 * self.cells.labels
        places = [along / dice.uniform(6, 16) + 11 * self.cells.labels, across / dice.uniform(0.5, 1.1)]
        streaks: Field = ndimage.map_coordinates(noise(dice, (side, side), 1), np.mod(places, side - 1), order=1)
        return streaks


def _scatter(
    dice: Dice, canvas: Canvas, make: Callable[[], Field], diameter: float, cover: float, clumping: float
) -> Scene:
    most = int(1.5 * cover * canvas.labels.size / (0.7 * diameter**2)) + 2
    canvas.scatter(dice, make, cover, clumping, most=min(most, 220))
    labels = layouts.without_crumbs(canvas.labels, 0.15 if canvas.stacked else 0.5)
    return Scene(labels, hidden=canvas.hidden * (labels > 0))


def _balls(dice: Dice, diameter: float, spread: float, elongation: float, blebbing: float = 0) -> Callable[[], Field]:
    roughness = dice.log(0.01, 0.09)

    def ball() -> Field:
        radius, aspect = diameter / 2 * dice.spread(spread), 1 + elongation * dice.uniform() ** 2
        axes = shapes.frame(dice, radius * (aspect**0.5 + 0.25))
        if dice.chance(blebbing):
            return shapes.crenated(dice, axes, radius)
        return shapes.oval(dice, axes, radius, aspect, roughness)

    return ball


def suspended(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Round cells, alone, in clumps or packed."""
    canvas = Canvas(size, dice.uniform(0.03, 0.35), stacked=dice.chance(0.25))
    make = _balls(dice, diameter, dice.uniform(0.05, 0.28), dice.log(0.1, 0.9), dice.sometimes(0.3, 0.05, 0.5))
    cells = _scatter(dice, canvas, make, diameter, dice.uniform(0.06, 0.8), dice.uniform(0, 0.95))
    return Specimen(dice, cells, diameter, dice.uniform(0.42, 0.8), dice.uniform(0, 0.7))


def adherent(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Cells on glass: like fried eggs, polygonal, spindle-shaped, stellate, or with the long processes of neurons."""
    forms = {  # aspect, corners, slack and processes, as in `shapes.spread`
        "egg": (1.5, (6, 10), 0.12, 0.0),
        "polygon": (2.2, (4, 7), 0.55, 0.0),
        "spindle": (dice.uniform(4, 10), (4, 4), 0.6, dice.sometimes(0.5, 0.2, 1)),
        "star": (2.5, (3, 6), 0.85, dice.uniform(0.2, 1)),
        "neuron": (1.8, (3, 5), 0.6, dice.uniform(1.2, 3)),
    }
    weights = {form: dice.uniform() ** 4 * (0.5 if form == "neuron" else 1) for form in forms}
    heading, disorder, spread = dice.uniform(0, np.pi), dice.pick({0.3: 1, 3.0: 3}), dice.uniform(0.1, 0.42)

    def cell() -> Field:
        aspect, corners, slack, processes = forms[dice.pick(weights)]
        radius, angle = 0.47 * diameter * dice.spread(spread), heading + dice.uniform(-disorder, disorder)
        return shapes.spread(
            dice, radius, aspect ** dice.uniform(0.4, 1), angle, dice.whole(*corners), slack, processes
        )

    canvas = Canvas(size, dice.uniform(0.05, 0.38), stacked=dice.chance(0.3))
    cover = dice.uniform(0.08, 0.45) if dice.chance(0.6) else dice.uniform(0.45, 0.8)
    if dice.chance(0.55):
        balls = _balls(dice, max(diameter * dice.uniform(0.45, 0.7), 10), 0.15, 0.3, 0.15)
        canvas.scatter(dice, balls, cover * dice.log(0.01, 0.4), 0.5, most=60)
    rounded = len(canvas.centres)
    cells = _scatter(dice, canvas, cell, diameter, cover, dice.uniform(0, 0.8))
    return Specimen(dice, cells, diameter, dice.uniform(0.25, 0.62), dice.uniform(0.6, 1), rounded)


def epithelium(dice: Dice, size: Size, diameter: float) -> Specimen:
    """A confluent sheet, or colonies with a free edge."""
    allowed = layouts.patches(dice, size, diameter * dice.uniform(0.7, 2.5), dice.uniform(0.15, 0.8))
    labels = sheets.mosaic(dice, size, diameter, dice.log(0.008, 0.06), allowed if dice.chance(0.6) else None)
    if dice.chance(0.3):
        labels = sheets.loosen(dice, labels, diameter, dice.uniform(0, 0.8))
    above = Canvas(size, 0.15)  # small round cells that lie on the sheet, or beside it
    if dice.chance(0.5):
        balls = _balls(dice, max(diameter * dice.uniform(0.35, 0.8), 9), 0.15, 0.3)
        above.scatter(dice, balls, dice.log(0.008, 0.16), dice.uniform(0.2, 0.95), most=80)
    rounded = len(above.centres)
    labels = layouts.without_crumbs(np.where(above.labels > 0, above.labels, (labels + rounded) * (labels > 0)), 0.3)
    return Specimen(dice, Scene(labels), diameter, dice.uniform(0.3, 0.78), dice.uniform(0.3, 1), rounded)


def plant(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Walled cells: in files, as parenchyma with air between, or as the jigsaw of a leaf's skin."""
    form = dice.pick({"files": 4, "parenchyma": 4, "jigsaw": 2})
    if form == "files":
        labels = sheets.bricks(dice, size, diameter)
    else:
        labels = sheets.mosaic(dice, size, diameter, dice.uniform(0.06, 0.13) if form == "jigsaw" else 0.006)
    if dice.chance(0.4):  # The organ ends.
        inside = layouts.patches(dice, size, size[0] / 3, dice.uniform(0.45, 0.85))
        labels = labels * (np.bincount(labels.ravel(), inside.ravel() - 0.5) > 0)[labels]
    if form != "jigsaw" and dice.chance(0.4):
        labels = sheets.loosen(dice, labels, diameter, dice.uniform(0, 1))
    return Specimen(dice, Scene(labels), diameter, dice.uniform(0.2, 0.45), 1)


def muscle(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Fibres in cross-section, with connective tissue between. Their nuclei lie at the edge."""
    allowed = textures.ridges(dice, size, 3 * diameter) < dice.uniform(0.75, 1.3)
    labels = sheets.mosaic(dice, size, diameter, dice.log(0.005, 0.02), allowed)
    cells = Scene(sheets.loosen(dice, labels, diameter, diameter * dice.log(0.015, 0.1)))
    specimen = Specimen(dice, cells, diameter, 0, 1)
    specimen.height = cells.mask
    specks = textures.spots(dice, cells.rim(1.5), 15 * labels.size / diameter**2, max(1.3, diameter / 22))
    specimen.nuclei = Scene((specks > 0.4).astype(np.int32))
    return specimen


def somata(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Cell bodies in a section of tissue, with a nucleus that nearly fills them."""
    heading, disorder, aspect = dice.uniform(0, np.pi), dice.pick({0.3: 1, 3.0: 1}), dice.uniform(1.2, 2.5)
    slack = dice.uniform(0, 0.4)

    def soma() -> Field:
        radius, angle = 0.47 * diameter * dice.spread(0.18), heading + dice.uniform(-disorder, disorder)
        return shapes.spread(dice, radius, dice.uniform(1, aspect), angle, dice.whole(4, 7), slack, 0)

    cells = _scatter(dice, Canvas(size, 0.2), soma, diameter, dice.log(0.06, 0.75), dice.uniform(0, 0.5))
    return Specimen(dice, cells, diameter, dice.uniform(0.5, 0.72), 0.2)


def yeast(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Budding yeast. A bud is a cell of its own."""
    canvas = Canvas(size, dice.uniform(0.05, 0.16))
    elongation, budding = dice.uniform(0.15, 0.7), dice.uniform(0.1, 0.7)

    def cell() -> Field:
        radius = diameter / 2 * (dice.uniform(0.35, 0.75) if dice.chance(budding / 2) else dice.spread(0.12))
        return shapes.oval(dice, shapes.frame(dice, 1.45 * radius), radius, 1 + elongation * dice.uniform(), 0.015)

    cover = dice.log(0.05, 0.75)
    canvas.scatter(
        dice, cell, cover, dice.uniform(0.6, 0.98), most=int(3 * cover * canvas.labels.size / diameter**2) + 2
    )
    for mother in list(canvas.centres):
        if dice.chance(budding):
            radius, bearing = diameter * dice.uniform(0.14, 0.33), dice.uniform(0, 2 * np.pi)
            bud = shapes.ellipse(shapes.frame(dice, 1.2 * radius), radius, 1.15)
            for distance in np.linspace(0.35 * diameter, 0.7 * diameter, 5) + radius:  # outwards, until it fits
                if canvas.place(bud, mother + distance * np.array([np.sin(bearing), np.cos(bearing)])):
                    break
    specimen = Specimen(dice, canvas.scene(), diameter, dice.uniform(0.3, 0.42))
    specimen.height *= dice.uniform(1, 2.2)  # Walled cells refract strongly.
    return specimen


def bacteria(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Rods and cocci. Here `diameter` is the width."""
    form = dice.pick({"crowded": 6, "loose": 2, "chains": 1.5, "filaments": 1})
    aspect = dice.uniform(1.05, 1.4) if dice.chance(0.13) and diameter > 5 else dice.log(2.2, 6.5)
    if form in ("chains", "filaments"):
        paths = rods.chains(dice, size, diameter, aspect if form == "chains" else dice.uniform(7, 18))
    else:
        paths = rods.colony(dice, size, diameter, aspect, form == "crowded")
    return Specimen(dice, Scene(rods.thicken(dice, size, paths, diameter)), diameter)


def smear(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Red blood cells, among which the `rounded` ones are white cells."""
    canvas = Canvas(size, dice.uniform(0.05, 0.35), stacked=dice.chance(0.7))
    if dice.chance(0.5):
        canvas.scatter(dice, _balls(dice, 1.5 * diameter, 0.15, 0.3), dice.log(0.005, 0.06), most=5)
    white = len(canvas.centres)
    make = _balls(dice, diameter, dice.uniform(0.04, 0.12), dice.log(0.15, 1), dice.sometimes(0.5, 0.03, 0.6))
    cells = _scatter(dice, canvas, make, diameter, dice.uniform(0.12, 0.7), dice.uniform(0, 0.7))
    specimen = Specimen(dice, cells, diameter, 0.8, 0, white)
    lobes = noise(dice, size, diameter / 6) > dice.uniform(-2, -0.2)
    specimen.nuclei = Scene(specimen.nuclei.labels * (lobes & (specimen.rounded > 0)))
    pallor = dice.uniform(0, 0.8) * np.minimum(cells.vary(dice, 0.3), 1.2) * (1 - specimen.rounded)
    dimple = ramp(blur(cells.centrality, diameter / 20), dice.uniform(0.3, 0.6), 0.85)
    specimen.height = specimen.dome ** dice.uniform(0.1, 0.6) * (1 - pallor * dimple)
    return specimen


def grains(dice: Dice, size: Size, diameter: float) -> Specimen:
    """Things that are no cells: seeds, stones, beads, droplets and vesicles."""
    spread = dice.uniform(0.05, 0.4)
    ball = _balls(dice, diameter, spread, dice.log(0.03, 2))

    def stone() -> Field:
        radius = diameter / 2 * dice.spread(spread)
        return shapes.spread(dice, radius, dice.uniform(1, 2), dice.uniform(0, np.pi), dice.whole(4, 7), 0, 0)

    canvas = Canvas(size, dice.pick({0.03: 1, 0.2: 1, 0.5: 1}), stacked=True)
    make = stone if dice.chance(0.25) else ball
    return Specimen(
        dice, _scatter(dice, canvas, make, diameter, dice.uniform(0.15, 0.95), dice.uniform(0, 0.6)), diameter
    )
