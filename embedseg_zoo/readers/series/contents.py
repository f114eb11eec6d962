"""Describe the images in a file, for `embedseg-zoo inspect IMAGE`."""

from dataclasses import dataclass, field
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.metadata.axes import axis_letters
from embedseg_zoo.readers.series.opening import Series, list_series


@dataclass(frozen=True)
class SeriesInfo:
    """One image of a file. The fields' names are the keys of the JSON."""

    index: int
    name: str
    axes: str = ""  # such as "ZCYX", with ? for an axis that the file does not name
    shape: tuple[int, ...] = ()
    pixel_size: dict[str, float] = field(default_factory=dict)  # µm
    frame_interval: float | None = None  # seconds
    dtype: str = ""
    channel_names: tuple[str, ...] = ()
    well: str = ""
    fault: str | None = None  # why it cannot be read


def describe_file(path: Path, axes: str | None = None) -> list[SeriesInfo]:
    """Describe each image from the file's metadata."""
    return [_describe(series, axes) for series in list_series(path)]


def _describe(series: Series, axes: str | None) -> SeriesInfo:
    try:
        image = series.image(axes, lazy=True)
    except InputError as error:
        return SeriesInfo(series.index, series.entry.name, fault=str(error))
    return SeriesInfo(
        series.index,
        series.entry.name,
        axis_letters(image),
        image.shape,
        image.attrs["spacing"],
        image.attrs["frame_interval"],
        image.dtype.name,
        image.attrs["channel_names"],
        series.stored.well,
    )
