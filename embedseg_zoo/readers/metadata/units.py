"""Lengths in micrometres and times in seconds, from the units that files use."""

import math
from collections.abc import Mapping
from typing import Any

_MICROMETRES = {
    **dict.fromkeys(["um", "µm", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["å", "angstrom"], 1e-4),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "microsecond"], 1e-6),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}


def microns(sizes: Mapping[str, tuple[Any, Any]]) -> dict[str, float]:
    """Each spatial axis's (value, unit) in µm, without those that are no usable length."""
    lengths = {axis: _convert(*size, _MICROMETRES) for axis, size in sizes.items() if axis in ("z", "y", "x")}
    return {axis: length for axis, length in lengths.items() if length is not None}


def seconds(value: Any, unit: Any) -> float | None:
    """A time in seconds, or None if it is no usable time."""
    return _convert(value, unit, _SECONDS)


def _convert(value: Any, unit: Any, factors: Mapping[str, float]) -> float | None:
    name = str(unit).strip().lower()
    factor = factors.get(name) or factors.get(name.removesuffix("s"))
    try:
        amount = abs(float(value))
    except (TypeError, ValueError):
        return None
    return amount * factor if factor and 0 < amount < math.inf else None
