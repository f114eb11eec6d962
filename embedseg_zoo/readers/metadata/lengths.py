"""Lengths that a user gives in pixels or in micrometres, and the pixel size that links the two."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.sizes import UNIT_BALL_VOLUME
from embedseg_zoo.readers.metadata.units import microns

# A number of pixels, or a text such as "30" or "12um".
GivenLength = float | str
# In µm: one size for y and x, or (y, x), or (z, y, x). A text has commas between them.
GivenPixelSize = float | Sequence[float] | str

NUMBER_AND_UNIT = re.compile(r"\s*(?P<number>\+?[\d.]+(?:e[-+]?\d+)?)\s*(?P<unit>\S*)\s*", re.IGNORECASE)
PIXEL_UNITS = ("", "px", "pixel", "pixels")


@dataclass(frozen=True)
class Length:
    """A length that is not negative. `flag` is the option that it came from, for messages."""

    amount: float
    in_microns: bool
    flag: str

    @classmethod
    def parse(cls, given: GivenLength, flag: str) -> Self:
        """Raise InputError unless `given` is a length."""
        fault = InputError(f"{flag} {given}: give a length in pixels, such as 30, or in micrometres, such as 12um.")
        match = NUMBER_AND_UNIT.fullmatch(str(given))
        if match is None:
            raise fault
        try:
            amount = float(match["number"])
        except ValueError:
            raise fault from None
        if not math.isfinite(amount):
            raise fault
        if match["unit"].lower() in PIXEL_UNITS:
            return cls(amount, in_microns=False, flag=flag)
        unit = microns({"x": (1, match["unit"])})
        if not unit:
            raise fault
        return cls(amount * unit["x"], in_microns=True, flag=flag)

    def __str__(self) -> str:
        return f"{self.flag} {self.amount:g}{'um' if self.in_microns else ''}"

    def steps(self, image: xr.DataArray, ndim: int) -> NDArray[np.float64]:
        """The size of the image's pixels along (z,) y and x, in this length's unit.

        A length in pixels counts those along x. Axes of unknown size are then taken to be like x.
        """
        spacing, axes = image.attrs["spacing"], "zyx"[-ndim:]
        if not self.in_microns:
            return np.array([spacing[axis] / spacing["x"] if {axis, "x"} <= set(spacing) else 1.0 for axis in axes])
        unknown = [axis for axis in axes if axis not in spacing]
        if unknown:
            example = {2: "0.65", 3: "2,0.5,0.5"}[ndim]
            raise InputError(
                f"{image.attrs['source']}: does not say its pixel size in {', '.join(unknown)}, which {self} needs. "
                f"Give it in µm, such as --pixel-size {example}, or give the length in pixels."
            )
        return np.array([spacing[axis] for axis in axes])

    def in_pixels(self, image: xr.DataArray) -> float:
        """The number of pixels that it spans within a plane."""
        return self.amount / math.sqrt(self.steps(image, ndim=2).prod())

    def ball_size(self, image: xr.DataArray, ndim: int) -> float:
        """The number of pixels in a disc or ball with this diameter."""
        return UNIT_BALL_VOLUME[ndim] * float(np.prod(self.amount / 2 / self.steps(image, ndim)))


def parse_pixel_size(given: GivenPixelSize) -> dict[str, float]:
    """The size in µm along each axis that `given` covers."""
    fault = InputError(f"--pixel-size {given}: give one size in µm, such as 0.65, or z,y,x, such as 2,0.5,0.5.")
    parts = given.split(",") if isinstance(given, str) else np.asarray(given, object).ravel().tolist()
    try:
        sizes = [Length.parse(part, "--pixel-size").amount for part in parts]
    except InputError:
        raise fault from None
    if not 1 <= len(sizes) <= len("zyx") or not all(sizes):
        raise fault
    if len(sizes) == 1:
        sizes *= len("yx")
    return dict(zip("zyx"[-len(sizes) :], sizes, strict=True))


def with_pixel_size(image: xr.DataArray, given: GivenPixelSize | None) -> xr.DataArray:
    """An image that has every axis named, with the user's pixel size in place of its own."""
    if given is None:
        return image
    sizes = parse_pixel_size(given)
    # In an XZ or YZ scan, one of the plane's axes stands for z.
    stands_for = {"z": "z"} | dict(zip("yx", image.attrs.get("plane", "yx"), strict=True))
    ours = {axis: sizes[meant] for axis, meant in stands_for.items() if axis in image.dims and meant in sizes}
    return image.assign_attrs(spacing=image.attrs["spacing"] | ours)
