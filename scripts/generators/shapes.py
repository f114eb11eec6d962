"""Single objects. A shape is a small array that is positive inside and grows with the depth below its outline."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

from scripts.generators.dice import Dice, Field


def frame(dice: Dice, reach: float, step: float | None = None, angle: float | None = None) -> list[Field]:
    """Turned coordinates about the middle of a patch. With a `step` between slices, the patch is a volume."""
    spacings = (1.0, 1.0) if step is None else (step, 1.0, 1.0)
    lines = [
        (np.arange(-int(reach / s) - 1, int(reach / s) + 2, dtype=np.float32) + dice.uniform(-0.5, 0.5)) * s
        for s in spacings
    ]
    *depth, y, x = np.meshgrid(*lines, indexing="ij", sparse=True)
    along, across = _turn(x, y, dice.uniform(0, 2 * np.pi) if angle is None else angle)
    if not depth:
        return [along, across]
    along, up = _turn(along, depth[0], dice.uniform(-0.8, 0.8))
    return [along, *_turn(across, up, dice.uniform(-0.8, 0.8))]


def _turn(a: Field, b: Field, angle: float) -> tuple[Field, Field]:
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return cos * a + sin * b, cos * b - sin * a


def ellipse(axes: list[Field], radius: float, aspect: float = 1, power: float = 2) -> Field:
    """An ellipse of about the area of a circle of `radius`. A `power` below two is pointed, and above it boxy."""
    radii = [radius * aspect**0.5, radius / aspect**0.5, radius / aspect**0.25]
    total = sum((np.abs(axis / r) ** power for axis, r in zip(axes, radii, strict=False)), np.float32(0))
    depth: Field = (1 - total ** (1 / power)) * radii[1]
    return depth


def warp(dice: Dice, axes: list[Field], amount: float, wavelength: float) -> list[Field]:
    """Coordinates pushed about by a few waves, which makes any outline irregular."""
    warped = []
    for axis in axes:
        for share in (1, 0.5):
            rates = dice.rng.normal(0, 2 * np.pi / (wavelength * share), len(axes)).tolist()
            phase = sum(rate * other for rate, other in zip(rates, axes, strict=True))
            axis = axis + amount * share * np.sin(phase + dice.uniform(0, 2 * np.pi))
        warped.append(axis)
    return warped


def oval(dice: Dice, axes: list[Field], radius: float, aspect: float, roughness: float) -> Field:
    return ellipse(warp(dice, axes, roughness * radius, 4 * radius), radius, aspect, dice.uniform(1.8, 2.4))


def kidney(dice: Dice, axes: list[Field], radius: float, aspect: float, roughness: float) -> Field:
    along, across, *rest = axes
    dent = dice.uniform(0.2, 0.7) * radius * (np.exp(-((along / (0.6 * radius)) ** 2)) - 0.5)
    across = across + dent * np.clip(0.7 + across / radius, 0.2, 1.3)
    return oval(dice, [along, across, *rest], radius, max(aspect, 1.4), roughness)


def lobed(dice: Dice, axes: list[Field], radius: float, aspect: float, roughness: float) -> Field:
    """Two to four lobes along an arc, as in a granulocyte or a tumour cell."""
    along, across, *rest = warp(dice, axes, roughness * radius, 3 * radius)
    lobes = []
    for lobe in range(dice.whole(3, 4)):
        x, y = 0.5 * radius * float(np.cos(1.3 * lobe)), 0.5 * radius * float(np.sin(1.3 * lobe))
        lobes.append(ellipse([along - x * aspect**0.5, across - y, *rest], radius * dice.uniform(0.5, 0.75)))
    depth: Field = np.max(lobes, axis=0)
    return depth


def plate(dice: Dice, axes: list[Field], radius: float, aspect: float, roughness: float) -> Field:
    """The ragged bar of chromosomes at metaphase."""
    ragged = warp(dice, axes, (0.06 + roughness / 4) * radius, 1.2 * radius)
    return ellipse(ragged, 0.75 * radius, aspect + dice.uniform(0.5, 2), 2.6)


def anaphase(dice: Dice, axes: list[Field], radius: float, aspect: float, roughness: float) -> Field:
    """Two plates that their trailing arms still join."""
    along, across, *rest = axes
    return plate(dice, [along, np.abs(across) - 0.3 * radius, *rest], 0.85 * radius, aspect, roughness)


def crenated(dice: Dice, axes: list[Field], radius: float) -> Field:
    """A disc with blebs or blunt spikes."""
    angle = np.arctan2(axes[1], axes[0])
    bumps = sum(np.sin(dice.whole(7, 18) * angle + dice.uniform(0, 2 * np.pi)) for _ in range(2))
    return ellipse(axes, radius, dice.uniform(1, 1.2)) + dice.uniform(0.02, 0.06) * radius * bumps


def wander(dice: Dice, start: complex, angle: float, length: float, bending: float) -> NDArray[np.complex128]:
    """A smooth random path with points x + iy a pixel apart. It turns by about `bending` radians in all."""
    steps = max(int(length), 2)
    turns = np.interp(np.linspace(0, 4, steps), np.arange(5), dice.rng.normal(0, 2 * bending / steps, 5))
    path: NDArray[np.complex128] = start + np.exp(1j * (angle + turns.cumsum())).cumsum()
    return path


def spread(
    dice: Dice, radius: float, aspect: float, angle: float, corners: int, slack: float, processes: float
) -> Field:
    """A cell on glass, stretched between the `corners` by which it holds on.

    An edge sags inwards with the chance `slack`, and otherwise bulges as a lamella. Corners run out into processes
    of about `processes` radii.
    """
    bearings = (np.arange(corners) + dice.rng.uniform(-0.3, 0.3, corners)) * 2 * np.pi / corners
    tips = np.exp(1j * bearings) * (1 + 0.5 * slack) * np.exp(dice.rng.normal(0, 0.1 + 0.15 * slack, corners))
    t = np.linspace(0, 1, 10, endpoint=False)
    edges = []
    for first, second in zip(tips, np.roll(tips, -1), strict=True):
        sags = dice.chance(slack)
        pull = (first + second) / 2 * (dice.uniform(0.25, 0.8) if sags else dice.uniform(1.1, 1.6))
        ruffles = 1 + dice.rng.normal(0, 0.005 if sags else 0.045, len(t))
        edges.append(((1 - t) ** 2 * first + 2 * t * (1 - t) * pull + t**2 * second) * ruffles)
    bend = dice.uniform(-0.25, 0.25) * (1 - 1 / aspect)

    def posed(points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        stretched = points.real * aspect**0.5 + 1j * (points.imag / aspect**0.5 + bend * points.real**2)
        turned: NDArray[np.complex128] = stretched * radius * np.exp(1j * angle)
        return turned

    body = posed(0.6 * np.exp(2j * np.pi * np.linspace(0, 1, 16)))
    polygons = [posed(np.concatenate(edges)), body]
    for tip in posed(tips) if processes else ():
        if dice.chance(0.6):
            path = wander(dice, 0.5 * tip, np.angle(tip), 0.5 * abs(tip) + processes * radius * dice.spread(0.5), 0.5)
            polygons.append(_tapered(path, max(1.0, radius * dice.uniform(0.1, 0.22)), max(0.6, radius * 0.04)))
    return _fill(polygons)


def _tapered(path: NDArray[np.complex128], root: float, tip: float) -> NDArray[np.complex128]:
    sideways = 1j * np.gradient(path) * (tip + (root - tip) * np.linspace(1, 0, len(path)) ** 2)
    return np.concatenate([path + sideways, (path - sideways)[::-1]])


def _fill(polygons: list[NDArray[np.complex128]]) -> Field:
    points = np.concatenate(polygons)
    corner = complex(points.real.min() - 2, points.imag.min() - 2)
    page = Image.new("L", (int(np.ptp(points.real)) + 5, int(np.ptp(points.imag)) + 5))
    for polygon in polygons:
        ImageDraw.Draw(page).polygon((polygon - corner).view(np.float64).tolist(), fill=255)
    depth: Field = ndimage.distance_transform_edt(ndimage.uniform_filter(np.asarray(page), 3) > 125)
    return depth


def trim(shape: Field) -> Field:
    """The smallest box that holds the inside."""
    inside = np.nonzero(shape > 0)
    if not len(inside[0]):
        return np.ones((1,) * shape.ndim, np.float32)
    return shape[tuple(slice(index.min(), index.max() + 1) for index in inside)]
