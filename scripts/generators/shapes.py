"""Single objects. A shape is a small array that is positive inside and grows with the depth below its outline."""

import numpy as np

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


def trim(shape: Field) -> Field:
    """The smallest box that holds the inside."""
    inside = np.nonzero(shape > 0)
    if not len(inside[0]):
        return np.ones((1,) * shape.ndim, np.float32)
    return shape[tuple(slice(index.min(), index.max() + 1) for index in inside)]
