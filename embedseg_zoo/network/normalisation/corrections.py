"""Correct the stretch of an image whose percentiles mislead.

A stretched image has its 1st percentile at 0 and its 99.8th at 1. Padding, dirt, a nearly empty field and faint
blotches all fool those percentiles, so `CorrectLevels` measures the image again, at the edges of its objects.
Each correction gives better levels for the images with its fault. `scripts.accuracy.contrast` shows its worth.

Packages carry this file as part of their architecture; see `erfnet.py`. TorchScript reads no global numbers, so
constants belong to classes.
"""

from typing import Final

import torch
from torch import Tensor, nn

from embedseg_zoo.network.fields import padded_to_multiple
from embedseg_zoo.network.normalisation.levels import (
    Levels,
    RunStats,
    artefacts,
    corrected,
    count,
    damped,
    either,
    geometric_mean,
    holds_nowhere,
    mean_where,
    runs_of,
    share,
)

PERCENTILES = (1.0, 99.8)


def measured(
    rows: Tensor, valid: Tensor, levels: Levels, percentiles: tuple[float, float] = PERCENTILES, samples: int = 2**14
) -> Levels:
    """The levels with the percentiles of about `samples` pixels, the `valid` ones alone, and their median as fill."""
    values = torch.where(valid, rows, torch.full_like(rows, float("inf"))).flatten(1)
    odd_step = values.size(1) // samples // 2 * 2 + 1  # an even one may meet the same columns in each row
    sample = values.index_select(1, torch.arange(0, values.size(1), odd_step, device=rows.device))
    ordered = sample.sort(1)[0]
    last = (count(ordered < float("inf")) - 1).clamp(min=0.0)
    low, high = [ordered.gather(1, (last * (percentile / 100)).long()) for percentile in percentiles]
    median = ordered.gather(1, (last / 2).long())
    return Levels(low, high, levels.floor, levels.ceiling, median)


def edges(runs: RunStats, levels: Levels) -> Tensor:
    """Which runs cross the edge of an object. Noise, hot pixels and uneven light have no edges."""
    return runs.is_edge & (runs.solid > levels.low) & (runs.lowest > levels.floor)


class Padding(nn.Module):
    """Registered and stitched images have areas of one value, well below the camera's darkest."""

    LEAST_SHARE: Final[float] = 0.001
    LEAST_GAP: Final[float] = 0.2  # between the padding and the data, in ranges of the data
    # Objects on a ground of exactly zero look the same, but for having far fewer edges inside them than round them.
    EDGES_PER_CROSSING: Final[float] = 0.25
    # Nor do they fill so much of the image in a shape that a row enters or leaves no more often than this.
    FRAMED_SHARE: Final[float] = 0.25
    FRAME_CROSSINGS: Final[float] = 4.0
    FEW_RUNS: Final[int] = 8  # chance can fill so many with the darkest value

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        darkest = runs.lowest.amin(1, keepdim=True)
        is_common = share(runs.lowest <= darkest) > self.LEAST_SHARE
        if holds_nowhere(is_common):
            return levels
        padding = rows <= darkest.unsqueeze(2)
        is_hot = rows > (levels.high + (levels.high - levels.low)).unsqueeze(2)
        rest = measured(rows, ~padding & ~is_hot, levels)
        stands_apart = (rest.low - darkest > self.LEAST_GAP * (rest.high - rest.low)) & (rest.high > rest.low)
        if holds_nowhere(stands_apart):
            return levels
        data = Levels(rest.low, rest.high, (darkest + rest.low) / 2, rest.ceiling, rest.fill)
        crossings = count(padding[:, :, 1:] ^ padding[:, :, :-1])
        has_objects = count(edges(runs, data)) > self.EDGES_PER_CROSSING * crossings
        is_solid = count(runs.highest <= darkest) > self.FEW_RUNS
        is_seldom_crossed = crossings <= self.FRAME_CROSSINGS * rows.size(1)
        is_frame = is_solid & is_seldom_crossed & (share(~padding) > self.FRAMED_SHARE)
        return either(is_common & stands_apart & (has_objects | is_frame), data, levels)


