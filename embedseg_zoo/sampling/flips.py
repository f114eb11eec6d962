"""Flips and quarter turns, which change no pixel's value."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray

EVEN_CHANCE = 0.5


@dataclass(frozen=True)
class RandomFlip:
    """Flip some axes, counted from the end, and perhaps swap y and x. Together these give every quarter turn."""

    axes: tuple[int, ...]
    swap: bool

    @classmethod
    def draw(cls, ndim: int, may_swap: bool, random: RandomState) -> Self:
        is_flipped = random.rand(ndim) < EVEN_CHANCE
        axes = tuple(axis - ndim for axis in range(ndim) if is_flipped[axis])
        return cls(axes, swap=may_swap and random.rand() < EVEN_CHANCE)

    def __call__(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of an array (..., *spatial)."""
        flipped = np.flip(array, self.axes)
        return flipped.swapaxes(-1, -2) if self.swap else flipped
