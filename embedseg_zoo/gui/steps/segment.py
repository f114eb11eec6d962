"""Step 1: run the model on the image."""

import math
from functools import partial
from typing import Any

import numpy as np
import psutil
from magicgui.widgets import CheckBox, LineEdit
from numpy.typing import NDArray

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import layout
from embedseg_zoo.gui.images import LayerImage, View
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.workspace import Origin, Workspace

BYTES_PER_PIXEL = 8  # the labels, and the pieces that they are joined from
CHANNELS_HEIGHT = 64  # pixels


class SegmentStep:
    """Find the objects in the image."""

    TITLE = "Segment"

    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._workspace, self._status = workspace, status
        self.visible_only = CheckBox(
            text="Only the visible part",
            tooltip="A quick look at a large image: what is on the screen, at this time point and in full resolution.",
        )
        self.run = status.button("Segment", "Find the objects, as a new labels layer.", self.start, starts_job=True)
        self.scale = LineEdit(
            tooltip="Resize the image for the model: 0.5 for objects twice as large as it knows, or auto (--scale)."
        )
        self.channels = LineEdit(tooltip="The channels to use, counted from 0, such as 0 or 2,1 (--channels).")
        self.tile = LineEdit(tooltip="The side of the tiles, in pixels. Smaller ones need less memory (--tile).")
        for field in (self.scale, self.channels, self.tile):
            field.native.setPlaceholderText("default")
        self.tta = CheckBox(
            text="Average over flips and turns", tooltip="A little more accurate, and several times slower (--tta)."
        )
        self.stitch = CheckBox(
            text="Join the slices into 3D objects", tooltip="For a 2D model, such as nuclei, on a volume (--stitch)."
        )
        workspace.further_channels.native.setFixedHeight(CHANNELS_HEIGHT)
        fields = {
            "Scale": self.scale,
            "Channels": self.channels,
            "Tile": self.tile,
            "Further\nchannels": workspace.further_channels,
        }
        self.more = layout.Folded(layout.form(fields), self.tta)
        self.page = layout.page(
            "Choose an image and a model above. Each result becomes a new layer.",
            self.visible_only,
            self.stitch,
            self.run,
            self.more,
        )
        workspace.axes.changed.connect(self._offer_stitching)
        self._offer_stitching()

    def start(self) -> None:
        workspace = self._workspace
        image = workspace.chosen_image()
        view = workspace.view(image) if self.visible_only.value else None
        work = partial(_segment, image, view, workspace.model.value, self._options())
        model_name = workspace.model.current_choice
        self._status.start(f"Segmenting {image.name} with {model_name}…", work, partial(self._show, model_name))

    def chosen_channels(self) -> tuple[int, ...] | None:
        words = self.channels.value.replace(",", " ").split()
        return tuple(_number(int, word, "Channels", "whole numbers, such as 0 or 2,1") for word in words) or None

    def _has_slices(self) -> bool:
        return "z" in self._workspace.axes.value.lower()

    def _offer_stitching(self) -> None:
        self.stitch.native.setVisible(self._has_slices())

    def _options(self) -> dict[str, Any]:
        """The arguments for `predict`. An empty field leaves its default."""
        options: dict[str, Any] = {"tta": self.tta.value, "channels": self.chosen_channels()}
        options["stitch"] = self.stitch.value and self._has_slices()
        if scale := self.scale.value.strip().lower().replace(",", "."):
            options["scale"] = scale if scale == "auto" else _number(float, scale, "Scale", "a number, or auto")
        if tile := self.tile.value.strip():
            options["tile"] = _number(int, tile, "Tile", "a whole number, such as 512")
        return options

    def _show(self, model_name: str, result: tuple[NDArray[np.int32], Origin]) -> None:
        labels, origin = result
        self._workspace.add_labels(labels, origin, f"{model_name} on {origin.image.name}")
        if count := int(labels.max()):
            self._status.say(f"Found {count} object{'s' * (count > 1)}.")
        else:
            self._status.warn("Found no objects. Try another model or Scale, or paint some objects and train.")


def _number(kind: Any, text: str, field: str, wanted: str) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{field} {text!r}: give {wanted}.") from None


def _segment(
    image: LayerImage, view: View | None, source: str, options: dict[str, Any], job: Job
) -> tuple[NDArray[np.int32], Origin]:
    def on_progress(fraction: float) -> None:
        job.end_if_stopped()
        job.tell_progress(fraction)

    model = embedseg_zoo.Model.load(source)
    volumes = model.ndim == 3 or options["stitch"]
    if model.ndim == 3:
        options = options | {"stitch": False}
    if view is not None:
        image = image.part(view.box(volumes))
    _check_memory(image)
    job.end_if_stopped()
    labels = model.predict(image.pixels, on_progress=on_progress, **options)
    return np.ascontiguousarray(labels), Origin(image, volumes)


def _check_memory(image: LayerImage) -> None:
    if math.prod(image.labels_shape) * BYTES_PER_PIXEL > psutil.virtual_memory().available:
        raise InputError(
            f"{image.name}: labels of the shape {image.labels_shape} do not fit into memory. Zoom in and tick "
            "'Only the visible part', or use `embedseg-zoo predict`, which writes them to a file piece by piece."
        )
