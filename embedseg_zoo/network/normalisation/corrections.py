"""Correct the stretch of an image whose percentiles mislead.

A stretched image has its 1st percentile at 0 and its 99.8th at 1. Padding, saturated dirt, a nearly empty field
and faint blotches all fool those percentiles, so `CorrectLevels` measures the image again before the network sees it.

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
    either,
    holds_nowhere,
    mean_where,
    runs_of,
    share,
)

PERCENTILES = (1.0, 99.8)


class Correction(nn.Module):
    """Takes rows, their runs and their levels so far, and gives better levels for the images with its fault."""

    LOW: Final[float] = PERCENTILES[0] / 100
    HIGH: Final[float] = PERCENTILES[1] / 100
    SAMPLE: Final[int] = 2**14  # about so many pixels are sorted for a percentile
    PEAK_RANK: Final[int] = 8  # the objects' brightness is that of this run, which a few pixels cannot sway
    FAR: Final[float] = 5.0  # the factor between the upper percentile and the brightest objects at which it misleads
    # An object's edge spans this share of the image's range, and so many of the noise's steps.
    EDGE_CONTRAST: Final[float] = 0.2
    EDGE_OVER_NOISE: Final[float] = 5.0
    # A frame round the data fills this much of some row or column, crosses a row seldom, and leaves room for data.
    FRAME_LINE: Final[float] = 0.4
    FRAME_CROSSINGS: Final[float] = 4.0
    FRAME_DATA: Final[float] = 0.25

    def __init_subclass__(cls) -> None:
        # TorchScript finds constants only in a class's own annotations.
        cls.__annotations__ = Correction.__annotations__ | cls.__annotations__

    def measured(self, rows: Tensor, valid: Tensor, levels: Levels) -> Levels:
        """The levels with the percentiles of the `valid` pixels alone, and their median as the fill."""
        values = torch.where(valid, rows, torch.full_like(rows, float("inf"))).flatten(1)
        odd_step = values.size(1) // self.SAMPLE // 2 * 2 + 1  # an even one may meet the same columns in each row
        sample = values.index_select(1, torch.arange(0, values.size(1), odd_step, device=rows.device))
        ordered = sample.sort(1)[0]
        last = (count(ordered < float("inf")) - 1).clamp(min=0.0)
        low = ordered.gather(1, (last * self.LOW).long())
        high = ordered.gather(1, (last * self.HIGH).long())
        median = ordered.gather(1, (last / 2).long())
        return Levels(low, high, levels.floor, levels.ceiling, median)

    def peak(self, heights: Tensor) -> Tensor:
        """How bright the brightest objects are, from the solid heights of the runs."""
        return padded_to_multiple(heights, 1, self.PEAK_RANK).topk(self.PEAK_RANK, 1)[0][:, -1:]

    def edges(self, runs: RunStats, among: Tensor, levels: Levels) -> Tensor:
        """How many of these runs cross the edge of an object. Noise and uneven light have no edges."""
        noise = mean_where(among, runs.near_step)
        least = torch.maximum(self.EDGE_CONTRAST * (levels.high - levels.low), self.EDGE_OVER_NOISE * noise)
        return count(among & (runs.edge > least))

    def crossings(self, area: Tensor) -> Tensor:
        """How often the rows enter or leave an area."""
        return count(area[:, :, 1:] ^ area[:, :, :-1])

    def is_frame(self, area: Tensor) -> Tensor:
        """Whether an area has the shape of padding, and not that of objects or of the ground between them."""
        inside = area.float()
        row_shares, column_shares = inside.mean(2), inside.mean(1)
        fullest_line = torch.cat([row_shares, column_shares], 1).amax(1, keepdim=True)
        rows_with_data = count(row_shares < 1)
        seldom_crossed = self.crossings(area) <= self.FRAME_CROSSINGS * rows_with_data
        return (fullest_line > self.FRAME_LINE) & seldom_crossed & (share(~area) > self.FRAME_DATA)


class HotPixels(Correction):
    """Where single pixels have taken the upper percentile, nothing solid comes near it."""

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        peak = self.peak(runs.solid - levels.low)
        is_fooled = (peak > 0) & (self.FAR * peak < levels.high - levels.low)
        if holds_nowhere(is_fooled):
            return levels
        ceiling = levels.low + self.FAR * peak
        rest = self.measured(rows, rows < ceiling.unsqueeze(2), levels)
        without = Levels(rest.low, rest.high, rest.floor, ceiling, rest.fill)
        return either(is_fooled & (rest.high > rest.low), without, levels)


class Padding(Correction):
    """Registered and stitched images have areas of one value, well below the camera's darkest."""

    LEAST_SHARE: Final[float] = 0.001
    LEAST_GAP: Final[float] = 0.2  # between the padding and the data, in ranges of the data
    # Objects on a ground of exactly zero look the same, but for having far fewer edges inside them than round them.
    EDGES_PER_CROSSING: Final[float] = 0.25

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        darkest = runs.lowest.amin(1, keepdim=True)
        is_common = share(runs.lowest <= darkest) > self.LEAST_SHARE
        if holds_nowhere(is_common):
            return levels
        padding = rows <= darkest.unsqueeze(2)
        data = self.measured(rows, ~padding, levels)
        stands_apart = (data.low - darkest > self.LEAST_GAP * (data.high - data.low)) & (data.high > data.low)
        if holds_nowhere(stands_apart):
            return levels
        has_objects = self.edges(runs, runs.lowest > darkest, data) > self.EDGES_PER_CROSSING * self.crossings(padding)
        is_padded = is_common & stands_apart & (has_objects | self.is_frame(padding))
        floor = (darkest + data.low) / 2
        return either(is_padded, Levels(data.low, data.high, floor, data.ceiling, data.fill), levels)