class Exposure(nn.Module):
    """Hot pixels and dirt lift the upper percentile far above the objects. In a sparse field it lies far below them.

    Either way, most edges are still the objects', and tell how bright they are.
    """

    TOP_OVER_EDGES: Final[float] = 3.0  # the upper percentile over the edges' height, as in most real images
    FAR: Final[float] = 4.0  # a percentile misleads if it is off by this factor; beyond its square lie artefacts
    MOST_GLARE: Final[float] = 0.03  # of the image may be far brighter than its objects
    DARK_GROUND: Final[float] = 0.3  # the mean of a field with objects is below this; that of noise is 0.45
    FEW_RUNS: Final[int] = 8  # chance can give so many; an object gives more

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        heights, span = runs.solid - levels.low, levels.high - levels.low
        is_unsaturated = runs.highest < runs.highest.amax(1, keepdim=True)
        top = self.top(heights, edges(runs, levels) & is_unsaturated)
        glare = share(is_unsaturated & (heights > self.FAR * top))
        is_too_dark = (top > 0) & (span > self.FAR * top) & (glare < self.MOST_GLARE)
        is_too_bright = top > self.FAR * span
        if holds_nowhere(is_too_dark | is_too_bright):
            return levels
        # Blurred or noisy objects have no edges, and a speck among them must not pass for a sparse field's objects.
        is_ground = (runs.lowest > levels.floor) & (heights < span)
        has_dark_ground = mean_where(is_ground, runs.mean) - levels.low < self.DARK_GROUND * span
        is_half_lit = is_ground & (heights > span / 2)
        has_soft_objects = has_dark_ground & (count(is_half_lit) > count(heights > span))
        high = levels.low + top
        is_in_range = (rows > levels.floor.unsqueeze(2)) & (rows <= high.unsqueeze(2))
        rest = measured(rows, is_in_range, levels)
        high = torch.where(is_too_dark & (rest.high > levels.low), rest.high, high)
        exposed = Levels(levels.low, high, levels.floor, levels.low + self.FAR**2 * top, rest.fill)
        return either(is_too_dark | (is_too_bright & ~has_soft_objects), exposed, levels)

    def top(self, heights: Tensor, is_edge: Tensor) -> Tensor:
        """How high the objects reach: by their edges, or if those are few, by the brightest solid runs."""
        top = padded_to_multiple(heights, 1, self.FEW_RUNS).topk(self.FEW_RUNS, 1)[0][:, -1:]
        for _ in range(2):  # the second time without the rim of any dirt
            is_edge = is_edge & (heights < self.FAR * top)
            by_edges = self.TOP_OVER_EDGES * geometric_mean(is_edge, heights)
            top = torch.where(count(is_edge) < self.FEW_RUNS, top, torch.minimum(top, by_edges))
        return top


class Blotches(nn.Module):
    """A tile with nothing but a mottled background, which the stretch gave the contrast of objects.

    Such a background is smooth under its noise, and its values follow a bell curve. Objects make the histogram
    lopsided or give it two peaks.
    """

    MAX_FAR_STEP: Final[float] = 1.5  # in near steps; plain noise has 1
    MAX_SLOPE: Final[float] = 0.15  # how far the far step may exceed the near one, in spreads of the runs' means
    MAX_UNLIKE_BELL: Final[float] = 0.16  # skewness² + excess kurtosis² / 4, as in the Jarque-Bera test
    DAMPING: Final[float] = 8.0

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        valid = (runs.lowest > levels.floor) & (runs.highest < levels.ceiling)
        noise, far_step = mean_where(valid, runs.near_step), mean_where(valid, runs.far_step)
        is_noisy = far_step < self.MAX_FAR_STEP * noise
        if holds_nowhere(is_noisy):
            return levels
        deviation = runs.mean - mean_where(valid, runs.mean)
        spread = mean_where(valid, deviation**2).sqrt()
        scores = deviation / spread
        skewness, excess_kurtosis = mean_where(valid, scores**3), mean_where(valid, scores**4) - 3
        is_bell = skewness**2 + excess_kurtosis**2 / 4 < self.MAX_UNLIKE_BELL
        is_smooth = far_step - noise < self.MAX_SLOPE * spread
        is_mottled = is_noisy & is_smooth & is_bell & (spread > noise)
        return damped(levels, is_mottled.float() * self.DAMPING)


class Noise(nn.Module):
    """The stretch gives an empty field's noise the contrast of objects, so noisy images are turned down."""

    # The mean step between neighbours along x that a normalised image may have. Stretched noise has 0.22.
    MAX_ROUGHNESS: Final[float] = 0.06

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        # Measured on what the network would see, where no hot pixel counts for much.
        seen = corrected(rows.flatten(1), levels).reshape_as(rows)
        steps = (torch.cat([seen, seen[:, :, -1:]], 2)[:, :, 1:] - seen).abs()
        roughness = steps.mean(2).mean(1, keepdim=True) / share(~artefacts(rows.flatten(1), levels))
        return damped(levels, roughness / self.MAX_ROUGHNESS)


class CorrectLevels(nn.Module):
    """Stretched images (B, C, *spatial) to normalised ones."""

    def __init__(self) -> None:
        super().__init__()
        # Hot pixels hide padding, and padding hides the objects' height, so the exposure is judged twice.
        self.corrections = nn.ModuleList([Exposure(), Padding(), Exposure(), Blotches(), Noise()])

    def levels(self, rows: Tensor) -> Levels:
        zero = torch.zeros_like(rows[:, 0, :1])
        levels = Levels(zero, zero + 1, zero - float("inf"), zero + float("inf"), zero)
        runs = runs_of(rows)
        for correction in self.corrections:
            levels = correction(rows, runs, levels)
        return levels

    def forward(self, images: Tensor) -> Tensor:
        rows = images.reshape(images.size(0) * images.size(1), -1, images.size(-1))
        return corrected(rows.flatten(1), self.levels(rows)).reshape_as(images)
