"""The channels that a model is shown: the user's, those that it learned from, or those that fit its roles."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.preprocessing.probing import Probe
from embedseg_zoo.inference.preprocessing.scene import Scene
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.models.roles import COLOURS
from embedseg_zoo.readers.metadata.channels import fitting_channels

# Under transmitted light, the typical pixel has at least this share of the brightest light in every colour,
LEAST_TRANSMISSION = 0.15
# it lies at least so far from the darkest pixels towards the brightest,
LEAST_GROUND = 0.3
# and a stain darkens red and green together.
LEAST_CORRELATION = 0.5

# Dark objects are more often the holes in a stain of the cytoplasm.
DARK_NUCLEI_DISCOUNT = 0.5

# Whole words, which a number may follow, as in "Hoechst33342" or "TO-PRO-3".
NUCLEAR_NAME = re.compile(
    r"(?<![a-z])(dapi|hoechst|draq|h2b|histone|to[- ]?pro|sytox|dna|nucle(i|us|ar))(?![a-z])", re.IGNORECASE
)

# How much the last channel of a scene looks like its nuclear one.
Judge = Callable[[Scene], float]


def chosen_channels(
    image: xr.DataArray, spec: ModelConfig, given: Sequence[int] | None, judge: Judge
) -> tuple[int, ...]:
    """The channels in the order in which `model_mix` takes them. Raises InputError if the image does not fit."""
    if spec.input.roles == "fixed":
        return _learned_channels(image, spec, given)
    offered = fitting_channels(image, None, given)
    if given is not None and spec.input.roles == "cells":
        return tuple(offered)
    candidates = sorted(set(offered))
    if len(candidates) == 1:
        return tuple(candidates)

    scene = Scene.of(image.isel(c=candidates), spec.ndim)
    rows_of_channel = dict(zip(candidates, scene.rows, strict=True))
    filled = [channel for channel in candidates if np.ptp(rows_of_channel[channel])] or candidates[:1]
    if len(filled) == 1 or _is_picture(image, filled, scene.rows[:COLOURS]):
        return tuple(filled)
    names = image.attrs["channel_names"]
    rivals = [channel for channel in filled if names and NUCLEAR_NAME.search(names[channel])] or filled
    orders = [(*(channel for channel in filled if channel != nuclear), nuclear) for nuclear in rivals]
    best = orders[0]
    if len(orders) > 1:
        best = max(orders, key=lambda order: judge(scene.with_channels([*map(candidates.index, order)])))
    return best if spec.input.roles == "cells" else best[-1:]


def is_picture(image: xr.DataArray, spec: ModelConfig, channels: Sequence[int]) -> bool:
    """Whether a model with roles takes these channels as the colours of a stained specimen."""
    if spec.input.roles == "fixed" or len(channels) != COLOURS:
        return False
    if spec.input.roles == "nuclei":  # it is given several channels for no other reason
        return True
    return _is_picture(image, channels, Scene.of(image.isel(c=list(channels)), spec.ndim).rows)


def likeness_to_nuclei(probe: Probe) -> float:
    """From a probe of one channel by a model of nuclei: how sure it is, and how much of the light they explain."""
    seediness, brightness = probe.fields[-1].ravel(), probe.window.ravel()
    if not probe.labels.any() or not brightness.std():
        return 0.0
    correlation = float(np.corrcoef(seediness, brightness)[0, 1])
    return probe.sharpness * max(correlation, -DARK_NUCLEI_DISCOUNT * correlation)


def channels_in_words(image: xr.DataArray, spec: ModelConfig, chosen: Sequence[int]) -> str:
    """What `chosen_channels` has chosen, and why."""
    names = image.attrs["channel_names"]
    words = [f"{channel} ({names[channel]})" if names and names[channel] else str(channel) for channel in chosen]
    if spec.input.roles == "fixed":
        return f"channel {' and '.join(words)}, as in the model's training"
    if is_picture(image, spec, chosen):
        return "the colours of a stain"
    if spec.input.roles == "cells" and len(chosen) == 1:
        return f"channel {words[0]} for the cells, as the others are empty"
    cells = f", and channel {' and '.join(words[:-1])} for the cells" if len(words) > 1 else ""
    return f"channel {words[-1]}, which looks most like nuclei{cells} (--channels overrules this)"


def _learned_channels(image: xr.DataArray, spec: ModelConfig, given: Sequence[int] | None) -> tuple[int, ...]:
    """A model knows its channels by their names, or else by their places in files like those it was trained on."""
    names, count = image.attrs["channel_names"], image.sizes.get("c", 1)
    if given is None and spec.channel_names and all(name and names.count(name) == 1 for name in spec.channel_names):
        given = [names.index(name) for name in spec.channel_names]
    elif given is None and count == spec.input.file_channels:
        given = spec.input.used_channels
    return tuple(fitting_channels(image, spec.channels, given))


def _is_picture(image: xr.DataArray, channels: Sequence[int], rows: NDArray[Any]) -> bool:
    """Whether rows (C, R, X) are red, green and blue, and show a specimen under transmitted light.

    A file says whether it holds colours. An array cannot, but by custom has them on its last axis.
    """
    may_be_colours = image.attrs["colour"] or (image.dims[-1] == "c" and not image.attrs["channel_names"])
    if not may_be_colours or tuple(channels) != tuple(range(COLOURS)):
        return False
    colours = rows.reshape(COLOURS, -1).astype(np.float32)
    colours = colours[:, np.isfinite(colours).all(0) & colours.any(0)]  # scanners pad with black
    if not colours.size or not colours.std(1).all():
        return False
    darkest, typical, brightest = np.percentile(colours.mean(0), [1, 50, 99])
    transmits = np.median(colours.min(0)) > LEAST_TRANSMISSION * brightest
    has_bright_ground = typical - darkest > LEAST_GROUND * (brightest - darkest)
    return bool(transmits and has_bright_ground and np.asarray(np.corrcoef(colours[:2]))[0, 1] > LEAST_CORRELATION)
