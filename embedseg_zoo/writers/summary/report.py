"""One page on which a run's results can be checked by eye. It needs no other file, no network and no script."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

import jinja2
import numpy as np

from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.summary.images import ImageEntry, choice_text
from embedseg_zoo.writers.summary.outliers import Remark, remarks
from embedseg_zoo.writers.summary.plates import plates_of
from embedseg_zoo.writers.summary.previews import OUTLINE_COLOURS, SIDE, Preview, read_previews

_UNITS = {
    ("area", "um"): "µm²",
    ("volume", "um"): "µm³",
    ("area", "pixel"): "pixels",
    ("volume", "pixel"): "voxels",
}


@dataclass(frozen=True)
class _Card:
    """What the page shows of one image."""

    number: int
    entry: ImageEntry
    remarks: Sequence[Remark]

    @property
    def urgency(self) -> tuple[bool, float, bool]:
        distance = max((remark.distance for remark in self.remarks), default=0)
        return bool(self.entry.error), distance, bool(self.entry.warnings)

    @property
    def title(self) -> str:
        source = self.entry.provenance
        series = source.series_name or (f"series {source.series}" if source.series else "")
        return f"{source.file}, {series}" if series else source.file

    @property
    def objects(self) -> int | None:
        return self.entry.statistics.get("objects")

    @property
    def size(self) -> str:
        """The median, with its unit."""
        statistics = self.entry.statistics
        for (kind, unit), symbol in _UNITS.items():
            if statistics.get("unit") == unit and statistics.get(f"median_{kind}"):
                return f"{_number(statistics[f'median_{kind}'])} {symbol}"
        return ""

    @property
    def choices(self) -> str:
        chosen = {name.replace("_", " "): choice for name, choice in self.entry.choices.items() if choice}
        return "; ".join(name if choice is True else f"{name} {choice_text(choice)}" for name, choice in chosen.items())

    def previews(self) -> list[Preview]:
        """Read only as the card is written, so that the pictures are never all in memory."""
        return read_previews(self.entry.previews)


@dataclass(frozen=True)
class _Well:
    """What the map shows of one well."""

    target: int  # the number of the card that it leads to
    objects: float | None  # the mean over its images
    needs_a_look: bool


def write_report(path: Path, entries: Sequence[ImageEntry], about: Mapping[str, str]) -> None:
    """`about` has the lines that describe the run, such as its model."""
    found = remarks(entries)
    cards = [_Card(number, entry, found.get(number, ())) for number, entry in enumerate(entries)]
    counts = [card.objects for card in cards if card.objects is not None]
    plates = [
        (plate, {place: _well([cards[number] for number in numbers]) for place, numbers in plate.wells.items()})
        for plate in plates_of(entries)
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    page = environment.get_template("report.html.jinja").generate(
        about=about,
        cards=cards,
        doubtful=sorted((card for card in cards if any(card.urgency)), key=lambda card: card.urgency, reverse=True),
        others=[card for card in cards if not any(card.urgency)],
        counts=counts,
        median_count=median(counts or [0]),
        plates=plates,
        fullest_well=max((well.objects or 0 for _, wells in plates for well in wells.values()), default=0),
        colours=OUTLINE_COLOURS,
        side=SIDE,
    )
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(page)


def _well(cards: list[_Card]) -> _Well:
    counts = [card.objects for card in cards if card.objects is not None]
    worst = max(cards, key=lambda card: card.urgency)
    return _Well(worst.number, mean(counts) if counts else None, any(worst.urgency))


def _number(value: float) -> str:
    """Whole, or to three digits if it is small."""
    if value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(float(value), precision=3, fractional=False, trim="-")
