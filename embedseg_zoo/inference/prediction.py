"""From an image as it was read to its labels: name its axes, choose a view, segment, and warn of a doubtful result."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference import advice
from embedseg_zoo.inference.adapting import Scale, choose_view, is_automatic
from embedseg_zoo.inference.controls import Controls
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.options import Options, check_scale
from embedseg_zoo.inference.pairing import pair_nuclei, report_pairs
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.segment import Method, Runner, Segmentation, run_here, segment
from embedseg_zoo.inference.views import View
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.models.spec import MAX_SCALE, Spec
from embedseg_zoo.readers.axes import axis_letters, unknown_axes, with_axes
from embedseg_zoo.readers.channels import informative_channels, pick_channels
from embedseg_zoo.readers.lengths import with_pixel_size

__all__ = ["Options", "Prediction", "Predictor", "check_scale", "offered_channels", "with_axes_for"]

log = logging.getLogger(__name__)

# A model that adapts takes an unnamed third axis of up to this length for channels.
MAX_UNNAMED_CHANNELS = 4
# Among the channels that a model of cells is shown.
NUCLEAR_CHANNEL = 1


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

    def __iter__(self) -> Iterator[Any]:
        return iter((self.labels, self.shown, self.measured, self.ndim))


@dataclass(frozen=True)
class Predictor:
    """A model that is ready to run. `run` takes the blocks, perhaps elsewhere; `engine` takes the small trials."""

    spec: Spec
    engine: Engine
    run: Runner

    def choose_channels(self, images: Iterable[xr.DataArray]) -> tuple[int, ...] | None:
        """The channels that most of some images would get, which have the same ones and come from `with_axes_for`.

        None means that the model has nothing to choose.
        """
        if not self.spec.adapts:
            return None
        views = (choose_view(image, self.spec, self.engine, None) for image in images if "c" in image.dims)
        votes = Counter(tuple(np.flatnonzero(view.mix).tolist()) for view in views)
        return max(sorted(votes), key=votes.__getitem__, default=None)

    def predict(
        self,
        all_channels: xr.DataArray,
        options: Options,
        channels: Sequence[int] | None = None,
        folder: PieceFolder | None = None,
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
        if not options.nuclei or (options.expand is not None and self.spec.channels == 1):
            found = self.find(image, options, channels, ndim, folder, on_progress)
            labels, cores = controls.apply(found.labels, _within(folder, "controls"))
            counts = None if cores is None else np.ones(labels.count, np.intp)
            return replace(found, labels=labels, nuclei=cores, nucleus_counts=counts)

        _check_nuclear_channel(image, self.spec, image.sizes.get("c", 1))
        found = self.find(image, options, channels, ndim, folder, _half(on_progress, start=0))
        _check_nuclear_channel(image, self.spec, found.shown.sizes.get("c", 1))
        cells, _ = controls.apply(found.labels, _within(folder, "controls"))
        nuclear = pick_channels(found.shown, 1, [NUCLEAR_CHANNEL]).assign_attrs(
            source=f"{image.attrs['source']}, nuclei"
        )
        nuclei = self._for_nuclei.find(
            nuclear, Options(options.tta, options.tile), None, ndim, _within(folder, "nuclei"), _half(on_progress, 0.5)
        )
        paired = pair_nuclei(cells, nuclei.labels, _within(folder, "paired"))
        report_pairs(image.attrs["source"], paired.counts, nuclei.labels.count)
        choices = found.choices | {"nuclei_scale": nuclei.choices["scale"]}
        return replace(found, labels=cells, choices=choices, nuclei=paired.nuclei, nucleus_counts=paired.counts)

    @cached_property
    def _for_nuclei(self) -> "Predictor":
        """The shipped model `nuclei`. It runs in this process, as `run` knows only its own network."""
        trained = load_shipped("nuclei")
        engine = Engine.of(trained, str(self.engine.device))
        return Predictor(trained.spec, engine, run_here(engine))

    def find(
        self,
        all_channels: xr.DataArray,
        options: Options,
        channels: Sequence[int] | None,
        ndim: int,
        folder: PieceFolder | None,
        on_progress: Callable[[float], object] | None,
    ) -> Prediction:
        """The model's objects with `ndim` dimensions, before any is dropped or grown."""
        spec = self.spec
        stitching = ndim > spec.ndim
        offered = offered_channels(all_channels, spec, channels)
        scale = _scale(offered, spec, options)
        view = choose_view(offered, spec, self.engine, scale, channels, stitching)
        automatic = is_automatic(spec, scale)
        chose_channels = bool(view.mix) and len(channels or informative_channels(offered)) > 1
        _report(offered, view, automatic, chose_channels)
        if not automatic and options.diameter is None:
            advice.warn_of_pixel_size(offered, spec, view.scale)

        shown = view.channels_of(offered)
        least = options.length("min_diameter")
        large_enough = least.ball_size(shown, spec.ndim) if least else math.inf
        method = Method(view, options.tta, options.tile, stitching, options.sensitivity, large_enough)
        labels = segment(shown, spec, self.run, method, folder, on_progress)
        advice.warn_of_doubtful_result(shown, labels, spec, self.engine, view, automatic)
        if stitching:
            from embedseg_zoo.inference.stitching import stitch  # only now, as SciPy is slow to import

            labels = stitch(labels, shown, _within(folder, "stitched"))
        # Where channels were left out by choice, the user will want to measure them within the objects.
        measured = all_channels if channels is not None or chose_channels else shown
        return Prediction(labels, shown, measured, ndim, _choices(all_channels, spec, channels, view))


