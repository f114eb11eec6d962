"""Where objects lie, and the maps of a finished scene that stains are painted from."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage import measure

from scripts.generators import shapes, textures
from scripts.generators.dice import Dice, Field, Labels, Mask, Size

SMALLEST_OBJECT = 5  # pixels
TRIES = 8


class Scene:
    """A label image, with each pixel's place in its object."""

    def __init__(self, labels: Labels, step: float = 1, hidden: Labels | None = None) -> None:
        self.labels, self.step = labels, step
        self.hidden = np.zeros_like(labels) if hidden is None else hidden  # the object that lies underneath
        self.size: Size = labels.shape
        self.count = int(max(labels.max(), self.hidden.max()))
        self.mask: Field = (labels > 0).astype(np.float32)

    @cached_property
    def outlines(self) -> Mask:
        """The outermost pixels of each object, within its slice."""
        edge = np.zeros(self.size, bool)
        rows = self.labels[..., 1:, :] != self.labels[..., :-1, :]
        columns = self.labels[..., 1:] != self.labels[..., :-1]
        edge[..., 1:, :] |= rows
        edge[..., :-1, :] |= rows
        edge[..., 1:] |= columns
        edge[..., :-1] |= columns
        return edge & (self.labels > 0)

    @cached_property
    def depth(self) -> Field:
        """The distance to the nearest outline, on either side of it."""
        if not self.outlines.any():
            return np.full(self.size, max(self.size), np.float32)
        distance: Field = ndimage.distance_transform_edt(~self.outlines).astype(np.float32)
        return distance + 0.5

    @cached_property
    def centrality(self) -> Field:
        """The depth as a share of the object's greatest, and zero outside."""
        deepest = np.ones(self.count + 1, np.float32)
        np.maximum.at(deepest, self.labels.ravel(), self.depth.ravel())
        return self.depth / deepest[self.labels] * self.mask

    def rim(self, width: float) -> Field:
        """One on the outlines, fading to both sides."""
        nearness: Field = np.exp(-np.minimum(((self.depth - 0.5) / width) ** 2, 30))
        return nearness

    def paint(self, values: Field, through: float = 0) -> Field:
        """Each object filled with its value, where `through` of what it covers still shows."""
        table = np.concatenate([[0], values]).astype(np.float32)
        return table[self.labels] + through * table[self.hidden] if through else table[self.labels]

    def vary(self, dice: Dice, sigma: float, through: float = 0) -> Field:
        """Each object filled with its own log-normal factor."""
        return self.paint(np.exp(sigma * dice.normal((self.count,)).clip(-2, 2)), through)

    def some(self, dice: Dice, share: float) -> Field:
        """One on a random share of the objects."""
        return self.paint((dice.rng.random(self.count) < share).astype(np.float32))


class Canvas:
    """Takes shapes one by one. Those that meet press against each other, or lie across each other if `stacked`."""

    def __init__(self, size: Size, overlap: float, stacked: bool = False) -> None:
        self.overlap, self.stacked = overlap, stacked
        self.labels = np.zeros(size, np.int32)
        self.hidden = np.zeros(size, np.int32)
        self.depth = np.zeros(size, np.float32)
        self.centres: list[Field] = []
        self.filled = 0

    def place(self, shape: Field, centre: Field) -> bool:
        """Set a shape down, unless more than `overlap` of it is on others."""
        start = [int(c) - n // 2 for c, n in zip(centre, shape.shape, strict=True)]
        ends = zip(start, shape.shape, self.labels.shape, strict=True)
        window = tuple(slice(max(s, 0), max(min(s + n, limit), 0)) for s, n, limit in ends)
        labels, depth = self.labels[window], self.depth[window]
        if not labels.size:
            return False
        shape = shape[tuple(slice(w.start - s, w.stop - s) for w, s in zip(window, start, strict=True))]
        inside = shape > 0
        shared = inside & (labels > 0)
        area, shared_area = np.count_nonzero(inside), np.count_nonzero(shared)
        if area < SMALLEST_OBJECT or shared_area > self.overlap * area:
            return False
        if shared_area and depth[shared].max() > 0.6 + self.overlap:  # It would bury a smaller object.
            return False
        shape = shape / shape.max()
        self.centres.append(centre)
        self.filled += int(area - shared_area)
        if self.stacked:
            self.hidden[window][shared] = labels[shared]
        won = inside if self.stacked else shape > depth
        labels[won], depth[won] = len(self.centres), shape[won]
        return True

    def scatter(
        self,
        dice: Dice,
        make: Callable[[], Field],
        cover: float,
        clumping: float = 0,
        allowed: Mask | None = None,
        most: int = 450,
    ) -> None:
        """Add shapes until they `cover` that share. With the chance `clumping`, one goes beside an earlier one."""
        for _ in range(most):
            shape = shapes.trim(make())
            beside = bool(self.centres) and dice.chance(clumping)
            for centre in self._candidates(dice, shape.shape, beside, allowed):
                if self.place(shape, centre):
                    break
            if self.filled >= cover * self.labels.size:
                return

    def _candidates(self, dice: Dice, extent: Size, beside: bool, allowed: Mask | None) -> Field:
        size, many = self.labels.shape, 6 * TRIES
        centres = dice.rng.random((many, len(size))) * size
        if beside:
            directions = dice.rng.normal(size=centres.shape)
            directions *= dice.rng.uniform(0.7, 1.1, (many, 1)) / np.linalg.norm(directions, axis=1, keepdims=True)
            centres = self.centres[dice.whole(0, len(self.centres) - 1)] + directions * extent
        nearest = tuple(np.clip(centres.astype(int), 0, np.array(size) - 1).T)
        free = self.labels[nearest] == 0
        candidates: Field = centres[free if allowed is None else free & allowed[nearest]][:TRIES]
        return candidates

    def scene(self, step: float = 1) -> Scene:
        return Scene(self.labels, step, self.hidden)


def patches(dice: Dice, size: Size, grain: float, share: float, step: float = 1) -> Mask:
    """Islands that fill a share of the field, such as colonies or the tissue around a lumen."""
    field = textures.noise(dice, size, grain, step)
    return field <= float(np.quantile(field[..., ::4, ::4], share))


def without_crumbs(labels: Labels, share: float = 0.05) -> Labels:
    """Labels without the pieces that have a few pixels, or less than a share of their object."""
    pieces = measure.label(labels)
    areas = np.bincount(pieces.ravel())
    owners = np.zeros(len(areas), np.int32)
    owners[pieces] = labels
    totals = np.bincount(labels.ravel())
    owners[(areas < SMALLEST_OBJECT) | (areas < share * totals[owners])] = 0
    kept: Labels = owners[pieces]
    return kept


def tidy(labels: Labels) -> Labels:
    """Labels from one upwards, without crumbs."""
    labels = without_crumbs(labels)
    present = np.bincount(labels.ravel()) > 0
    present[0] = False
    return np.cumsum(present, dtype=np.uint16)[labels]
