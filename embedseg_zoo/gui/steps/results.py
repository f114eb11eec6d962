"""Measure the objects, look at each, and save them."""

import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from napari.layers import Labels

import embedseg_zoo
from embedseg_zoo.gui import layout
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.questions import ask_where_to_save
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.steps.segment import SegmentStep
from embedseg_zoo.gui.table import Table
from embedseg_zoo.gui.workspace import Workspace, key_of

if TYPE_CHECKING:
    import pandas as pd

LABELS = {".tif": "Label image"}
OUTLINES = {".zip": "ROIs for Fiji", ".geojson": "GeoJSON for QuPath"}
TABLE = {".csv": "Table"}
# The dock has room for four columns, so these come first.
FIRST_COLUMNS = re.compile(r"id|t|z|area|volume|unit|mean_intensity.*")


class ResultsStep:
    """Measure the objects, and save them."""

    TITLE = "Results"

    def __init__(self, workspace: Workspace, status: Status, segment: SegmentStep) -> None:
        self._workspace, self._status, self._segment = workspace, status, segment
        self._measured: tuple[str, int] | None = None  # the `_state_of` the labels that the table describes
        self._singled_out: str | None = None  # the layer that shows only one object
        self.measure = status.button("Measure", "Fill the table from the labels.", self._measure, starts_job=True)
        self.show_all = status.button("Show all objects", "Show the other objects again.", self.show_all_objects)
        self.table = Table()
        self.save_labels = self._saver("Save labels…", "A TIFF in which each object has its number.", "_labels", LABELS)
        self.save_rois = self._saver("Save ROIs…", "The outlines, for Fiji's ROI Manager or QuPath.", ".rois", OUTLINES)
        self.save_table = self._saver("Save table…", "A CSV file with a row for each object.", "", TABLE)
        self.page = layout.page(
            "Measure the chosen labels, with your corrections. Click a row to see its object.",
            layout.row(self.measure, self.show_all),
            self.table,
            layout.row(self.save_labels, self.save_rois, self.save_table),
            filled_by=self.table,
        )
        self.table.clicked.connect(self._on_row)
        self.table.activated.connect(self._on_row)
        workspace.labels.changed.connect(self.refresh)

    def refresh(self) -> None:
        """Show all objects, and empty the table if it no longer describes the chosen labels."""
        self.show_all_objects()
        layer = self._workspace.layer(self._workspace.labels.value)
        if self._measured and (
            layer is None or key_of(layer) != self._measured[0] or _state_of(layer) != self._measured
        ):
            self._measured = None
            self.table.fill(None)

    def show_all_objects(self) -> None:
        """The brush gets a new number too, or it would add to the object that was looked at."""
        if (layer := self._workspace.layer(self._singled_out)) is not None:
            layer.show_selected_label = False
            self._workspace.take_new_number(layer)
        self._singled_out = None

    def _saver(self, text: str, tooltip: str, name_ending: str, kinds: dict[str, str]) -> Any:
        def save() -> None:
            layer = self._workspace.labels_layer()
            name = self._workspace.origin_of(layer).image.name.replace("/", "_") + name_ending
            with_objects = self._on_objects(layer)
            if path := ask_where_to_save(self.page, text, name, kinds):
                self._status.start("Saving…", partial(_save, with_objects, path), self._status.say)

        return self._status.button(text, tooltip, save, starts_job=True)

    def _on_objects(self, layer: Labels) -> Callable[..., Any]:
        """Calls a function such as `measure` with a copy of these labels, and all that belongs to them."""
        origin = self._workspace.origin_of(layer)
        labels = origin.image.named(layer.data.clip(min=0).astype(np.int64))
        nuclei: xr.DataArray | None = None
        if (nuclei_layer := self._workspace.layer(origin.nuclei)) is not None:
            # A nucleus belongs to the cell that it lies in now, which may have been merged or deleted.
            nuclei = labels * origin.image.named(nuclei_layer.data > 0)
        options = {"nuclei": nuclei, "ndim": 3 if origin.volumes else 2, "pixel_size": self._segment.pixel_sizes()}
        return lambda function: function(labels, origin.image.every_channel, **options)

    def _measure(self) -> None:
        layer = self._workspace.labels_layer()
        with_objects, show = self._on_objects(layer), partial(self._show, _state_of(layer))
        self._status.start(f"Measuring {layer.name}…", lambda _: with_objects(embedseg_zoo.measure), show)

    def _show(self, state: tuple[str, int], frame: "pd.DataFrame") -> None:
        self._measured = state
        self.table.fill(frame[sorted(frame.columns, key=lambda title: not FIRST_COLUMNS.fullmatch(title))])
        self._status.say(f"Measured {len(frame)} object(s).")
        self.refresh()

    def _on_row(self, index: Any) -> None:
        self.refresh()
        if self.table.frame is None:
            self._status.say("The labels have changed since they were measured. Press Measure again.")
        else:
            self._status.attempt(partial(self._single_out, self.table.frame.iloc[index.row()]))

    def _single_out(self, row: "pd.Series") -> None:
        layer = self._workspace.labels_layer()
        axes = self._workspace.origin_of(layer).image.axes
        starts = [int(row.get(axis, 0)) for axis in axes]
        frame = tuple(slice(at, at + 1 if axis in row else None) for axis, at in zip(axes, starts, strict=True))
        pixels = np.argwhere(layer.data[frame] == row["id"]) + starts
        middlemost = pixels[np.linalg.norm(pixels - pixels.mean(axis=0), axis=1).argmin()]
        self._workspace.look_at(layer, middlemost)
        layer.visible, layer.selected_label, layer.show_selected_label = True, int(row["id"]), True
        self._singled_out = key_of(layer)


def _state_of(layer: Labels) -> tuple[str, int]:
    """Changes with any pixel. napari has no one event for all the ways in which labels change."""
    return key_of(layer), zlib.crc32(np.ascontiguousarray(layer.data).data)


def _save(with_objects: Callable[..., Any], path: Path, job: Job) -> str:
    with_objects(partial(embedseg_zoo.save_objects, path, overwrite=True))  # the dialog has asked
    return f"Wrote {path}."
