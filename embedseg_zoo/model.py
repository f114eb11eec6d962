"""`Model`: a trained network, ready to segment."""

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.segment import Options, run_here, segment
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.network.devices import proven_device
from embedseg_zoo.readers.axes import with_axes
from embedseg_zoo.readers.channels import pick_channels
from embedseg_zoo.readers.images import as_image


class Model:
    """Get one from `Model.load` or `train`."""

    def __init__(self, trained: Trained, device: str | None = None) -> None:
        self._trained = trained
        self._device = proven_device(device, trained.network, training=False)

    def __trained__(self) -> Trained:
        """The hook behind `trained_of`, as `__fspath__` is behind `os.fspath`. It is no part of the public API."""
        return self._trained

    @classmethod
    def load(cls, source: str | PathLike[str], *, device: str | None = None) -> "Model":
        """Open a run folder, a package that embedseg-zoo exported, or a shipped model such as "nuclei-2d".

        Nothing is unpickled, and no code in a package is run.
        """
        return cls(load_trained(source), device)

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return self._trained.spec.ndim

    @property
    def channels(self) -> int:
        return self._trained.spec.channels

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._trained.network, self._device, self._trained.spec.quarter_turns)

    @overload
    def predict(
        self, image: xr.DataArray, *, tta: bool = ..., tile: int | None = ..., axes: str | None = ...,
        channels: Sequence[int] | None = ..., scale: float = ...,
        on_progress: Callable[[float], object] | None = ...,
    ) -> xr.DataArray: ...  # fmt: skip
    @overload
    def predict(
        self, image: NDArray[Any], *, tta: bool = ..., tile: int | None = ..., axes: str | None = ...,
        channels: Sequence[int] | None = ..., scale: float = ...,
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
        scale: float = 1.0,
        on_progress: Callable[[float], object] | None = None,
    ) -> xr.DataArray | NDArray[np.int32]:
        """int32 labels over the image's axes, in their order, without the channel axis.

        `axes`, such as "ZCYX", is needed only where the shape fits the model in several ways.
        `on_progress` is called after each tile with the share that is done; to cancel, raise an exception in it.
        The other options are those of the `predict` command.
        """
        given = as_image(image, axes)
        named = with_axes(given, self.ndim, self.channels, channels)
        fitted = pick_channels(named, self.channels, channels)
        result = segment(
            fitted, self._trained.spec, run_here(self._engine), Options(tta, tile, scale), on_progress=on_progress
        )
        order = [str(dim) for dim in named.dims if dim != "c"]
        labels = result.whole().transpose([result.axes.index(axis) for axis in order])
        if not isinstance(image, xr.DataArray):
            return labels
        theirs = {
            ours: image.dims[i] for ours, i in zip(named.dims[::-1], given.attrs["kept_axes"][::-1], strict=False)
        }
        dims = [theirs.get(axis, axis) for axis in order]
        coords = {name: values for name, values in image.coords.items() if set(values.dims) <= set(dims)}
        return xr.DataArray(labels, coords, dims, attrs={"spacing": given.attrs["spacing"]})


ModelSource = Model | str | PathLike[str]


def trained_of(source: ModelSource) -> Trained:
    """What the inner code takes in place of a `Model`, or of a model's name or path."""
    return source.__trained__() if isinstance(source, Model) else load_trained(source)
