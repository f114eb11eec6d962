"""Tell a stained specimen from fluorescence, and know a nuclear channel by its name."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The shares of red, green and blue in the grey that `nuclei` was trained on. Haematoxylin absorbs red light, and
# eosin hardly does.
STAIN_MIX = (0.6, 0.3, 0.1)
SAMPLE_PIXELS = 2**14
# Under transmitted light, the typical pixel has at least this share of the brightest light in every colour,
LEAST_TRANSMISSION = 0.15
# it lies at least so far from the darkest pixels towards the brightest,
LEAST_GROUND = 0.3
# and a stain darkens red and green together.
LEAST_CORRELATION = 0.5

NUCLEAR_NAME = re.compile(r"dapi|hoechst|draq|h2b|histone|to-?pro|sytox|\bdna\b|\bnucle(i|us|ar)\b", re.IGNORECASE)


def is_stained(rows: NDArray[Any]) -> bool:
    """Whether rows (C, R, X) show a specimen under transmitted light, in red, green and blue."""
    if len(rows) != len(STAIN_MIX):
        return False
    colours = rows.reshape(len(rows), -1)
    colours = colours[:, :: colours.shape[1] // SAMPLE_PIXELS // 2 * 2 + 1].astype(np.float64)
    is_data = np.isfinite(colours).all(0) & colours.any(0)  # scanners pad with black
    colours = colours[:, is_data]
    if not colours.size or not colours.std(1).all():
        return False
    red, green, _ = colours
    darkest, typical, brightest = np.percentile(colours.mean(0), [1, 50, 99])
    transmits = np.median(colours.min(0)) > LEAST_TRANSMISSION * brightest
    has_bright_ground = typical - darkest > LEAST_GROUND * (brightest - darkest)
    return bool(transmits and has_bright_ground and np.corrcoef(red, green)[0, 1] > LEAST_CORRELATION)


def named_for_nuclei(names: Sequence[str]) -> list[int]:
    """The channels whose names are those of a nuclear stain, such as DAPI."""
    return [channel for channel, name in enumerate(names) if NUCLEAR_NAME.search(name.replace("_", " "))]