class Saturation(Correction):
    """A saturated speck of dirt, or a bubble, takes the upper percentile and leaves the objects dark."""

    NEARLY_SATURATED: Final[float] = 0.95  # of the highest level
    GLARE: Final[float] = 0.5  # runs that reach this share of it are left out, with the speck's blurred rim
    FLAT_SHARE: Final[float] = 0.4  # of the glare is saturated; in real objects, few pixels are near the highest
    # In ranges of the rest: a flat area goes if it lifts the upper percentile to DIMMING, or is itself BLINDING.
    # Any other goes only if it lifts the percentile to BLINDING, which leaves under LIT_SHARE of the image lit.
    DIMMING: Final[float] = 3.0
    BLINDING: Final[float] = 10.0
    LIT_SHARE: Final[float] = 0.03
    CEILING: Final[float] = 2.0

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        heights, old_span = runs.solid - levels.low, levels.high - levels.low
        peak = heights.amax(1, keepdim=True)
        is_flat = count(heights > self.NEARLY_SATURATED * peak) > self.FLAT_SHARE * count(heights > self.GLARE * peak)
        is_dark = share(heights > old_span / self.BLINDING) < self.LIT_SHARE
        if holds_nowhere(is_flat | is_dark):
            return levels
        glare = levels.low + self.GLARE * peak
        among = (runs.highest < glare) & (runs.lowest > levels.floor)
        rest = self.measured(runs.pixels, among.unsqueeze(2), levels)
        span = rest.high - rest.low
        is_flat_dirt = is_flat & ((old_span > self.DIMMING * span) | (peak > self.BLINDING * span))
        is_other_dirt = is_dark & (old_span > self.BLINDING * span)
        # Overexposed objects on an empty ground must stay, so the rest must hold more objects than the glare.
        has_objects = (span > 0) & (self.edges(runs, among, rest) > self.crossings(rows > glare.unsqueeze(2)))
        without = Levels(rest.low, rest.high, rest.floor, rest.low + self.CEILING * span, rest.fill)
        return either((is_flat_dirt | is_other_dirt) & has_objects, without, levels)


