"""Random textures in two or three dimensions. `step` is the distance between slices, in pixels."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft

from scripts.generators.dice import Dice, Field, Size


def spacing(size: Size, step: float) -> tuple[float, ...]:
    return (step, 1.0, 1.0)[-len(size) :]


def blur(field: Field, sigma: float | tuple[float, ...]) -> Field:
    """A Gaussian blur that costs the same at any width."""
    sigmas = np.broadcast_to(sigma, field.ndim)
    margins = [min(int(3 * s) + 1, n // 4) for s, n in zip(sigmas, field.shape, strict=True)]
    pads = [(m, fft.next_fast_len(n + 2 * m, real=True) - n - m) for m, n in zip(margins, field.shape, strict=True)]
    padded = np.pad(field.astype(np.float32, copy=False), pads, mode="reflect")
    smooth: Field = fft.irfftn(_low_pass(fft.rfftn(padded), padded.shape, tuple(sigmas)), padded.shape)
    return smooth[tuple(slice(m, m + n) for m, n in zip(margins, field.shape, strict=True))]


def _low_pass(spectrum: Field, size: Size, sigmas: tuple[float, ...]) -> Field:
    for axis, (length, sigma) in enumerate(zip(size, sigmas, strict=True)):
        frequency = fft.fftfreq(length)[: spectrum.shape[axis]]
        gain = np.exp(-np.minimum(2 * (np.pi * sigma * frequency) ** 2, 20)).astype(np.float32)
        spectrum *= gain.reshape(-1, *[1] * (len(size) - axis - 1))
    return spectrum


def noise(dice: Dice, size: Size, grain: float, step: float = 1) -> Field:
    """Smooth noise of unit deviation: white noise on a coarse grid, interpolated."""
    field = dice.normal(tuple(min(n, int(n * s / grain) + 3) for n, s in zip(size, spacing(size, step), strict=True)))
    if grain < 2:
        field = dice.normal(size)
    sigmas = tuple(grain / s * m / n for s, m, n in zip(spacing(size, step), field.shape, size, strict=True))
    spectrum = _low_pass(fft.rfftn(field), field.shape, tuple(0.8 * s for s in sigmas))
    for axis, length in enumerate(size[:-1]):
        half = spectrum.shape[axis] // 2
        spectrum = np.insert(spectrum, [half + 1] * (length - spectrum.shape[axis]), 0, axis=axis)
    smooth: Field = fft.irfftn(spectrum, size)
    return smooth / (float(np.sqrt(np.mean(smooth**2))) + 1e-12)


def clouds(dice: Dice, size: Size, grain: float, step: float = 1) -> Field:
    """Noise with detail at two scales, of which `grain` is the finer."""
    share = dice.uniform(0.3, 0.9)
    coarse = noise(dice, size, grain * dice.uniform(2, 4), step)
    mixed: Field = share * noise(dice, size, grain, step) + (1 - share**2) ** 0.5 * coarse
    return mixed


def ridges(dice: Dice, size: Size, grain: float, step: float = 1) -> Field:
    """Winding threads from 0 to 1, like chromosomes or mitochondria. In a volume they are sheets."""
    return np.exp(-6 * noise(dice, size, grain, step) ** 2)


def spots(dice: Dice, weight: Field, count: float, radius: float, step: float = 1) -> Field:
    """Gaussian spots with peaks of about one, of which `count` fall where `weight` is one throughout."""
    where = tuple(dice.rng.integers(0, n, int(count)) for n in weight.shape)
    points = np.zeros(weight.shape, np.float32)
    points[where] = (dice.rng.random(int(count)) < weight[where]) * dice.rng.uniform(0.4, 1.3, int(count))
    sigmas = tuple(radius / s for s in spacing(weight.shape, step))
    peak = float(np.prod([max(1, s * np.sqrt(2 * np.pi)) for s in sigmas]))
    peaks: Field = np.maximum(blur(points, sigmas) * peak, 0)
    return peaks


def fibres(dice: Dice, size: Size, count: int, length: float, width: int = 1, disorder: float = 0.3) -> Field:
    """Curved lines from 0 to 1 in a plane, which scatter about one direction by `disorder` radians."""
    fine, joints = 2, 8  # They are drawn at twice the size, for smooth edges.
    page = Image.new("L", (size[1] * fine, size[0] * fine))
    pen = ImageDraw.Draw(page)
    starts = dice.rng.uniform(-0.1, 1.1, (count, 1, 2)) * size[::-1]
    swirl = dice.uniform(0, 1) * np.sin(starts @ dice.rng.normal(0, 0.015, 2))
    angles = dice.uniform(0, np.pi) + swirl + dice.rng.normal(0, disorder, (count, 1))
    angles = angles + dice.rng.normal(0, dice.uniform(0.03, 0.3), (count, joints)).cumsum(axis=1)
    paths = np.stack([np.cos(angles), np.sin(angles)], axis=-1).cumsum(axis=1) * length / joints
    for path in (starts + paths - paths[:, joints // 2, None]) * fine:
        pen.line(path.ravel().tolist(), fill=dice.whole(60, 255), width=dice.whole(width, width * fine + 1))
    return np.asarray(page.reduce(fine), np.float32) / 255


def ramp(field: Field, low: float, high: float) -> Field:
    """Zero up to `low`, rising to one at `high`."""
    return np.clip((field - low) / (high - low), 0, 1)