def _within(folder: PieceFolder | None, name: str) -> PieceFolder | None:
    return None if folder is None else folder / name


def _half(on_progress: Callable[[float], object] | None, start: float) -> Callable[[float], object] | None:
    """For a step that is half of the work."""
    return None if on_progress is None else lambda share: on_progress(start + share / 2)


def _check_nuclear_channel(image: xr.DataArray, spec: Spec, channel_count: int) -> None:
    """Raise InputError unless the model can be shown a nuclear channel among so many."""
    remedy = "Where there is no stain for the cells, use the model nuclei and grow its objects, as with --expand 3um."
    if spec.channels == 1:
        raise InputError(f"Cells with their nuclei need a model that takes a nuclear channel, such as cells. {remedy}")
    if channel_count <= NUCLEAR_CHANNEL:
        raise InputError(
            f"{image.attrs['source']}: has no nuclear channel beside the cells' channel. If it does have one, name "
            f"the cells' channel and then the nuclear one, as with --channels 1,0. {remedy}"
        )


def _scale(image: xr.DataArray, spec: Spec, options: Options) -> Scale:
    """The user's scale, or the one that brings objects of the user's diameter to the model's."""
    diameter = options.length("diameter")
    if diameter is None:
        return options.scale
    *_, radius_y, radius_x = spec.radius
    expected, given = 2 * math.sqrt(radius_y * radius_x), diameter.in_pixels(image)
    if not 1 / MAX_SCALE <= expected / given <= MAX_SCALE:
        raise InputError(
            f"{image.attrs['source']}: {diameter} is {given:.3g} pixels, but this model can be fitted only to "
            f"objects of {expected / MAX_SCALE:.3g} to {expected * MAX_SCALE:.0f} pixels."
        )
    return expected / given


def _choices(image: xr.DataArray, spec: Spec, channels: Sequence[int] | None, view: View) -> dict[str, Any]:
    if view.mix:
        channels = np.flatnonzero(view.mix).tolist()
    elif channels is None:
        has_all = image.sizes.get("c", 1) == spec.channels
        channels = range(spec.channels) if has_all or spec.channels > 1 else informative_channels(image)
    return {"channels": [int(channel) for channel in channels], "scale": float(view.scale), "inverted": view.inverted}


def with_axes_for(
    image: xr.DataArray, spec: Spec, channels: Sequence[int] | None, stitching: bool = False
) -> xr.DataArray:
    """The image with all its channels, and every axis named for this model."""
    ndim = 3 if stitching and _may_be_volume(image) else spec.ndim
    if spec.adapts and "c" not in image.dims and image.ndim == ndim + 1:
        short = [axis for axis in unknown_axes(image) if image.sizes[axis] <= MAX_UNNAMED_CHANNELS]
        if len(short) == 1:
            image = image.rename({short[0]: "c"})
    return with_axes(image, ndim, spec.channels, channels)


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


def offered_channels(image: xr.DataArray, spec: Spec, channels: Sequence[int] | None) -> xr.DataArray:
    """The channels that a view is chosen from: all of them for a model that adapts, and otherwise the model's own."""
    if not spec.adapts:
        return pick_channels(image, spec.channels, channels)
    if channels is not None:
        pick_channels(image, None, channels)  # raises if there are no such channels
    return image


def _report(image: xr.DataArray, view: View, automatic: bool, chose_channels: bool) -> None:
    """Say in one line what was chosen for the user."""
    choices = []
    if chose_channels:
        first, *more = np.flatnonzero(view.mix).tolist()
        names = image.attrs["channel_names"]
        name = f" ({names[first]})" if names and names[first] else ""
        nuclear = f"channel {first}{name}, which looks most like nuclei (--channels takes another)"
        choices.append("the colours of a stain as grey" if more else nuclear)
    if automatic:
        choices.append(f"scale {view.scale:g}")
    if view.inverted:
        choices.append("inverted")
    if view.blur:
        choices.append("a slight blur against noise")
    if choices:
        log.info("%s: using %s.", image.attrs["source"], ", ".join(choices))
