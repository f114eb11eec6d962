"""From an image as it was read to its labels: name its axes, choose a view, segment, and warn of a doubtful result."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference import advice
from embedseg_zoo.inference.adapting import AUTO, Scale, choose_view, is_automatic
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.segment import Method, Runner, Segmentation, segment
from embedseg_zoo.inference.views import View
from embedseg_zoo.models.spec import MAX_SCALE, Spec
from embedseg_zoo.readers.axes import axis_letters, unknown_axes, with_axes
from embedseg_zoo.readers.channels import informative_channels, pick_channels

log = logging.getLogger(__name__)

SMALLEST_TILE = 16  # pixels
# A model that adapts takes an unnamed third axis of up to this length for channels.
MAX_UNNAMED_CHANNELS = 4


@dataclass(frozen=True)
class Options:
    """What the user asked for; see `Model.predict`."""

    tta: bool = False
    tile: int | None = None
    scale: Scale = None
    stitch: bool = False

    def check_for(self, spec: Spec) -> None:
        """Raise InputError if this model cannot do what is asked."""
        if self.stitch and spec.ndim == 3:
            raise InputError("--stitch joins the slices of a 2D model, but this model is 3D. Leave --stitch out.")

    def __post_init__(self) -> None:
        if self.tile is not None and self.tile < SMALLEST_TILE:
            raise InputError(f"--tile {self.tile}: must be {SMALLEST_TILE} or more.")
        check_scale(self.scale)


def check_scale(scale: Scale) -> None:
    """Raise InputError unless the user's scale can be used."""
    if scale is None or scale == AUTO:
        return
    if isinstance(scale, str) or not 1 / MAX_SCALE <= scale <= MAX_SCALE:
        raise InputError(f"--scale {scale}: must lie between 1/{MAX_SCALE} and {MAX_SCALE}, or be auto.")


class Prediction(NamedTuple):
    """Labels, and the image that they belong to, with every axis named."""

    labels: Segmentation
    shown: xr.DataArray  # the channels that the model saw
    measured: xr.DataArray  # the channels in which intensities are of interest
    ndim: int  # of the objects


@dataclass(frozen=True)
class Predictor:
    """A model that is ready to run. `run` takes the blocks, perhaps elsewhere; `engine` takes the small trials."""

    spec: Spec
    engine: Engine
    run: Runner

    def predict(
        self,
        all_channels: xr.DataArray,
        options: Options,
        channels: Sequence[int] | None = None,
        folder: PieceFolder | None = None,
        on_progress: Callable[[float], object] | None = None,
    ) -> Prediction:
        """Segment an image as `with_axes_for` gives it. For `folder` and `on_progress`, see `segment`."""
        spec = self.spec
        options.check_for(spec)
        stitching = options.stitch and _has_slices(all_channels)
        ndim = 3 if stitching else spec.ndim
        offered = offered_channels(all_channels, spec, channels)
        view = choose_view(offered, spec, self.engine, options.scale, channels, stitching)
        automatic = is_automatic(spec, options.scale)
        chose_channels = bool(view.mix) and len(channels or informative_channels(offered)) > 1
        _report(offered, view, automatic, chose_channels)
        advice.warn_of_frames(offered, ndim)
        if not automatic:
            advice.warn_of_pixel_size(offered, spec, view.scale)

        shown = view.channels_of(offered)
        method = Method(view, options.tta, options.tile, whole_volumes=stitching)
        labels = segment(shown, spec, self.run, method, folder, on_progress)
        advice.warn_of_doubtful_result(shown, labels, spec, self.engine, view, automatic)
        if stitching:
            from embedseg_zoo.inference.stitching import stitch  # only now, as SciPy is slow to import

            labels = stitch(labels, shown)
        # Where channels were left out by choice, the user will want to measure them within the objects.
        if channels is not None or chose_channels:
            return Prediction(labels, shown, measured=all_channels, ndim=ndim)
        return Prediction(labels, shown, measured=shown, ndim=ndim)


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
