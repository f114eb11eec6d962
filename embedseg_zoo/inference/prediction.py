"""From an image as it was read to its labels: choose channels and scale, segment, and warn of a doubtful result."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference import advice
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import AUTO, Options
from embedseg_zoo.inference.preprocessing.channels import (
    channels_in_words,
    chosen_channels,
    is_picture,
    likeness_to_nuclei,
)
from embedseg_zoo.inference.preprocessing.probing import Probe
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.preprocessing.scale import best_probe, is_automatic, with_scale
from embedseg_zoo.inference.preprocessing.scene import Scene
from embedseg_zoo.inference.refining.controls import Controls
from embedseg_zoo.inference.refining.pairing import pair_nuclei, report_pairs
from embedseg_zoo.inference.segment import InferenceConfig, Runner, Segmentation, run_here, segment, thresholds_for
from embedseg_zoo.inference.smoothing import smoothed_along_z
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.models.roles import model_mix
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.readers.metadata.axes import axis_letters, unknown_axes, with_axes
from embedseg_zoo.readers.metadata.channels import fitting_channels, pick_channels
from embedseg_zoo.readers.metadata.lengths import with_pixel_size

log = logging.getLogger(__name__)

# A model with roles for its channels takes an unnamed third axis of up to this length for channels.
MAX_UNNAMED_CHANNELS = 4
# A general model finds even faint objects, and each slice is a new chance to take glow for one. So stitching allows
# it only this share of its usual doubt.
STITCHED_DOUBT = 1 / 3


@dataclass(frozen=True)
class Prediction:
    """Labels, and the image that they belong to, with every axis named and the pixel size that was used."""

    labels: Segmentation
    shown: xr.DataArray  # the channels that the model saw
    measured: xr.DataArray  # the channels in which intensities are of interest
    ndim: int  # of the objects
    choices: dict[str, Any] = field(default_factory=dict)  # what was resolved for this image, fit for JSON
    nuclei: Segmentation | None = None  # in the boxes of `labels`, within their cells and with their ids
    nucleus_counts: NDArray[np.intp] | None = None  # for each cell


@dataclass(frozen=True)
class Predictor:
    """A model that is ready to run. `run` takes the tiles, perhaps elsewhere; `engine` takes the small trials."""

    spec: ModelConfig
    engine: Engine
    run: Runner

    def choose_channels(self, images: Iterable[xr.DataArray]) -> tuple[int, ...] | None:
        """The channels that most of some images would get, which have the same ones and come from `with_axes_for`.

        None means that the model has nothing to choose.
        """
        if self.spec.input.roles == "fixed":
            return None
        choices = [
            (self._chosen_channels(image, None), Scene.of(image, self.spec.ndim).has_structure)
            for image in images
            if "c" in image.dims
        ]
        votes = Counter(channels for channels, has_structure in choices if has_structure)
        return max(sorted(votes), key=votes.__getitem__, default=None)

    def prepare(
        self, all_channels: xr.DataArray, options: Options, channels: Sequence[int] | None
    ) -> tuple[tuple[int, ...], Preprocessing]:
        """The channels that the model is to be shown, in their order, and how."""
        chosen = self._chosen_channels(all_channels, channels)
        mix = model_mix(self.spec, len(chosen), is_picture(all_channels, self.spec, chosen))
        shown = pick_channels(all_channels, None, chosen)
        return chosen, with_scale(Preprocessing(mix), shown, self.spec, options, self.engine)

    def _chosen_channels(self, image: xr.DataArray, given: Sequence[int] | None) -> tuple[int, ...]:
        return chosen_channels(image, self.spec, given, self._judge_last_as_nuclear)

    def _judge_last_as_nuclear(self, scene: Scene) -> float:
        """Small round cells look like nuclei too, but a model of cells is unsure when the two are swapped."""
        of_nuclei = self if self.spec.input.roles == "nuclei" else self._for_nuclei
        likeness = likeness_to_nuclei(best_probe(of_nuclei.probe(scene.with_channels([-1]))))
        if self.spec.ndim == 3:  # no model of cells takes volumes
            return likeness
        of_cells = self if self.spec.input.roles == "cells" else self._for_cells
        return likeness * of_cells.probe(scene).sharpness

    def probe(self, scene: Scene) -> Probe:
        """Of fluorescence channels at their own scale."""
        mix = model_mix(self.spec, len(scene.rows), is_picture=False)
        return Probe(self.engine, self.spec, scene, Preprocessing(mix, pyramid=self.spec.network.size_output))

    def predict(
        self,
        all_channels: xr.DataArray,
        options: Options,
        channels: Sequence[int] | None = None,
        folder: TileFolder | None = None,
        on_progress: Callable[[float], object] | None = None,
    ) -> Prediction:
        """Segment an image as `with_axes_for` gives it. For `folder` and `on_progress`, see `segment`."""
        options.check_for(self.spec)
        image = with_pixel_size(all_channels, options.pixel_size)
        stitching = options.stitch and _has_slices(image)
        ndim = 3 if stitching else self.spec.ndim
        controls = Controls.of(options, image, ndim)
        advice.warn_of_frames(image, ndim)
        # With --expand, a model of one channel has found the nuclei itself.
        if not options.nuclei or (options.expand is not None and not _takes_nuclear_channel(self.spec)):
            found = self.find(image, options, channels, ndim, folder, on_progress)
            labels, cores = controls.apply(found.labels, _within(folder, "controls"))
            counts = None if cores is None else np.ones(labels.count, np.intp)
            return replace(found, labels=labels, nuclei=cores, nucleus_counts=counts)

        _check_nuclear_channel(image, self.spec, image.sizes.get("c", 1))
        found = self.find(image, options, channels, ndim, folder, _half(on_progress, start=0))
        shown_count = found.shown.sizes.get("c", 1)
        is_colour = is_picture(image, self.spec, found.choices["channels"])
        _check_nuclear_channel(image, self.spec, shown_count)
        cells, _ = controls.apply(found.labels, _within(folder, "controls"))
        nuclear = (found.shown if is_colour else pick_channels(found.shown, 1, [shown_count - 1])).assign_attrs(
            source=f"{image.attrs['source']}, nuclei"
        )
        nuclei = self._for_nuclei.find(
            nuclear, Options(options.tta, options.tile), None, ndim, _within(folder, "nuclei"), _half(on_progress, 0.5)
        )
        paired = pair_nuclei(cells, nuclei.labels, _within(folder, "paired"))
        report_pairs(image.attrs["source"], paired.counts, nuclei.labels.count)
        return replace(found, labels=cells, nuclei=paired.nuclei, nucleus_counts=paired.counts)

    @cached_property
    def _for_nuclei(self) -> "Predictor":
        return self._shipped("nuclei")

    @cached_property
    def _for_cells(self) -> "Predictor":
        return self._shipped("cells")

    def _shipped(self, name: str) -> "Predictor":
        """It runs in this process, as `run` knows only its own network."""
        bundle = load_shipped(name)
        engine = Engine.of(bundle, str(self.engine.device))
        return Predictor(bundle.spec, engine, run_here(engine))

    def find(
        self,
        all_channels: xr.DataArray,
        options: Options,
        channels: Sequence[int] | None,
        ndim: int,
        folder: TileFolder | None,
        on_progress: Callable[[float], object] | None,
    ) -> Prediction:
        """The model's objects with `ndim` dimensions, before any is dropped or grown."""
        spec = self.spec
        stitching = ndim > spec.ndim
        chosen, preprocessing = self.prepare(all_channels, replace(options, stitch=stitching), channels)
        shown = pick_channels(all_channels, None, chosen)
        offered = fitting_channels(all_channels, None, channels)
        chose_channels = len(offered) > 1 and (channels is None or list(chosen) != offered)
        _report(all_channels, spec, chosen if chose_channels else (), preprocessing, options)

        least = options.length("min_diameter")
        large_enough = least.ball_size(shown, spec.ndim) if least else math.inf
        config = InferenceConfig(preprocessing, options.tta, options.tile, stitching, options.sensitivity, large_enough)
        labels = segment(smoothed_along_z(shown) if stitching else shown, spec, self.run, config, folder, on_progress)
        seed = thresholds_for(spec, config).seed
        self._advise(shown, labels.keeping(labels.confidence > seed) if stitching else labels, preprocessing, options)
        if stitching:
            from embedseg_zoo.inference.stitching import stitch  # only now, as SciPy is slow to import

            least_confidence = 1 - (1 - seed) * STITCHED_DOUBT if spec.network.size_output else seed
            labels = stitch(labels, shown, _within(folder, "stitched"), least_confidence)
        # Where channels were left out by choice, the user will want to measure them within the objects.
        takes_all = channels is None and list(chosen) == offered
        choices = {"channels": list(chosen), "scale": preprocessing.brief_scale, "pyramid": preprocessing.pyramid}
        return Prediction(labels, shown, shown if takes_all else all_channels, ndim, choices)

    def _advise(
        self, shown: xr.DataArray, labels: Segmentation, preprocessing: Preprocessing, options: Options
    ) -> None:
        spec, scale = self.spec, preprocessing.factors(self.spec.ndim)
        automatic = is_automatic(spec, options)
        if not automatic and options.diameter is None:
            advice.warn_of_pixel_size(shown, spec, scale)
        advice.warn_of_impossible_nuclei(shown, spec, labels.findings)
        lacks_voxel_size = spec.ndim == 3 and not set(spec.axes) <= set(shown.attrs["spacing"])
        is_doubtful = advice.is_doubtful(labels.findings, spec, scale)
        if not lacks_voxel_size and not is_doubtful:
            return
        probe = Probe(self.engine, spec, Scene.of(shown, spec.ndim), preprocessing)
        if lacks_voxel_size:
            advice.warn_of_depth(probe)
        if is_doubtful:
            advice.warn_of_doubtful_result(probe, labels.findings, automatic)


