"""Colours in which objects can be told apart."""

import functools
from colorsys import hsv_to_rgb
from typing import Any

import numpy as np
from numpy.typing import NDArray

TABLE_SIZE = 256
_GOLDEN_RATIO = 0.618034  # of the colour circle; ids that are close get hues that are far apart
_SATURATION_AND_VALUE = ((0.8, 1.0), (0.5, 1.0), (0.9, 0.75))


@functools.cache
def colour_table() -> NDArray[np.uint8]:
    """(256, 3) RGB: black for the background, then bright colours."""
    shades = _SATURATION_AND_VALUE
    colours = [hsv_to_rgb(entry * _GOLDEN_RATIO % 1, *shades[entry % len(shades)]) for entry in range(1, TABLE_SIZE)]
    table = np.asarray(np.rint(np.array([(0, 0, 0), *colours]) * 255), np.uint8)
    table.flags.writeable = False  # all callers share it
    return table


def colours_of(ids: NDArray[Any]) -> NDArray[np.uint8]:
    """The RGB colour of each positive id. The table's colours repeat."""
    return colour_table()[1:][(ids.astype(np.int64) - 1) % (TABLE_SIZE - 1)]
