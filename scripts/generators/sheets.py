"""Cells that tile the plane, as in an epithelium or a plant."""

import numpy as np

from scripts.generators import layouts, textures
from scripts.generators.dice import Dice, Field, Labels, Mask, Size
from scripts.generators.layouts import Scene


def _warped_grid(dice: Dice, size: Size, diameter: float, wiggle: float) -> tuple[Field, Field]:
    """Coordinates that bend whole rows of cells, and by `wiggle` diameters each wall."""
    bend, grain = dice.uniform(0.02, 0.25), diameter * dice.uniform(0.12, 0.3)
    y, x = (
        axis
        + diameter * (bend * textures.noise(dice, size, 1.5 * diameter) + wiggle * textures.noise(dice, size, grain))
        for axis in np.indices(size, np.float32)
    )
    return y, x


def mosaic(dice: Dice, size: Size, diameter: float, wiggle: float, allowed: Mask | None = None) -> Labels:
    """Cells that have grown from seeds of many sizes until they met. Seeds fall only where it is `allowed`."""
    y, x = _warped_grid(dice, size, diameter, wiggle)
    stretch = dice.pick({1.0: 6, 1.4: 3, 2.2: 1.2, 4.0: 0.5}) ** 0.5
    heading = np.exp(1j * dice.uniform(0, np.pi))
    plane = (x + 1j * y) * np.complex64(heading)
    plane = plane.real / stretch + 1j * plane.imag * stretch  # Cells are round in this plane.
    labels, best = np.zeros(size, np.int32), np.full(size, np.inf, np.float32)
    oblong, straight, reach = dice.sometimes(0.6, 0.05, 0.35), dice.chance(0.5), dice.uniform(1.35, 1.8)
    reaches = reach * (1 - dice.uniform(0, 0.12) * np.abs(textures.noise(dice, size, diameter / 7)))  # a ragged edge
    for number, (row, column, radius) in enumerate(_seeds(dice, plane, diameter, allowed), 1):
        half = int(radius * reach * stretch * (1.15 + oblong / 2))
        window = np.s_[max(row - half, 0) : row + half, max(column - half, 0) : column + half]
        offset = (plane[window] - plane[row, column]) * np.complex64(np.exp(1j * dice.uniform(0, np.pi)))
        aspect = 1 + oblong * dice.uniform()
        distance = np.hypot(offset.real / aspect, offset.imag * aspect)
        cost = distance**2 - radius**2 if straight else distance - radius
        won = (cost < best[window]) & (distance < reaches[window] * radius)
        labels[window][won], best[window][won] = number, cost[won]
    return layouts.without_crumbs(labels, 0.5)


def _seeds(dice: Dice, plane: Field, diameter: float, allowed: Mask | None) -> list[tuple[int, int, float]]:
    """The row, column and radius of discs that hardly overlap."""
    count = int(9 * plane.size / diameter**2) + 4
    rows, columns = (dice.rng.integers(0, n, count) for n in plane.shape)
    zones = dice.sometimes(0.5, 0.05, 0.25) * textures.noise(dice, plane.shape, 2.5 * diameter)[rows, columns]
    radii = 0.5 * diameter * np.exp(zones + dice.uniform(0.05, 0.3) * dice.rng.normal(0.3, 1, count).clip(-2, 2))
    points, spacing = plane[rows, columns], dice.uniform(0.66, 0.8)
    free = np.ones(count, bool) if allowed is None else allowed[rows, columns]
    seeds = []
    for index in range(count):
        if free[index]:
            seeds.append((int(rows[index]), int(columns[index]), float(radii[index])))
            free &= np.abs(points - points[index]) > spacing * (radii + radii[index])
    return seeds


def bricks(dice: Dice, size: Size, diameter: float) -> Labels:
    """Files of cells, as in a root or an onion's skin. They run straight, or in rings about a point."""
    y, x = _warped_grid(dice, size, diameter, dice.uniform(0.005, 0.025))
    plane = (x - size[1] * dice.uniform() + 1j * (y - size[0] * dice.uniform())) * np.exp(1j * dice.uniform(0, np.pi))
    aspect, rings = dice.log(0.5, 5), dice.chance(0.25)
    across = np.abs(plane) if rings else plane.imag - plane.imag.min()
    most = int(8 * max(size) / diameter) + 8
    borders = np.cumsum(diameter / aspect**0.5 * dice.rng.lognormal(-0.1, 0.2, most))
    file = np.searchsorted(borders[:-1], across)
    along = (np.angle(plane) + np.pi) * borders[file] if rings else plane.real - plane.real.min()
    lengths = dice.rng.lognormal(0, 0.25, (most, 1)) * dice.rng.lognormal(-0.1, 0.25, (most, most))
    cuts = np.cumsum(diameter * aspect**0.5 * lengths, axis=1)
    start = np.cumsum(cuts[:, -1]) - cuts[:, -1]  # All files are laid end to end, to be searched at once.
    return layouts.tidy(1 + np.searchsorted((cuts + start[:, None]).ravel(), along + start[file] + cuts[file, 0] / 3))


def loosen(dice: Dice, labels: Labels, diameter: float, gap: float) -> Labels:
    """Round the cells' corners, and open clefts of about `gap` pixels between them."""
    sigma = diameter * dice.uniform(0.04, 0.1)
    scene = Scene(labels)
    crowding = textures.blur(scene.outlines.astype(np.float32), sigma) * sigma * np.sqrt(np.pi / 2)  # 1 on a wall
    clefts = 0.5 * gap * np.exp(0.5 * textures.noise(dice, labels.shape, diameter))
    kept = scene.depth > clefts + 4 * sigma * np.maximum(crowding - 0.85, 0)
    return layouts.without_crumbs(labels * kept, 0.5)