def _within(folder: TileFolder | None, name: str) -> TileFolder | None:
    return None if folder is None else folder / name


def _half(on_progress: Callable[[float], object] | None, start: float) -> Callable[[float], object] | None:
    """For a step that is half of the work."""
    return None if on_progress is None else lambda share: on_progress(start + share / 2)


def _takes_nuclear_channel(spec: ModelConfig) -> bool:
    """It is the last of the channels that such a model is shown."""
    return spec.input.roles != "nuclei" and spec.channels > 1


def _check_nuclear_channel(image: xr.DataArray, spec: ModelConfig, channel_count: int) -> None:
    """Raise InputError unless the model can be shown a nuclear channel among so many."""
    remedy = "Where there is no stain for the cells, use the model nuclei and grow its objects, as with --expand 3um."
    if not _takes_nuclear_channel(spec):
        raise InputError(f"Cells with their nuclei need a model that takes a nuclear channel, such as cells. {remedy}")
    if channel_count == 1:
        raise InputError(
            f"{image.attrs['source']}: has no nuclear channel beside the cells' channel. If it does have one, name "
            f"the cells' channel and then the nuclear one, as with --channels 1,0. {remedy}"
        )


def with_axes_for(
    image: xr.DataArray, spec: ModelConfig, channels: Sequence[int] | None, stitching: bool = False
) -> xr.DataArray:
    """The image with all its channels, and every axis named for this model."""
    ndim = 3 if stitching and _may_be_volume(image) else spec.ndim
    has_roles = spec.input.roles != "fixed"
    if "c" not in image.dims and image.ndim == ndim + 1:
        lengths = range(MAX_UNNAMED_CHANNELS + 1) if has_roles else [spec.input.file_channels]
        fitting = [axis for axis in unknown_axes(image) if image.sizes[axis] in lengths]
        if len(fitting) == 1:
            image = image.rename({fitting[0]: "c"})
    return with_axes(image, ndim, 1 if has_roles else spec.channels, channels)


