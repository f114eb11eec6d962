"""Find the images of a run that are unlike the others."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from embedseg_zoo.writers.summary.images import ImageEntry, choice_text

# An outlier lies this far from the median, both as a factor and in standard deviations of the logarithms.
_FACTOR, _DEVIATIONS = 1.5, 3
_DEVIATIONS_PER_MAD = 1.4826  # for a normal distribution
_FEWEST_IMAGES = 3  # of two that differ, neither is the odd one
_COMPARED = {"objects": "count", "median_area": "median area", "median_volume": "median volume"}


class Remark(NamedTuple):
    """How an image stands out."""

    text: str
    distance: float = math.inf  # from the median, as a logarithm; the farthest is shown first


def remarks(entries: Sequence[ImageEntry]) -> dict[int, list[Remark]]:
    """What stands out, by the number of the entry."""
    found = defaultdict(list)
    for number, entry in enumerate(entries):
        if entry.statistics.get("objects") == 0:
            found[number].append(Remark("No objects were found."))
    for (key, _), values in _comparable(entries).items():
        for number, factor in _outliers(values).items():
            text = f"Its {_COMPARED[key]} is {_rounded(factor)} times that of the median image."
            found[number].append(Remark(text, abs(math.log(factor))))
    channels = {
        n: choice_text(entry.choices["channels"]) for n, entry in enumerate(entries) if entry.choices.get("channels")
    }
    for usual, _ in Counter(channels.values()).most_common(1):
        for number in (number for number, chosen in channels.items() if chosen != usual):
            text = f"Channel {channels[number]} was segmented, but in most images channel {usual}."
            found[number].append(Remark(text))
    return found


def _comparable(entries: Sequence[ImageEntry]) -> dict[tuple[str, str], dict[int, float]]:
    """The values of the entries that have objects, by statistic and unit."""
    values: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for number, entry in enumerate(entries):
        for key in _COMPARED:
            if value := entry.statistics.get(key):
                values[key, "" if key == "objects" else entry.statistics["unit"]][number] = value
    return values


def _outliers(values: dict[int, float]) -> dict[int, float]:
    """Each outlier's ratio to the median."""
    if len(values) < _FEWEST_IMAGES:
        return {}
    logarithms = np.log(list(values.values()))
    deviations = logarithms - np.median(logarithms)
    limit = max(math.log(_FACTOR), _DEVIATIONS * _DEVIATIONS_PER_MAD * float(np.median(np.abs(deviations))))
    return {number: math.exp(gap) for number, gap in zip(values, deviations, strict=True) if abs(gap) > limit}


def _rounded(factor: float) -> str:
    return np.format_float_positional(factor, precision=2, fractional=False, trim="-")
