"""Describe the images in a file, for `embedseg-zoo inspect IMAGE`."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.axes import axis_letters
from embedseg_zoo.readers.series import Series, list_series


@dataclass(frozen=True)
class ImageFacts:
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


def describe_file(path: Path, axes: str | None = None) -> list[ImageFacts]:
    """The facts of each image, from the file's metadata."""
    return [_describe(series, axes) for series in list_series(path)]


def as_json(path: Path, images: list[ImageFacts]) -> str:
    """For scripts."""
    return json.dumps({"file": str(path), "images": list(map(asdict, images))}, indent=2)


def as_table(images: list[ImageFacts]) -> str:
    """One line for each image. A column that is empty for all of them is left out."""
    rows = [_cells(facts) for facts in images]
    always = ("index", "name", "axes", "shape", "pixel size (µm)")
    titles = [title for title in rows[0] if title in always or any(row[title] for row in rows)]
    lines = [titles, *([row[title] or "-" for title in titles] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _describe(series: Series, axes: str | None) -> ImageFacts:
    try:
        image = series.image(axes, lazy=True)
    except InputError as error:
        return ImageFacts(series.index, series.entry.name, fault=str(error))
    return ImageFacts(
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


def _cells(facts: ImageFacts) -> dict[str, str]:
    return {
        "index": str(facts.index),
        "name": _printable(facts.name),
        "well": _printable(facts.well),
        "axes": facts.axes,
        "shape": " x ".join(map(str, facts.shape)),
        "pixel size (µm)": ", ".join(f"{axis} {size:.4g}" for axis, size in facts.pixel_size.items()),
        "interval (s)": f"{facts.frame_interval:.4g}" if facts.frame_interval else "",
        "channels": ", ".join(f"{number}: {_printable(name)}" for number, name in enumerate(facts.channel_names)),
    }


def _printable(text: str) -> str:
    """A name from a file must not break the table or steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
