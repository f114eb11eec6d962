"""What a user can ask of a prediction, checked before any work is done."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.models.model_config import MAX_SCALE, ModelConfig
from embedseg_zoo.readers.metadata.lengths import GivenLength, GivenPixelSize, Length, parse_pixel_size

SMALLEST_TILE = 16  # pixels
USUAL_SENSITIVITY = 0.5
AUTO: Literal["auto"] = "auto"

# A number; "auto"; or None, for the model's own way.
Scale = float | Literal["auto"] | None
GivenChannels = int | Sequence[int] | NDArray[np.integer] | None
LengthName = Literal["diameter", "min_diameter", "max_diameter", "expand"]


@dataclass(frozen=True)
class Options:
    """What the user asked for; see `Model.predict`."""

    tta: bool = False
    tile: int | None = None
    scale: Scale = None
    stitch: bool = False
    diameter: GivenLength | None = None
    pixel_size: GivenPixelSize | None = None
    sensitivity: float = USUAL_SENSITIVITY
    min_diameter: GivenLength | None = None
    max_diameter: GivenLength | None = None
    drop_edge: bool = False
    expand: GivenLength | None = None
    nuclei: bool = False  # whether to find each cell's nuclei too

    def length(self, name: LengthName) -> Length | None:
        """One of the lengths, if it was given."""
        given = getattr(self, name)
        return None if given is None else Length.parse(given, "--" + name.replace("_", "-"))

    def check_for(self, spec: ModelConfig) -> None:
        """Raise InputError if this model cannot do what is asked."""
        if self.stitch and spec.ndim == 3:
            raise InputError("--stitch joins the slices of a 2D model, but this model is 3D. Leave --stitch out.")

    def __post_init__(self) -> None:
        if self.tile is not None and self.tile < SMALLEST_TILE:
            raise InputError(f"--tile {self.tile}: must be {SMALLEST_TILE} or more.")
        check_scale(self.scale)
        if self.diameter is not None and self.scale is not None:
            raise InputError("--diameter and --scale both say how large the objects are. Give only one of them.")
        if not isinstance(self.sensitivity, Real) or not 0 <= self.sensitivity <= 1:
            raise InputError(f"--sensitivity {self.sensitivity}: must be a number from 0 to 1.")
        if self.pixel_size is not None:
            parse_pixel_size(self.pixel_size)
        self._check_lengths()

    def _check_lengths(self) -> None:
        least, greatest = self.length("min_diameter"), self.length("max_diameter")
        self.length("expand")
        for length in (self.length("diameter"), greatest):
            if length and not length.amount:
                raise InputError(f"{length}: must be above 0.")
        if least and greatest and least.in_microns == greatest.in_microns and least.amount > greatest.amount:
            raise InputError(f"{least} is above {greatest}, so no object could be kept.")


def check_scale(scale: Scale) -> None:
    """Raise InputError unless the user's scale can be used."""
    if scale is None or scale == AUTO:
        return
    if isinstance(scale, str) or not 1 / MAX_SCALE <= scale <= MAX_SCALE:
        raise InputError(f"--scale {scale}: must lie between 1/{MAX_SCALE} and {MAX_SCALE}, or be auto.")


def channel_numbers(given: GivenChannels) -> tuple[int, ...] | None:
    """A caller's channels as plain numbers, whether they came as one number, a list or an array."""
    if given is None:
        return None
    numbers = np.atleast_1d(np.asarray(given, object)).tolist()
    if not numbers or not all(isinstance(each, int | np.integer) and not isinstance(each, bool) for each in numbers):
        raise InputError(f"channels={given!r}: give a channel's number, counted from 0, or a list of such numbers.")
    return tuple(map(int, numbers))
