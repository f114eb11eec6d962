"""`Model`: a trained network, ready to segment."""

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, Literal, overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.prediction import Options, Predictor, with_axes_for
from embedseg_zoo.inference.segment import run_here
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.network.devices import proven_device
from embedseg_zoo.readers.images import as_image


class Model:
    """A trained model that segments images. Get one from `Model.load` or `train`."""

    def __init__(self, trained: Trained, device: str | None = None) -> None:
        """Not for direct use."""
        self._trained = trained
        self._device = proven_device(device, trained.network, training=False)

    def __trained__(self) -> Trained:
        """The hook behind `trained_of`, as `__fspath__` is behind `os.fspath`. It is no part of the public API."""
        return self._trained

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
        return cls(load_trained(source), device)

    @property
    def ndim(self) -> int:
        """Whether the model segments planes (2) or volumes (3)."""
        return self._trained.spec.ndim

    @property
    def channels(self) -> int:
        """The number of channels that the network takes."""
        return self._trained.spec.channels

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._trained.network, self._device, self._trained.spec.quarter_turns)

    @overload
    def predict(
        self, image: xr.DataArray, *, tta: bool = ..., tile: int | None = ..., axes: str | None = ...,
        channels: Sequence[int] | None = ..., scale: float | Literal["auto"] | None = ..., stitch: bool = ...,
        on_progress: Callable[[float], object] | None = ...,
    ) -> xr.DataArray: ...  # fmt: skip
    @overload
    def predict(
        self, image: NDArray[Any], *, tta: bool = ..., tile: int | None = ..., axes: str | None = ...,
        channels: Sequence[int] | None = ..., scale: float | Literal["auto"] | None = ..., stitch: bool = ...,
        on_progress: Callable[[float], object] | None = ...,
    ) -> NDArray[np.int32]: ...  # fmt: skip
    def predict(
        self,
        image: xr.DataArray | NDArray[Any],
        *,
        tta: bool = False,
        tile: int | None = None,
        axes: str | None = None,
        channels: Sequence[int] | None = None,
        scale: float | Literal["auto"] | None = None,
        stitch: bool = False,
        on_progress: Callable[[float], object] | None = None,
    ) -> xr.DataArray | NDArray[np.int32]:
        """Segment an image of any size.

        Time points, and slices given to a 2D model, are segmented one by one. A result that is probably wrong
        brings a warning through the logger `embedseg_zoo`, which also says, at the level INFO, what was chosen
        for the image.

        Args:
            image: A NumPy array, or an xarray such as `read_image` gives.
            tta: Whether to average over flips and turns, which is a little better, and 8 or 16 times slower.
            tile: The edge of the tiles, in pixels. Smaller ones need less memory. By default, only large images
                are tiled.
            axes: The image's axes, such as `"ZCYX"`. They are needed only where the shape fits the model in
                several ways.
            channels: The channels to use, counted from 0. By default, `nuclei` chooses one, and other models take all.
            scale: The factor by which the image is resized for the network: 0.5 suits objects of twice the model's
                size. `"auto"` finds it from the image. By default, `nuclei` does that, a package keeps the scale that
                it was exported with, and other models do not resize.
            stitch: Whether to join the slices that a 2D model segments into 3D objects. An array with three axes is
                then taken for a volume.
            on_progress: Is called after each tile with the share that is done. To cancel, raise an exception in it.

        Returns:
            Labels as int32, over the image's axes without the channel axis. The background is 0, and the objects
                count from 1. An xarray gives an xarray, with its coordinates.

        Raises:
            InputError: The image's axes or channels do not fit the model, or an option is out of range.
        """
        given = as_image(image, axes)
        predictor = Predictor(self._trained.spec, self._engine, run_here(self._engine))
        named = with_axes_for(given, self._trained.spec, channels, stitch)
        result = predictor.predict(named, Options(tta, tile, scale, stitch), channels, on_progress=on_progress).labels
        order = [str(dim) for dim in named.dims if dim != "c"]
        labels = result.whole().transpose([result.axes.index(axis) for axis in order])
        if not isinstance(image, xr.DataArray):
            return labels

        # Axes of length 1 were dropped, and one may have been added in front, so the two are paired from the end.
        pairs = zip(named.dims[::-1], given.attrs["kept_axes"][::-1], strict=False)
        callers_name = {ours: image.dims[index] for ours, index in pairs}
        dims = [callers_name.get(axis, axis) for axis in order]
        coords = {name: values for name, values in image.coords.items() if set(values.dims) <= set(dims)}
        return xr.DataArray(labels, coords, dims, attrs={"spacing": given.attrs["spacing"]})


ModelSource = Model | str | PathLike[str]


def trained_of(source: ModelSource) -> Trained:
    """What the inner code takes in place of a `Model`, or of a model's name or path."""
    return source.__trained__() if isinstance(source, Model) else load_trained(source)
