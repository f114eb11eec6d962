"""Segment and measure all images of a folder."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import fields, layout
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.questions import ask
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.steps.segment import SegmentStep
from embedseg_zoo.gui.workspace import Workspace

SUMMARY = "summary"
STACKS = [("no", ""), ("a file for each channel", "c"), ("a file for each slice", "z"), ("a file for each time", "t")]


class FolderStep:
    """Segment a whole folder, into one table and a report."""

    TITLE = "Folder"

    def __init__(self, workspace: Workspace, status: Status, segment: SegmentStep) -> None:
        self._workspace, self._status, self._segment = workspace, status, segment
        self.images = fields.folder("The folder with the images to segment.", "the folder of your images")
        self.out = fields.folder("Where the labels, the tables and the report go.", "a new folder")
        self.stack = ComboBox(choices=STACKS, tooltip="Join the files that make up one image.")
        self.channels = fields.text("The channels of the files to use, counted from 0, such as 0 or 2,1.", "automatic")
        self.axes = fields.text("Only for files that do not name their axes: letters such as ZYX.", "as in the files")
        self.stitch = CheckBox(text="Join the slices into 3D objects", tooltip="For a 2D model on volumes.")
        self.rois = CheckBox(text="Save ROIs too", tooltip="The outlines of each image, for Fiji's ROI Manager.")
        self.run = status.button(
            "Run on a folder", "Segment every image. After Stop, it goes on where it ended.", self._run, starts_job=True
        )
        self.report = status.button("Open the report", "Check the results in your web browser.", self._open_report)
        rows = {"Images": self.images, "Results": self.out, "Stack": self.stack, "Channels": self.channels}
        self.page = layout.page(
            "The chosen model segments every image, with the settings under Segment. "
            "You get labels, one table of all objects, and a report.",
            layout.form(rows),
            self.rois,
            layout.row(self.run, self.report),
            layout.Folded(layout.form({"Axes": self.axes}), self.stitch),
        )
        for control in (workspace.image, workspace.further_channels, segment.channels):
            control.changed.connect(self._follow_channels)
        segment.stitch.changed.connect(lambda: self.stitch.native.setChecked(segment.stitch.value))
        self._follow_channels()

    def _follow_channels(self) -> None:
        """Propose the channels that the user tries the settings on."""
        in_file = [str(number) for number in self._workspace.chosen_channel_numbers()]
        by_place = {str(place): number for place, number in enumerate(in_file)}
        typed = self._segment.channels.value.replace(",", " ").split()
        self.channels.value = ",".join([by_place.get(word, word) for word in typed] or in_file)

    def _run(self) -> None:
        images, out = fields.path_in(self.images), fields.path_in(self.out)
        if images is None or out is None:
            raise InputError("Choose a folder for Images, and another for Results.")
        options = self._segment.settings() | {
            "channels": fields.numbers_in(self.channels, int, "Channels"),
            "axes": self.axes.value.strip() or None,
            "stack": self.stack.value or None,
            "stitch": self.stitch.value,
            "also": ["csv", "report", *["rois"] * self.rois.value, *["nuclei"] * self._segment.nuclei.value],
        }
        has_other_files = out.is_dir() and any(out.glob("[!.]*")) and not (out / SUMMARY).is_dir()
        question = f"{out} holds other files. One that has the name of a result will move to its folder 'replaced'."
        if not has_other_files or ask(self.page, question, "Go on"):
            work = partial(_segment, self._workspace.model.value, images, out, options)
            self._status.start(
                f"Segmenting {images} with {self._workspace.model.current_choice}…", work, self._status.say
            )

    def _open_report(self) -> None:
        out = fields.path_in(self.out)
        if out is None or not (report := out / SUMMARY / "report.html").is_file():
            raise InputError("There is no report yet. Press 'Run on a folder' first.")
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(report))):
            self._status.warn(f"No browser could be started. Open {report} yourself.")


def _segment(model: str, images: Path, out: Path, options: dict[str, Any], job: Job) -> str:
    results = embedseg_zoo.segment_files(model, images, out, resume=True, on_progress=job.go_on, **options)
    objects = sum(result.objects for result in results)
    return f"Found {objects} object(s) in {len(results)} image(s). The tables and the report are in {out / SUMMARY}."
