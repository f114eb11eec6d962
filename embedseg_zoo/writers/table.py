"""Write the objects' measurements as CSV."""

import csv
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.measurements import Objects

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Provenance:
    """Where the objects were found. Each field is a column, so that tables can be joined."""

    file: str
    series: int = 0
    series_name: str = ""
    well: str = ""


def write_csv(path: Path, provenance: Provenance, layout: Layout, objects: Objects, ndim: int) -> None:
    """One row for each object of `ndim` dimensions."""
    columns: dict[str, Any] = {"id": range(1, layout.count + 1)} | _geometry(layout, objects, ndim)
    for channel, means in enumerate(objects.intensity):
        title = "mean_intensity" if len(objects.intensity) == 1 else f"mean_intensity_{channel}"
        columns[title] = [f"{mean:.7g}" for mean in means]
    for title, value in asdict(provenance).items():
        columns[title] = [_as_text(str(value))] * layout.count
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _geometry(layout: Layout, objects: Objects, ndim: int) -> dict[str, Any]:
    """Lengths are in µm if the file gave every pixel size, or else in pixels; `unit` says which."""
    spatial = layout.axes[-ndim:]
    calibrated = all(axis in layout.spacing for axis in spatial)
    step = {axis: layout.spacing[axis] if calibrated else 1 for axis in spatial}
    columns: dict[str, Any] = {}
    for axis, name, centre in zip(layout.axes, layout.specimen_axes, objects.centre, strict=True):
        if axis in spatial:
            columns[f"centre_{name}"] = (centre * step[axis]).round(6)
        else:
            columns[name] = centre.round().astype(int)
    sizes = objects.size * math.prod(step.values())
    columns["area" if ndim == 2 else "volume"] = [float(f"{size:.9g}") for size in sizes]
    columns["unit"] = ["um" if calibrated else "pixel"] * layout.count
    return columns


def _as_text(cell: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    risky = cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))
    return "'" + cell if risky else cell