def _may_be_volume(image: xr.DataArray) -> bool:
    """Whether three of its axes can be z, y and x. A short last axis without a name holds a picture's colours."""
    axes = [axis for axis in image.dims if axis not in ("c", "t")]
    if axes[-1] in unknown_axes(image) and image.sizes[axes[-1]] <= MAX_UNNAMED_CHANNELS:
        axes.pop()
    return len(axes) >= len("zyx")


def _has_slices(image: xr.DataArray) -> bool:
    """Whether there is anything to stitch. A time series may be a z-stack that was saved wrongly, so it is refused."""
    if "z" in image.dims:
        return True
    source = image.attrs["source"]
    if "t" in image.dims:
        raise InputError(
            f"{source}: has the axes {axis_letters(image)}, and --stitch joins slices along Z, not time points. "
            f"Leave --stitch out or, if it is a z-stack, give --axes {axis_letters(image).replace('T', 'Z')}."
        )
    log.info("%s: is a single plane, so there is nothing to stitch.", source)
    return False


def _report(
    image: xr.DataArray, spec: ModelConfig, chosen: tuple[int, ...], preprocessing: Preprocessing, options: Options
) -> None:
    """Say in one line what was chosen for the user. `chosen` is empty where there was no choice of channels."""
    is_news = spec.input.roles != "fixed" or chosen != tuple(range(image.sizes.get("c", 1)))
    choices = [channels_in_words(image, spec, chosen)] if chosen and is_news else []
    was_searched = is_automatic(spec, options) and not preprocessing.pyramid
    if was_searched or (preprocessing.scale and options.scale in (None, AUTO)):
        choices.append(f"scale {preprocessing.brief_scale}")
    if choices:
        log.info("%s: using %s.", image.attrs["source"], "; ".join(choices))
