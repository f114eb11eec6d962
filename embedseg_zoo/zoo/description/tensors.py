"""How rdf.yaml describes a package's input and output."""

import keyword
import re
from typing import Any

import numpy as np

from embedseg_zoo.network.normalisation.corrections import PERCENTILES
from embedseg_zoo.network.normalisation.normalise import EPSILON
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.outputs import QUPATH

INPUT_ID = "image"
# QuPath stretches these, whatever a description says. On a test input they equal ours, since that is clipped.
QUPATH_PERCENTILES = (0.1, 99.9)


def describe_input(export_config: ExportConfig) -> dict[str, Any]:
    spec = export_config.spec
    # Any other step would make the runner refuse most sizes, and deepImageJ round down and tile.
    sizes = export_config.fixed_size or [{"min": least, "step": 1} for least in export_config.least_size]
    space = [axis | {"size": size} for axis, size in zip(_space_axes(export_config), sizes, strict=True)]
    low, high = QUPATH_PERCENTILES if export_config.output is QUPATH else PERCENTILES
    stretch = {"axes": list(spec.axes), "min_percentile": low, "max_percentile": high, "eps": EPSILON}
    return {
        "id": INPUT_ID,
        "description": "An image in any intensity range.",
        "axes": [*_leading_axes(input_channel_names(export_config)), *space],
        "data": {"type": "float32"},
        "preprocessing": [{"id": "scale_range", "kwargs": stretch}],
    }


def describe_output(export_config: ExportConfig) -> dict[str, Any]:
    output = export_config.output
    space = [
        axis | {"size": {"tensor_id": INPUT_ID, "axis_id": axis["id"], "offset": 0}}
        for axis in _space_axes(export_config)
    ]
    if export_config.halo is not None:
        space = [axis | {"halo": halo} for axis, halo in zip(space, export_config.halo, strict=True)]
    channels = (
        output.channel_names(export_config.spec.axes) if export_config.nuclear_channel is None else ["nuclei", "cells"]
    )
    return {
        "id": output.tensor_id,
        "description": output.meaning,
        "axes": [*_leading_axes(channels), *space],
        "data": {"type": "float32"},
    }


def input_channel_names(export_config: ExportConfig) -> list[str]:
    """The training images' names, as the distinct Python identifiers that older parsers insist on."""
    given = export_config.channel_names
    names: list[str] = []
    for index in range(export_config.channels):
        name = "_".join(re.findall("[A-Za-z0-9]+", given[index])) if index < len(given) else ""
        if not name.isidentifier() or keyword.iskeyword(name) or name in names:
            name = f"channel{index}_{name}".rstrip("_")
        names.append(name)
    return names


def _leading_axes(channel_names: list[str]) -> list[dict[str, Any]]:
    return [{"type": "batch", "id": "batch"}, {"type": "channel", "id": "channel", "channel_names": channel_names}]


def _space_axes(export_config: ExportConfig) -> list[dict[str, Any]]:
    axes: list[dict[str, Any]] = [{"type": "space", "id": axis} for axis in export_config.spec.axes]
    for axis, size in zip(axes, export_config.spacing or (), strict=False):
        axis["description"] = f"{size:.4g} micrometer per pixel"
        # deepImageJ multiplies the output's size by `scale`, so the packages that it can run must have none.
        if export_config.output.has_fields or export_config.output is QUPATH:
            # The runner takes the output's size as int(size * scale / scale), which is exact only for few digits.
            axis |= {"unit": "micrometer", "scale": float(np.float32(size))}
    return axes
