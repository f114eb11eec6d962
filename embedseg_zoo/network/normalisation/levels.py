"""The figures that tell whether an image's stretch was fooled, and the levels that correct it.

Packages carry this file as part of their architecture; see `erfnet.py`. An ONNX trace records no branches, so choices
are made with `torch.where`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from embedseg_zoo.network.fields import is_tracing, padded_to_multiple

# Below, `rows` (N, R, X) are R rows of each of N images of one channel. A figure of each image is (N, 1).


class Levels(NamedTuple):
    """How to correct stretched images. Ordinary ones keep a `low` of 0 and a `high` of 1, and have no artefacts."""

    low: Tensor  # becomes 0
    high: Tensor  # becomes 1
    floor: Tensor  # pixels below this are artefacts
    ceiling: Tensor  # and so are those above this
    fill: Tensor  # takes the place of artefacts


class RunStats(NamedTuple):
    """Figures (N, runs) of runs of eight pixels along x. They need no neighbouring rows, so rows may be sampled."""

    lowest: Tensor
    highest: Tensor
    mean: Tensor
    solid: Tensor  # the level that one half reaches with all its pixels, as in an object but not at a hot pixel
    is_edge: Tensor  # whether the other half falls short of that by more than noise can
    near_step: Tensor  # the mean difference between neighbours, of which none counts for more than the whole range
    far_step: Tensor  # and between pixels half a run apart


def runs_of(rows: Tensor, length: int = 8, edge_over_noise: float = 2.0) -> RunStats:
    by_run = padded_to_multiple(rows, 2, length).reshape(rows.size(0), -1, length)
    pixels = by_run.permute(2, 0, 1).contiguous()  # reducing over the first axis is far faster
    left, right = pixels[: length // 2], pixels[length // 2 :]
    left_level, right_level = left.amin(0), right.amin(0)
    lowest, solid = torch.minimum(left_level, right_level), torch.maximum(left_level, right_level)
    highest = pixels.amax(0)
    noise = geometric_mean(highest > lowest, highest - lowest)  # which neither objects nor hot pixels lift by much
    is_edge = solid - lowest > edge_over_noise * noise
    near_step = (pixels[1:] - pixels[:-1]).abs().clamp(max=1.0).mean(0)
    far_step = (left - right).abs().clamp(max=1.0).mean(0)
    return RunStats(lowest, highest, pixels.mean(0), solid, is_edge, near_step, far_step)


def count(mask: Tensor) -> Tensor:
    return mask.flatten(1).float().sum(1, keepdim=True)


def share(mask: Tensor) -> Tensor:
    return mask.flatten(1).float().mean(1, keepdim=True)


def mean_where(mask: Tensor, values: Tensor) -> Tensor:
    return (values * mask.float()).sum(1, keepdim=True) / count(mask).clamp(min=1.0)


def geometric_mean(mask: Tensor, values: Tensor) -> Tensor:
    return mean_where(mask, torch.where(mask, values, torch.ones_like(values)).log()).exp()


def holds_nowhere(condition: Tensor) -> bool:
    """Whether work for images that meet `condition` may be skipped. A trace must record it all the same."""
    return not is_tracing() and not bool(condition.any())


def either(condition: Tensor, new: Levels, old: Levels) -> Levels:
    low, high, floor, ceiling, fill = torch.where(condition, torch.stack(new), torch.stack(old)).unbind()
    return Levels(low, high, floor, ceiling, fill)


def damped(levels: Levels, factor: Tensor) -> Levels:
    """With the contrast turned down by `factor`, where that is over 1."""
    high = torch.where(factor > 1, levels.low + factor * (levels.high - levels.low), levels.high)
    return Levels(levels.low, high, levels.floor, levels.ceiling, levels.fill)


def artefacts(values: Tensor, levels: Levels) -> Tensor:
    return (values < levels.floor) | (values > levels.ceiling)


def corrected(values: Tensor, levels: Levels, darkest: float = -1.0, brightest: float = 4.0) -> Tensor:
    """Pixels (N, P) without their artefacts, with `low` at 0 and `high` at 1, and clipped."""
    if not holds_nowhere((levels.floor > -float("inf")) | (levels.ceiling < float("inf"))):
        values = torch.where(artefacts(values, levels), levels.fill.type_as(values), values)
    gain = 1 / (levels.high - levels.low)
    return (values - levels.low.type_as(values)).mul_(gain.type_as(values)).clamp_(darkest, brightest)
