"""`Model`: a trained network, ready to segment."""

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import USUAL_SENSITIVITY, GivenChannels, Options, channel_numbers
from embedseg_zoo.inference.prediction import Predictor, with_axes_for
from embedseg_zoo.inference.segment import Segmentation, run_here
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.network.devices import proven_device
from embedseg_zoo.readers.images import as_image, read_image
from embedseg_zoo.readers.metadata.coordinates import labels_like
from embedseg_zoo.readers.metadata.lengths import parse_pixel_size

NamedImage = xr.DataArray | str | PathLike[str]
Labels = xr.DataArray | NDArray[np.int32]


class _Keywords(TypedDict, total=False):
    """The arguments of `Model.predict` that do not change the type of its result."""

    tta: bool
    tile: int | None
    axes: str | None
    channels: GivenChannels
    scale: float | Literal["auto"] | None
    stitch: bool
    diameter: float | str | None
    pixel_size: float | Sequence[float] | str | None
    sensitivity: float
    min_diameter: float | str | None
    max_diameter: float | str | None
    drop_edge: bool
    expand: float | str | None
    on_progress: Callable[[float], object] | None


class Model:
    """A trained model that segments images. Get one from `Model.load` or `train`."""

    def __init__(self, bundle: ModelBundle, device: str | None = None) -> None:
        """Not for direct use."""
        self._bundle = bundle
        self._device = proven_device(device, bundle.network, training=False)

    def __bundle__(self) -> ModelBundle:
        """The hook behind `bundle_of`, as `__fspath__` is behind `os.fspath`. It is no part of the public API."""
        return self._bundle

    @classmethod
    def load(cls, source: str | PathLike[str], *, device: str | None = None) -> "Model":
        """Open a run folder, a package that embedseg-zoo exported, or a shipped model such as "nuclei-2d".

        Nothing is unpickled, and no code in a package is run.

        Args:
            source: The folder, the zip file or the name.
            device: Where the network runs: `"cpu"`, `"cuda"`, `"cuda:1"` or `"mps"`. By default, the best that works.

        Returns:
            The model.

        Raises:
            InputError: There is no such model, it is damaged, or it cannot run on `device`.
        """
        return cls(load_bundle(source), device)

    @property
    def ndim(self) -> int:
        """Whether the model segments planes (2) or volumes (3)."""
        return self._bundle.spec.ndim

    @property
    def channels(self) -> int:
        """The number of channels that the model needs. `nuclei` and `cells` need one, and can use more."""
        spec = self._bundle.spec
        return spec.channels if spec.input.roles == "fixed" else 1

    @property
    def validation_ap(self) -> tuple[float, ...]:
        """The AP on the validation images, at the IoU thresholds from 0.5 to 0.9. It is empty if there were none."""
        validation = self._bundle.spec.validation
        return () if validation is None else tuple(validation.ap)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._bundle.network, self._device, self._bundle.spec.quarter_turns)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._bundle.spec, self._engine, run_here(self._engine))

    @overload
    def predict(
        self, image: NamedImage, *, return_nuclei: Literal[False] = ..., **options: Unpack[_Keywords]
    ) -> xr.DataArray: ...
    @overload
    def predict(
        self, image: NamedImage, *, return_nuclei: Literal[True], **options: Unpack[_Keywords]
    ) -> tuple[xr.DataArray, xr.DataArray]: ...
    @overload
    def predict(
        self, image: NDArray[Any], *, return_nuclei: Literal[False] = ..., **options: Unpack[_Keywords]
    ) -> NDArray[np.int32]: ...
    @overload
    def predict(
        self, image: NDArray[Any], *, return_nuclei: Literal[True], **options: Unpack[_Keywords]
    ) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
    def predict(
        self,
        image: NamedImage | NDArray[Any],
        *,
        tta: bool = False,
        tile: int | None = None,
        axes: str | None = None,
        channels: GivenChannels = None,
        scale: float | Literal["auto"] | None = None,
        stitch: bool = False,
        diameter: float | str | None = None,
        pixel_size: float | Sequence[float] | str | None = None,
        sensitivity: float = USUAL_SENSITIVITY,
        min_diameter: float | str | None = None,
        max_diameter: float | str | None = None,
        drop_edge: bool = False,
        expand: float | str | None = None,
        return_nuclei: bool = False,
        on_progress: Callable[[float], object] | None = None,
    ) -> Labels | tuple[Labels, Labels]:
        """Segment an image of any size.

        Time points, and slices given to a 2D model, are segmented one by one. A result that is probably wrong
        brings a warning through the logger `embedseg_zoo`, which also says, at the level INFO, what was chosen
        for the image.

        A length is a number of pixels along x, or a text with a unit, such as `"12um"`. An object's diameter is that
        of a disc with its area, or of a ball with its volume.

        Args:
            image: One image: a NumPy array, an xarray such as `read_image` gives, or the path of a file.
            tta: Whether to average over flips and turns, which is a little better, and 8 or 16 times slower.
            tile: The edge of the tiles, in pixels. Smaller ones need less memory. By default, only large images
                are tiled.
            axes: The image's axes, such as `"ZCYX"`. They are needed only where the shape fits the model in
                several ways.
            channels: The channel or channels to use, counted from 0. For `cells`, the nuclear one comes last. By
                default, `nuclei` and `cells` choose, and other models take those that they learned from.
            scale: The factor by which the image is resized for the network: 0.5 suits objects of twice the model's
                size, and 1 means no resizing at all. `"auto"` finds it from the image. By default, `nuclei`, `cells`
                and `nuclei-volume` do that, a package keeps the scale that it was exported with, and a volume is
                resampled to the model's voxels.
            stitch: Whether to join the slices that a 2D model segments into 3D objects. An array with three axes is
                then taken for a volume.
            diameter: How wide a typical object is within a plane. It takes the place of `scale`.
            pixel_size: In µm, as one number for y and x, or as (z, y, x). It overrules the image's own.
            sensitivity: From 0 to 1. At 0.5 the model's own thresholds apply, and a higher value finds more.
            min_diameter: Smaller objects are dropped. A value below the model's own least size lowers that.
            max_diameter: Larger objects are dropped.
            drop_edge: Whether to drop the objects that touch the image's edge, or any face of a volume.
            expand: The length by which each object grows, until it meets its neighbours.
            return_nuclei: Whether to return the nuclei too, each with the id of its cell. The model `nuclei` finds them
                in the nuclear channel. With `expand` and a model that takes none, they are the objects before
                they grew.
            on_progress: Is called after each tile with the share that is done. To cancel, raise an exception in it.

        Returns:
            Labels as int32, over the image's axes without the channel axis. The background is 0, and the objects
                count from 1. An xarray or a path gives an xarray, with its coordinates. With `return_nuclei`, the
                result is a pair of such labels: the cells and their nuclei.

        Raises:
            InputError: The image's axes or channels do not fit the model, or an option is out of range.
        """
        options = Options(
            tta=tta,
            tile=tile,
            scale=scale,
            stitch=stitch,
            diameter=diameter,
            pixel_size=pixel_size,
            sensitivity=sensitivity,
            min_diameter=min_diameter,
            max_diameter=max_diameter,
            drop_edge=drop_edge,
            expand=expand,
            nuclei=return_nuclei,
        )
        chosen = channel_numbers(channels)
        _refuse_several(image)
        if isinstance(image, str | PathLike):
            image, axes = read_image(image, axes=axes), None
        given = as_image(image, axes)
        named = with_axes_for(given, self._bundle.spec, chosen, stitch)
        prediction = self._predictor.predict(named, options, chosen, on_progress=on_progress)

        def like_image(result: Segmentation) -> Labels:
            order = [str(dim) for dim in named.dims if dim != "c"]
            labels = result.whole().transpose([result.axes.index(axis) for axis in order])
            if not isinstance(image, xr.DataArray):
                return labels
            # Axes of length 1 were dropped, and one may have been added in front, so the two are paired from the end.
            pairs = zip(named.dims[::-1], given.attrs["kept_axes"][::-1], strict=False)
            callers_name = {ours: image.dims[index] for ours, index in pairs}
            dims = [callers_name.get(axis, axis) for axis in order]
            spacing = given.attrs["spacing"] | ({} if pixel_size is None else parse_pixel_size(pixel_size))
            return labels_like(image, labels, dims, spacing)

        if return_nuclei and prediction.nuclei is not None:
            return like_image(prediction.labels), like_image(prediction.nuclei)
        return like_image(prediction.labels)


def _refuse_several(image: object) -> None:
    """NumPy would stack a list of images, and they would pass for one image's channels or slices."""
    members = image if isinstance(image, list | tuple) else ()
    if any(isinstance(each, str | PathLike) or getattr(each, "ndim", 0) > 1 for each in members):
        raise InputError(
            "predict takes one image, but was given a list. Use [model.predict(image) for image in images]. "
            "If they are the channels or slices of one image, join them with np.stack first."
        )


ModelSource = Model | str | PathLike[str]


def bundle_of(source: ModelSource) -> ModelBundle:
    """What the inner code takes in place of a `Model`, or of a model's name or path."""
    return source.__bundle__() if isinstance(source, Model) else load_bundle(source)
