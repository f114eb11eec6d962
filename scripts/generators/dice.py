"""Random choices, as plain Python values."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.floating]
Mask = NDArray[np.bool_]
Labels = NDArray[np.integer]
Size = tuple[int, ...]
T = TypeVar("T")


class Dice:
    """One seeded stream. Its numbers are Python floats, which leave float32 arrays in float32."""

    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def uniform(self, low: float = 0, high: float = 1) -> float:
        return low + (high - low) * self.rng.random()

    def log(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())

    def whole(self, low: int, high: int) -> int:
        """An integer, with both ends included."""
        return int(self.rng.integers(low, high + 1))

    def spread(self, sigma: float) -> float:
        """A log-normal factor about one, without the far tails."""
        return float(np.exp(sigma * max(-2.0, min(2.0, self.rng.standard_normal()))))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def sometimes(self, probability: float, low: float, high: float) -> float:
        """The strength of an effect that is otherwise absent."""
        return self.uniform(low, high) if self.chance(probability) else 0.0

    def pick(self, weights: Mapping[T, float]) -> T:
        bounds = np.cumsum(list(weights.values()))
        return list(weights)[int(np.searchsorted(bounds, self.uniform(0, bounds[-1])))]

    def normal(self, size: Size) -> Field:
        return self.rng.standard_normal(size, dtype=np.float32)
