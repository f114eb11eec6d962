"""Pack the model for colleagues."""

import itertools
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from magicgui.widgets import ComboBox, LineEdit
from qtpy.QtWidgets import QFileDialog

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import layout
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.questions import ask_where_to_save
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.steps.segment import SegmentStep
from embedseg_zoo.gui.workspace import Workspace

LICENCES = ("CC-BY-4.0", "CC0-1.0", "MIT", "BSD-3-Clause", "Apache-2.0")
PROGRAM_NAMES = {"runner": "bioimageio predict", "website": "bioimage.io"}
SHARE_OF_EXPORT = 0.8  # of the time; checking takes the rest


class ExportStep:
    """Write one zip for deepImageJ, ilastik and bioimage.io, or a folder for QuPath."""

    TITLE = "Export"

    def __init__(self, workspace: Workspace, status: Status, segment: SegmentStep) -> None:
        self._workspace, self._status, self._segment = workspace, status, segment
        self.name = LineEdit(tooltip="The model's name, of 5 to 64 plain letters, digits and spaces.")
        self.description = LineEdit(tooltip="What the model segments, and in what kind of image.")
        self.authors = LineEdit(tooltip="Who made the model. Put a semicolon between two names.")
        self.authors.native.setPlaceholderText("one author; another")
        self.licence = ComboBox(
            choices=[("not chosen", ""), *((name, name) for name in LICENCES)],
            tooltip="What others may do with the model. CC-BY-4.0 allows any use that credits you.",
        )
        self.github_user = LineEdit(tooltip="The GitHub user name of whom to ask about the model.")
        self.training_data = LineEdit(tooltip="The sample, stain and microscope, and who labelled the images.")
        self.limits = LineEdit(tooltip="Where the model fails, or was never tried.")
        self.run = status.button("Export…", "Write the zip, and test it.", self._ask_for_file, starts_job=True)
        self.qupath = status.button(
            "Export for QuPath…",
            "Write a folder for QuPath's InstanSeg extension.",
            self._ask_for_folder,
            starts_job=True,
        )
        needed = {"Name": self.name, "Description": self.description, "Authors": self.authors, "Licence": self.licence}
        further = {"GitHub user": self.github_user, "Training data": self.training_data, "Limits": self.limits}
        self.page = layout.page(
            "One zip runs the chosen model in deepImageJ and ilastik, and QuPath takes a folder. Either shows a "
            "part of one of your images. Only bioimage.io needs the fields.",
            layout.form(needed),
            layout.row(self.run, self.qupath),
            layout.Folded(layout.form(further)),
        )

    def _ask_for_file(self) -> None:
        if out := ask_where_to_save(self.page, "Save the package", self._file_name(), {".zip": "Packages"}):
            self._start(out, "all")

    def _ask_for_folder(self) -> None:
        """The model gets a new folder inside the chosen one, so nothing is replaced."""
        if parent := QFileDialog.getExistingDirectory(self.page, "The folder in which to put the model's folder"):
            name = self._file_name()
            names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
            self._start(next(Path(parent, each) for each in names if not os.path.lexists(Path(parent, each))), "qupath")

    def _file_name(self) -> str:
        return Path(self._workspace.model.value).stem

    def _start(self, out: Path, output: str) -> None:
        options: dict[str, Any] = {"output": output}
        if output == "qupath":
            options["pixel_size"] = self._segment.pixel_sizes() or self._pixel_size_of_image()
        work = partial(_export, self._workspace.model.value, options, self._card(), out)
        self._status.start(f"Exporting {self._workspace.model.current_choice}…", work, partial(self._show, out))

    def _pixel_size_of_image(self) -> float | None:
        """QuPath resamples a slide to this, and the user has seen the model work at it."""
        has_image = self._workspace.image.value is not None
        return self._workspace.chosen_image().pixels.attrs["spacing"].get("x") if has_image else None

    def _card(self) -> dict[str, Any]:
        """The fields that are filled in."""
        user = self.github_user.value.strip()
        card = {
            "name": self.name.value.strip(),
            "description": self.description.value.strip(),
            "authors": [name.strip() for name in self.authors.value.split(";") if name.strip()],
            "license": self.licence.value,
            "maintainers": [{"github_user": user}] if user else [],
            "training_data": self.training_data.value.strip(),
            "limits": self.limits.value.strip(),
        }
        return {key: value for key, value in card.items() if value}

    def _show(self, out: Path, verdicts: list[Any]) -> None:
        self._status.say(f"Wrote {out}.")
        for verdict in verdicts:
            program = PROGRAM_NAMES.get(verdict.consumer, verdict.consumer)
            if verdict.works:
                self._status.say(f"✓ {program}: {verdict.reason}.")
            else:
                self._status.warn(f"✗ {program}: {verdict.reason}.")


def _export(model: str, options: dict[str, Any], card: dict[str, Any], out: Path, job: Job) -> list[Any]:
    """It is made beside its place, so that Stop spares an earlier one. An empty form keeps the model's card."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=out.parent) as folder:
        card_file, package = Path(folder, "card.yaml"), Path(folder, out.name)
        card_file.write_text(yaml.safe_dump(card, allow_unicode=True), encoding="utf-8")
        try:
            embedseg_zoo.export(model, package, card=card_file if card else None, **options)
        except InputError as error:
            raise InputError(str(error).replace(str(card_file), "The form").replace(str(package), str(out))) from error
        job.end_if_stopped()
        job.tell_progress(SHARE_OF_EXPORT)
        report = embedseg_zoo.check(package)
        job.end_if_stopped()
        package.replace(out)
    # Each of the two buttons is for its own programs.
    return [verdict for verdict in report.verdicts if (verdict.consumer == "QuPath") == (options["output"] == "qupath")]
