"""Bacteria and fission yeast: in microcolonies, alone, in chains and as filaments. Points are x + iy."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from scripts.generators import layouts, shapes, textures
from scripts.generators.dice import Dice, Labels, Size

Path = NDArray[np.complex128]
PUSHES = 15
MOST_RODS = 320


def colony(dice: Dice, size: Size, width: float, aspect: float, crowded: bool) -> list[Path]:
    """The midlines of rods that have pushed each other aside, and so lie roughly parallel where they are crowded."""
    area = width**2 * (aspect - 0.2)
    share = min(dice.uniform(0.12, 0.9), MOST_RODS * area / np.prod(size)) if crowded else 1
    room = np.argwhere(layouts.patches(dice, size, dice.log(20, 70), share)) @ np.array([1j, 1])
    count = int(
        np.clip(len(room) * (dice.uniform(0.85, 1.1) if crowded else dice.log(0.02, 0.25)) / area, 2, MOST_RODS)
    )
    centres = dice.rng.choice(room, count) + dice.rng.random(count)
    flow = textures.noise(dice, size, width * dice.uniform(4, 12))[centres.imag.astype(int), centres.real.astype(int)]
    angles = dice.uniform(0, np.pi) + dice.uniform(0.3, 1.1) * flow + dice.rng.normal(0, 0.15 if crowded else 2, count)
    halves = width / 2 * np.maximum(aspect * dice.rng.lognormal(0, dice.uniform(0.12, 0.3), count) - 1, 0.02)
    beads = np.linspace(-1, 1, int(1.4 * aspect) + 1)
    distance = width * dice.uniform(0.88, 1.08)
    for push in range(PUSHES):
        arms = (halves * np.exp(1j * angles))[:, None] * beads
        force = _repulsion(centres[:, None] + arms, distance)
        if crowded and push == PUSHES // 3:  # Once they are sorted, they grow into the gaps that are left.
            halves = halves * 1.15
        centres = centres + 1.3 * force.mean(axis=1)
        angles = angles + 1.1 * (force * arms.conj()).imag.sum(axis=1) / ((np.abs(arms) ** 2).sum(axis=1) + width**2)
    curvature = dice.pick({0.05: 3, 0.25: 1})
    paths = []
    for centre, angle, half in zip(centres, angles, halves, strict=True):
        t = np.linspace(-1, 1, int(2 * half) + 2)
        paths.append(centre + half * np.exp(1j * angle) * (t + 1j * dice.uniform(-curvature, curvature) * (t**2 - 0.4)))
    return paths


def _repulsion(beads: Path, width: float) -> Path:
    """How far each bead (rods, beads) is pushed by those of other rods."""
    points = beads.ravel()
    first, second = KDTree(points.view(np.float64).reshape(-1, 2)).query_pairs(width, output_type="ndarray").T
    apart = points[first] - points[second]
    strangers = first // beads.shape[1] != second // beads.shape[1]
    push = strangers * apart * (width / (np.abs(apart) + 1e-6) - 1) / 2
    force = np.zeros_like(points)
    np.add.at(force, first, push)
    np.add.at(force, second, -push)
    return force.reshape(beads.shape)


def chains(dice: Dice, size: Size, width: float, aspect: float) -> list[Path]:
    """Rods end to end, in strands that may run side by side. With a large `aspect` they are filaments."""
    paths: list[Path] = []
    taken = np.array([-1e3 + 0j])
    for _ in range(dice.whole(4, 30)):
        start = complex(dice.uniform(0, size[1]), dice.uniform(0, size[0]))
        length = min(width * aspect * dice.uniform(1.5, 9), 1.2 * size[0])
        strand = shapes.wander(dice, start, dice.uniform(0, 2 * np.pi), length, dice.uniform(0.1, 1))
        for _ in range(dice.pick({1: 3, 2: 1, 4: 1})):
            tree, at = KDTree(taken.view(np.float64).reshape(-1, 2)), dice.whole(0, int(width))
            clear = tree.query(strand.view(np.float64).reshape(-1, 2), distance_upper_bound=width)[0] > 0.85 * width
            while at < len(strand) - width * aspect / 2:
                stop = at + max(int(width * (aspect * dice.spread(0.25) - 1)), 1)
                if clear[at:stop].all():
                    paths.append(strand[at:stop])
                at = stop + round(0.9 * width)
            taken = np.concatenate([taken, strand[clear][::2]])
            tangent = np.gradient(strand)
            strand = strand + 1.05j * width * tangent / np.abs(tangent)
    return paths


def thicken(dice: Dice, size: Size, paths: list[Path], width: float) -> Labels:
    """Labels in which each pixel goes to the nearest midline within half a width."""
    if not paths:
        return np.zeros(size, np.int32)
    levels, base = 1000, len(paths) + 1  # The distance and the label are packed into one number to minimise.
    points = np.concatenate(paths)
    owners = np.repeat(np.arange(1, base), [len(path) for path in paths])
    radii = width / 2 * dice.rng.uniform(0.92, 1.08, base)
    steps = np.arange(-int(0.54 * width) - 1, int(0.54 * width) + 2)
    pixels = np.round(points)[:, None] + (steps + 1j * steps[:, None]).ravel()
    distance = np.abs(pixels - points[:, None]) / radii[owners, None]
    rows, columns = pixels.imag.astype(int), pixels.real.astype(int)
    near = (distance < 1) & (rows >= 0) & (rows < size[0]) & (columns >= 0) & (columns < size[1])
    best = np.full(size, levels * base)
    np.minimum.at(best, (rows[near], columns[near]), ((distance * levels).astype(int) * base + owners[:, None])[near])
    return layouts.without_crumbs(best % base, 0.5)
