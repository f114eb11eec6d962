"""Step 3: keep the checked labels in a data folder."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from magicgui.widgets import CheckBox, FileEdit, Select
from napari.layers import Labels
from numpy.typing import NDArray

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import layout, regions
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.reader import whole_layer
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.workspace import Origin, Workspace, key_of

log = logging.getLogger(__name__)

LIST_HEIGHT = 70  # pixels
OUTLINE_SHARE = 1 / 250  # the width of a rectangle's line, as a share of the image's side
IDS_IN_A_MESSAGE = 8


class AddStep:
    """Add the corrected labels to the training set."""

    TITLE = "Add"

    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._workspace, self._status = workspace, status
        # Rectangles vouch for the labels that they were drawn on, never for a later result of the same image.
        self._rectangles_of: dict[str, str] = {}
        self.folder = FileEdit(mode="d", tooltip="The training set: a new folder, or one that you filled earlier.")
        self.folder.choose_btn.text = "Choose"
        self.folder.line_edit.native.setPlaceholderText("a new or earlier training set")
        self.mark = status.button("Mark checked regions", "Drag rectangles over what you have corrected.", self._mark)
        self.add_regions = status.button(
            "Add the regions",
            "Save the objects that lie wholly inside the rectangles. Training ignores the rest of the image.",
            self._add_regions,
            starts_job=True,
        )
        self.add_whole = status.button(
            "Add the whole image",
            "Save all labels of the layer, in every slice and time point. Only if you have checked them all.",
            partial(self._add, None),
            starts_job=True,
        )
        self.items = Select(choices=lambda _: self._names(), tooltip="The images in the training set.")
        self.items.native.setFixedHeight(LIST_HEIGHT)
        self.open = status.button("Open", "Show the selected images with their labels.", self._open, starts_job=True)
        self.remove = status.button("Remove", "Take the selected images out of the set.", self._remove, starts_job=True)
        self.as_planes = CheckBox(
            text="Add the slices of a volume as 2D images",
            tooltip="A rectangle then covers only its own slice. So it is anyway, if the slices were not joined.",
        )
        self.page = layout.page(
            "Mark where every object is right, and add that to the training set.",
            layout.form({"Folder": self.folder}),
            self.mark,
            layout.row(self.add_regions, self.add_whole),
            self.items,
            layout.row(self.open, self.remove),
            layout.Folded(self.as_planes),
        )
        self.folder.changed.connect(self._list_items)
        workspace.labels.changed.connect(self._show_own_rectangles)

    def path(self) -> Path:
        """The training set's folder."""
        text = self.folder.line_edit.value.strip()
        if not text:
            raise InputError("The training set has no folder yet. Choose one under '3 Add'.")
        return Path(text).expanduser().absolute()

    def _names(self) -> list[str]:
        try:
            return embedseg_zoo.DataFolder(self.path()).names() if self.folder.line_edit.value else []
        except (InputError, OSError):  # perhaps half typed; whatever then uses the folder says what is wrong
            return []

    def _list_items(self) -> None:
        self.items.reset_choices()

    def _selected(self) -> list[str]:
        if not self.items.value:
            raise InputError("Select an image in the list first.")
        return list(self.items.value)

    def _rectangles(self, labels: Labels) -> Any:
        return self._workspace.layer(self._rectangles_of.get(key_of(labels)))

    def _show_own_rectangles(self) -> None:
        for labels_key, rectangles_key in self._rectangles_of.items():
            if (rectangles := self._workspace.layer(rectangles_key)) is not None:
                rectangles.visible = labels_key == self._workspace.labels.value

    def _mark(self) -> None:
        labels, viewer = self._workspace.labels_layer(), self._workspace.viewer
        rectangles = self._rectangles(labels)
        if rectangles is None:
            rectangles = viewer.add_shapes(
                name=f"checked in {labels.name}",
                ndim=labels.ndim,
                edge_color="yellow",
                face_color="transparent",
                edge_width=max(1, OUTLINE_SHARE * max(labels.data.shape)),
                opacity=1,
                **self._workspace.origin_of(labels).image.labels_geometry(),
            )
            self._rectangles_of[key_of(labels)] = key_of(rectangles)
        labels.visible = rectangles.visible = True
        viewer.dims.ndisplay = 2
        viewer.layers.selection.active = rectangles
        rectangles.mode = "add_rectangle"
        self._status.say("Drag a rectangle over each region in which every object is right.")

    def _add_regions(self) -> None:
        labels = self._workspace.labels_layer()
        rectangles = self._rectangles(labels)
        if rectangles is None or not rectangles.nshapes:
            raise InputError(
                f"{labels.name}: has no marked region. Press 'Mark checked regions', and drag a rectangle."
            )
        if not set(rectangles.shape_type) <= {"rectangle", "polygon"}:
            raise InputError(f"{rectangles.name}: only rectangles and polygons mark regions. Delete the other shapes.")
        self._add(
            [
                np.array([labels.world_to_data(rectangles.data_to_world(corner)) for corner in corners])
                for corners in rectangles.data
            ]
        )

    def _add(self, outlines: list[NDArray[Any]] | None) -> None:
        layer = self._workspace.labels_layer()
        origin = self._workspace.origin_of(layer)
        volumes = origin.volumes and not self.as_planes.value
        labels = np.array(layer.data)  # a copy, since the user may go on painting
        if outlines is None:
            checked = np.broadcast_to(True, labels.shape)
        else:
            checked = regions.checked_pixels(outlines, origin.image, volumes)
        if not checked.any():
            raise InputError("The marked regions lie outside the labels. Draw them over the labels.")
        work = partial(_write, self.path(), regions.items(origin.image, labels, checked, volumes), self._list_items)
        self._status.start(f"Adding {layer.name}…", work, lambda _: self._status.say("Done."))

    def _open(self) -> None:
        folder, names = embedseg_zoo.DataFolder(self.path()), self._selected()
        self._status.start("Opening…", lambda _: {name: folder.read(name) for name in names}, self._show)

    def _show(self, pairs: dict[str, tuple[xr.DataArray, NDArray[np.int32]]]) -> None:
        workspace = self._workspace
        for name, (image, labels) in pairs.items():
            pixels, options, _ = whole_layer(image, name)
            workspace.image.value = key_of(workspace.viewer.add_image(pixels, **options))
            origin = Origin(workspace.chosen_image().renamed(name), volumes="z" in image.dims)
            workspace.add_labels(labels, origin, f"labels of {name}")
            if (labels == regions.UNLABELLED).any():
                self._status.say(f"{name}: the area with the label -1 is unlabelled, and training ignores it.")

    def _remove(self) -> None:
        folder = embedseg_zoo.DataFolder(self.path())
        for name in self._selected():
            folder.remove(name)
            self._list_items()
            self._status.say(f"Removed {name}. Its files are in the training set's hidden folder .earlier.")


def _write(path: Path, items: Iterable[regions.Item], on_saved: Callable[[], None], job: Job) -> None:
    folder = embedseg_zoo.DataFolder(path)
    for item in items:
        name = folder.add(item.name, item.image, item.mask)
        job.post(on_saved)
        if count := regions.count_objects(item.mask.values):
            log.info("Saved %d object(s) in %s.", count, name)
        else:
            log.warning("Saved %s with no whole object, as an example of background.", name)
        if scattered := regions.scattered_ids(item.mask.values):
            log.warning(
                "%d object(s) lie in several pieces, such as number %s. If the pieces are separate objects, "
                "give each a number of its own and add them again.",
                len(scattered),
                ", ".join(map(str, scattered[:IDS_IN_A_MESSAGE])),
            )
        job.end_if_stopped()
