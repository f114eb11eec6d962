"""Bring what a file holds to separate images, each with one channel axis."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.stored import SERIES_AXES, Region, Stored, whole


def series_count(stored: Stored) -> int:
    """How many images `split_series` gives."""
    return math.prod(length for axis, length in zip(stored.axes, stored.shape, strict=True) if axis in SERIES_AXES)


def split_series(stored: Stored) -> list[Stored]:
    """One image for each position, tile or view."""
    outer = [number for number, axis in enumerate(stored.axes) if axis in SERIES_AXES]
    if not outer:
        return [stored]
    inner = [number for number in range(len(stored.axes)) if number not in outer]
    images = []
    for index in np.ndindex(*(stored.shape[number] for number in outer)):
        fixed = dict(zip(outer, index, strict=True))
        images.append(
            replace(
                stored,
                shape=tuple(stored.shape[number] for number in inner),
                axes=tuple(stored.axes[number] for number in inner),
                read=partial(_read_at, stored, fixed),
                name=_name_at(stored, fixed),
            )
        )
    return images


def _name_at(stored: Stored, fixed: dict[int, int]) -> str:
    parts = [stored.name]
    for number, index in fixed.items():
        axis, length = stored.axes[number], stored.shape[number]
        named = axis == "position" and len(stored.position_names) == length and stored.position_names[index]
        if length > 1:
            parts.append(named or f"{axis} {index}")
    return ", ".join(filter(None, parts))


def _read_at(stored: Stored, fixed: dict[int, int], region: Region) -> NDArray[Any]:
    sides = list(region)
    for number, index in fixed.items():
        sides.insert(number, slice(index, index + 1, 1))
    return stored.read(tuple(sides)).squeeze(tuple(fixed))


def merge_channels(stored: Stored) -> Stored:
    """Join several channel axes, such as wavelengths and detectors, in the place of the first."""
    merged = [number for number, axis in enumerate(stored.axes) if axis == "c" and stored.shape[number] > 1]
    if len(merged) < 2:
        return stored
    kept = [number for number in range(len(stored.axes)) if number not in merged[1:]]
    count = math.prod(stored.shape[number] for number in merged)
    return replace(
        stored,
        shape=tuple(count if number == merged[0] else stored.shape[number] for number in kept),
        axes=tuple(stored.axes[number] for number in kept),
        read=partial(_read_merged, stored, merged),
        colour=False,
    )


def _read_merged(stored: Stored, merged: list[int], region: Region) -> NDArray[Any]:
    first, everything = merged[0], whole(stored.shape)
    sides = list(region)
    sides[first] = everything[first]
    for number in merged[1:]:
        sides.insert(number, everything[number])
    together = np.moveaxis(stored.read(tuple(sides)), merged, range(len(merged)))
    channels = together.reshape(-1, *together.shape[len(merged) :])
    return np.moveaxis(channels[region[first]], 0, first)
