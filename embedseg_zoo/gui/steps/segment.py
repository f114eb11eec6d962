"""Run the model on the image."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from numpy.typing import NDArray

import embedseg_zoo
from embedseg_zoo.gui import fields, layout
from embedseg_zoo.gui.images import LayerImage, View
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.workspace import Origin, Workspace

CHANNELS_HEIGHT = 52  # pixels
LENGTH = "in pixels, such as 30, or in µm, such as 12um"


class Found(NamedTuple):
    origin: Origin
    labels: NDArray[np.int32]
    nuclei: NDArray[np.int32] | None = None


class SegmentStep:
    """Find the objects in the image."""

    TITLE = "Segment"

    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._workspace, self._status = workspace, status
        self.diameter = fields.text(f"How wide a typical object is: {LENGTH}.", "automatic")
        self.sensitivity = FloatSpinBox(
            value=0.5, min=0, max=1, step=0.05, tooltip="A higher value finds more objects, and a lower one fewer."
        )
        self.min_diameter = fields.text(f"Drop objects with a smaller diameter: {LENGTH}.", "min diameter")
        self.max_diameter = fields.text(f"Drop objects with a larger diameter: {LENGTH}.", "max diameter")
        self.expand = fields.text(f"Grow each nucleus into a cell, by this much: {LENGTH}.", "such as 3um")
        self.drop_edge = CheckBox(text="Drop objects at the edge", tooltip="The image's edge may have cut them.")
        self.nuclei = CheckBox(
            text="Find the nuclei too",
            tooltip="For the model cells. The image needs a further channel with the nuclei.",
        )
        self.visible_only = CheckBox(
            text="Only the visible part",
            tooltip="A quick look at a large image: what is on the screen, at this time point and in full resolution.",
        )
        self.stitch = CheckBox(
            text="Join slices into 3D", tooltip="For a 2D model, such as nuclei, on a volume (stitch)."
        )
        self.run = status.button("Segment", "Find the objects, as a new labels layer.", self.start, starts_job=True)

        self.channels = fields.text("The channels to use, counted from 0, such as 0 or 2,1.", "automatic")
        self.pixel_size = fields.text("In µm, such as 0.65, or as z,y,x. It overrules the image's own.", "the image's")
        self.scale = fields.text("Resize the image for the model: 0.5 for objects twice as large, or auto.", "default")
        self.tile = fields.text("The side of the tiles, in pixels. Smaller ones need less memory.", "default")
        self.tta = CheckBox(
            text="Average over flips and turns", tooltip="A little more accurate, and several times slower (tta)."
        )
        seldom = {"Channels": self.channels, "Pixel size": self.pixel_size, "Scale": self.scale, "Tile": self.tile}
        self.more = layout.Folded(layout.form(seldom), self.tta)

        workspace.further_channels.native.setFixedHeight(CHANNELS_HEIGHT)
        self._form = layout.form(
            {
                "Further\nchannels": workspace.further_channels,
                "Diameter": self.diameter,
                "Sensitivity": self.sensitivity,
                "Keep sizes": layout.row(self.min_diameter, self.max_diameter),
                "Expand": self.expand,
            }
        )
        self.page = layout.page(
            "Choose an image and a model. The rest is optional.",
            self._form,
            layout.row(self.drop_edge, self.nuclei),
            layout.row(self.visible_only, self.stitch),
            self.run,
            self.more,
        )
        workspace.axes.changed.connect(self._offer_what_fits)
        workspace.on_channel_choices = self._offer_what_fits
        self._offer_what_fits()

    def start(self) -> None:
        workspace = self._workspace
        image = workspace.chosen_image()
        view = workspace.view(image) if self.visible_only.value else None
        options = self.settings() | {
            "channels": self.chosen_channels(),
            "stitch": self.stitch.value and "z" in image.axes,
        }
        options["return_nuclei"] = self.nuclei.value or options["expand"] is not None
        work = partial(_segment, image, view, workspace.model.value, options)
        model_name = workspace.model.current_choice
        self._status.start(f"Segmenting {image.name} with {model_name}…", work, partial(self._show, model_name))

    def chosen_channels(self) -> tuple[int, ...] | None:
        return fields.numbers_in(self.channels, int, "Channels")

    def pixel_sizes(self) -> float | tuple[float, ...] | None:
        sizes = fields.numbers_in(self.pixel_size, float, "Pixel size")
        return sizes[0] if sizes and len(sizes) == 1 else sizes

    def settings(self) -> dict[str, Any]:
        """The arguments that `predict` and `segment_files` share. An empty field leaves its default."""
        lengths = {
            "diameter": self.diameter,
            "min_diameter": self.min_diameter,
            "max_diameter": self.max_diameter,
            "expand": self.expand,
        }
        finds_scale = self.scale.value.strip().lower() == "auto"
        return {
            **{name: field.value.strip().replace(",", ".") or None for name, field in lengths.items()},
            "sensitivity": self.sensitivity.value,
            "drop_edge": self.drop_edge.value,
            "pixel_size": self.pixel_sizes(),
            "scale": "auto" if finds_scale else fields.number_in(self.scale, float, "Scale"),
            "tile": fields.number_in(self.tile, int, "Tile"),
            "tta": self.tta.value,
        }

    def suit_a_trained_model(self) -> None:
        """It has learned the objects as they were labelled: at their own size, and grown already if they were."""
        self.scale.value = self.diameter.value = self.expand.value = ""

    def _offer_what_fits(self) -> None:
        self.stitch.native.setVisible("z" in self._workspace.axes.value.lower())
        further = self._workspace.further_channels
        layout.show_row(self._form, further, bool(further.choices))

    def _show(self, model_name: str, found: Found) -> None:
        name = f"{model_name} on {found.origin.image.name}"
        self._workspace.add_labels(found.labels, found.origin, name, nuclei=found.nuclei)
        if count := int(found.labels.max()):
            self._status.say(f"Found {count} object{'s' * (count > 1)}.")
        else:
            self._status.warn("Found no objects. Try another model or Diameter, or paint some objects and train.")


def _segment(image: LayerImage, view: View | None, source: str, options: dict[str, Any], job: Job) -> Found:
    model = embedseg_zoo.Model.load(source)
    volumes = model.ndim == 3 or options["stitch"]
    if model.ndim == 3:
        options = options | {"stitch": False}
    if view is not None:
        image = image.part(view.box(volumes))
    image.check_that_labels_fit()
    job.end_if_stopped()
    result = model.predict(image.pixels, on_progress=job.go_on, **options)
    return Found(Origin(image, volumes), *map(np.ascontiguousarray, result if options["return_nuclei"] else [result]))
