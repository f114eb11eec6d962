"""Statistics of each object's pixel values, gathered a part of the image at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.writers.runs import find_runs, group_starts, ranges


class Intensities:
    """For the ids 1 to `count`. Values that are NaN or infinite are left out."""

    def __init__(self, channels: int, count: int) -> None:
        self.sizes = np.zeros(count, np.int64)
        self._counts, self._totals, self._squared_deviations = np.zeros((3, channels, count))
        self._least, self._greatest = np.full((2, channels, count), np.nan)

    def add(self, labels: NDArray[Any], pixels: NDArray[Any]) -> None:
        """Take in a part of the labels, and its pixels as (channels, labels.size)."""
        ids, starts, lengths = find_runs(labels)
        first_runs = group_starts(ids)
        objects, sizes = ids[first_runs] - 1, np.add.reduceat(lengths, first_runs)
        self.sizes[objects] += sizes
        by_object = ranges(starts, lengths)
        for channel, values in enumerate(pixels):
            self._add_channel(channel, objects, sizes, values[by_object])

    def statistics(self) -> dict[str, NDArray[np.float64]]:
        """Each as (channels, count). An object with no values has a total of 0, and NaN for the others."""
        counts = np.where(self._counts > 0, self._counts, np.nan)
        return {
            "mean": self._totals / counts,
            "total": self._totals,
            "min": self._least,
            "max": self._greatest,
            "std": np.sqrt(self._squared_deviations / counts),
        }

    def _add_channel(self, channel: int, objects: NDArray[Any], counts: NDArray[Any], values: NDArray[Any]) -> None:
        """`values` holds `counts` values of each of the `objects`, one object after another."""
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            counts = np.add.reduceat(finite, np.cumsum(counts) - counts)
            objects, counts, values = objects[counts > 0], counts[counts > 0], values[finite]
        firsts, place = np.cumsum(counts) - counts, (channel, objects)
        self._least[place] = np.fmin(self._least[place], np.minimum.reduceat(values, firsts))
        self._greatest[place] = np.fmax(self._greatest[place], np.maximum.reduceat(values, firsts))

        deviations = values.astype(np.float64)
        totals = np.add.reduceat(deviations, firsts)
        deviations -= np.repeat(totals / counts, counts)
        # Chan's rule joins the deviations from two means. A sum of squares would lose them under a large offset.
        before = self._counts[place]
        gap = totals / counts - self._totals[place] / np.maximum(before, 1)
        between = gap**2 * before * counts / (before + counts)
        self._squared_deviations[place] += np.add.reduceat(np.square(deviations, out=deviations), firsts) + between
        self._counts[place] += counts
        self._totals[place] += totals