class Sparseness(Correction):
    """Where objects cover under 0.2% of the field, the upper percentile lies in the background."""

    GLOW: Final[float] = 0.25  # runs that reach this share of the peak belong to those objects
    # If the rest has so many times their edges or area, the objects are there, and the bright ones are the exception.
    MAJORITY: Final[float] = 3.0
    DARK_GROUND: Final[float] = 0.3  # the mean of a field with objects is below this; that of noise is 0.45

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        valid = (runs.lowest > levels.floor) & (runs.highest < levels.ceiling)
        heights = (runs.solid - levels.low) * valid.float()
        too_bright = heights > self.FAR * (levels.high - levels.low)
        has_peak = count(too_bright) >= self.PEAK_RANK
        if holds_nowhere(has_peak):
            return levels
        peak = self.peak(heights)
        bright = valid & (runs.highest > levels.low + self.GLOW * peak)
        bright_edges = count(bright & (runs.edge > self.EDGE_CONTRAST * peak))

        rest, span = valid & ~bright, levels.high - levels.low
        has_sharp_objects = self.edges(runs, rest, levels) > self.MAJORITY * bright_edges
        has_dark_ground = mean_where(rest, runs.mean) - levels.low < self.DARK_GROUND * span
        has_soft_objects = has_dark_ground & (count(rest & (heights > span / 2)) > self.MAJORITY * count(bright))
        is_sparse = has_peak & ~has_sharp_objects & ~has_soft_objects
        return either(
            is_sparse, Levels(levels.low, levels.low + peak, levels.floor, levels.ceiling, levels.fill), levels
        )


class Blotches(Correction):
    """A tile with nothing but a mottled background, which the stretch gave the contrast of objects.

    Such a background is smooth under its noise, and its values follow a bell curve. Objects have edges, and make
    the histogram lopsided or give it two peaks.
    """

    MAX_FAR_STEP: Final[float] = 1.5  # in near steps; plain noise has 1
    MAX_SLOPE: Final[float] = 0.15  # how far the far step may exceed the near one, in spreads
    LEAST_SPREAD: Final[float] = 1.0  # of the runs' means, in near steps; plain noise has 0.3 and needs no help
    MAX_SKEWNESS: Final[float] = 0.4
    MAX_EXCESS_KURTOSIS: Final[float] = 0.6
    DAMPING: Final[float] = 8.0

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        valid = (runs.lowest > levels.floor) & (runs.highest < levels.ceiling)
        noise = mean_where(valid, runs.near_step)
        far_step = mean_where(valid, runs.far_step)
        is_noisy = far_step < self.MAX_FAR_STEP * noise
        if holds_nowhere(is_noisy):
            return levels
        deviation = runs.mean - mean_where(valid, runs.mean)
        spread = mean_where(valid, deviation * deviation).sqrt()
        scores = deviation / spread
        squares = scores * scores
        skewness, excess_kurtosis = mean_where(valid, squares * scores), mean_where(valid, squares * squares) - 3
        is_bell = (skewness.abs() < self.MAX_SKEWNESS) & (excess_kurtosis.abs() < self.MAX_EXCESS_KURTOSIS)
        is_smooth = far_step - noise < self.MAX_SLOPE * spread
        is_mottled = is_noisy & is_smooth & is_bell & (spread > self.LEAST_SPREAD * noise)
        high = levels.low + self.DAMPING * (levels.high - levels.low)
        return either(is_mottled, Levels(levels.low, high, levels.floor, levels.ceiling, levels.fill), levels)


class Noise(Correction):
    """The stretch gives an empty field's noise the contrast of objects, so noisy images are turned down."""

    # The mean step between neighbours along x that a normalised image may have. Stretched noise has 0.22.
    MAX_ROUGHNESS: Final[float] = 0.06

    def forward(self, rows: Tensor, runs: RunStats, levels: Levels) -> Levels:
        # Measured on what the network would see, where no hot pixel counts for much.
        seen = corrected(rows.flatten(1), levels).reshape_as(rows)
        steps = (torch.cat([seen, seen[:, :, -1:]], 2)[:, :, 1:] - seen).abs()
        roughness = steps.mean(2).mean(1, keepdim=True) / share(~artefacts(rows.flatten(1), levels))
        high = levels.low + (levels.high - levels.low) * roughness / self.MAX_ROUGHNESS
        damped = Levels(levels.low, high, levels.floor, levels.ceiling, levels.fill)
        return either(roughness > self.MAX_ROUGHNESS, damped, levels)


class CorrectLevels(nn.Module):
    """Stretched images (B, C, *spatial) to normalised ones."""

    def __init__(self) -> None:
        super().__init__()
        self.corrections = nn.ModuleList([HotPixels(), Padding(), Saturation(), Sparseness(), Blotches(), Noise()])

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
