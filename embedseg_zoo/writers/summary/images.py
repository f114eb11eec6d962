"""What is kept of each image of a run, and the table with a row for each."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.writers.table import SIZE_COLUMN, Provenance, Table, write_rows

_DIGITS = 7


@dataclass(frozen=True)
class ImageEntry:
    """One image of a run."""

    name: str  # the stem of its results
    provenance: Provenance
    statistics: Mapping[str, Any] = field(default_factory=dict)  # from `image_statistics`; none if it failed
    warnings: Sequence[str] = ()
    choices: Mapping[str, Any] = field(default_factory=dict)  # what was chosen for it, such as its channels
    error: str = ""  # why it has no result
    previews: Path | None = None  # from `write_previews`


def image_statistics(table: Table) -> dict[str, Any]:
    """The count of an image's objects, and the median of its chief columns, in a form that JSON holds."""
    statistics: dict[str, Any] = {"objects": len(table["id"]), "objects_at_edge": int(table["touches_edge"].sum())}
    for title, column in table.items():
        if title.endswith(tuple(SIZE_COLUMN.values())) or "mean_intensity" in title or title == "confidence":
            known = column[np.isfinite(column)]
            statistics[f"median_{title}"] = float(f"{np.median(known):.{_DIGITS}g}") if len(known) else None
        elif title == "unit":
            statistics[title] = str(column[0]) if len(column) else None
    return statistics


def write_images_table(path: Path, entries: Sequence[ImageEntry]) -> None:
    """An image that failed has an `error`, and no count."""
    titles = dict.fromkeys([*asdict(Provenance("")), "name", "objects"])
    for entry in entries:
        titles |= dict.fromkeys(entry.statistics)
    for entry in entries:
        titles |= dict.fromkeys(entry.choices)
    write_rows(path, [*titles, "warnings", "error"], map(_row, entries))


def choice_text(choice: Any) -> str:
    """Such as "0,2" for channels, as an option takes them."""
    if isinstance(choice, list | tuple):
        return ",".join(map(choice_text, choice))
    return f"{choice:g}" if isinstance(choice, float) else str(choice)


def _row(entry: ImageEntry) -> dict[str, Any]:
    choices = {title: choice_text(choice) for title, choice in entry.choices.items() if choice is not None}
    notes = {"name": entry.name, "warnings": " | ".join(entry.warnings), "error": entry.error}
    return choices | asdict(entry.provenance) | dict(entry.statistics) | notes
