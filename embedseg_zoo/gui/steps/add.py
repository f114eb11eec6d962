"""Keep the checked labels in a data folder."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from magicgui.widgets import CheckBox, Select
from napari.layers import Labels
from numpy.typing import NDArray
from qtpy.QtCore import QSettings

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import fields, layout, regions
from embedseg_zoo.gui.images import STORED_NAME
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.questions import ask
from embedseg_zoo.gui.reader import whole_layer
from embedseg_zoo.gui.rounds import earlier_rounds
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.workspace import Origin, Workspace, key_of

if TYPE_CHECKING:
    from embedseg_zoo import DataFolder

log = logging.getLogger(__name__)

LIST_HEIGHT = 70  # pixels
OUTLINE_SHARE = 1 / 250  # the width of a rectangle's line, as a share of the image's side
IDS_IN_A_MESSAGE = 8
REMEMBERED_FOLDER = "training_set"
KEEP, REPLACE = "Keep them, add the rest", "Replace them"


class AddStep:
    """Add the corrected labels to the training set."""

    TITLE = "Add"

    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._workspace, self._status = workspace, status
        # Rectangles vouch for the labels that they were drawn on, never for a later result of the same image.
        self._rectangles_of: dict[str, str] = {}
        # Each labels layer as it was last opened or added. To change those labels is the user's own correction.
        self._last_saved: dict[str, NDArray[Any]] = {}
        self.folder = fields.folder(
            "The training set: a new folder, or one that you filled earlier.", "a new or earlier set"
        )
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
            self._add_whole,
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
        self.folder.changed.connect(self._show_folder)
        workspace.labels.changed.connect(self._show_own_rectangles)
        if (remembered := _settings().value(REMEMBERED_FOLDER, "", str)) and Path(remembered).is_dir():
            self.folder.value = remembered

    def path(self) -> Path:
        """The training set's folder."""
        path = fields.path_in(self.folder)
        if path is None:
            raise InputError("The training set has no folder yet. Choose one under 'Add'.")
        return path

    def list_rounds(self) -> list[Path]:
        """Offer the training set's rounds as models."""
        try:
            rounds = earlier_rounds(self.path())
        except (InputError, OSError):  # as in `_names`
            rounds = []
        self._workspace.offer_rounds(rounds)
        return rounds

    def _names(self) -> list[str]:
        try:
            return embedseg_zoo.DataFolder(self.path()).names()
        except (InputError, OSError):  # perhaps half typed; whatever then uses the folder says what is wrong
            return []

    def _list_items(self) -> None:
        self.items.reset_choices()
        if self.items.choices:
            _settings().setValue(REMEMBERED_FOLDER, str(self.path()))

    def _show_folder(self) -> None:
        """The work goes on from the latest round, unless the user has opened another model."""
        self._list_items()
        rounds = self.list_rounds()
        if rounds and self._workspace.model.value in embedseg_zoo.shipped_models():
            self._workspace.choose_model(rounds[-1])
            self._status.say(f"The model is {rounds[-1].name}, the latest of the training set {self.path()}.")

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
        outlines = [
            np.array([labels.world_to_data(rectangles.data_to_world(corner)) for corner in corners])
            for corners in rectangles.data
        ]
        self._add(labels, outlines)

    def _add_whole(self) -> None:
        self._add(self._workspace.labels_layer(), outlines=None)

    def _add(self, layer: Labels, outlines: list[NDArray[Any]] | None) -> None:
        """Rectangles say that their labels are right. A whole layer may be a model's raw result, so it is compared."""
        origin, folder = self._workspace.origin_of(layer), embedseg_zoo.DataFolder(self.path())
        volumes = origin.volumes and not self.as_planes.value
        labels = np.array(layer.data)  # a copy, since the user may go on painting
        checked = None if outlines is None else regions.checked_pixels(outlines, origin.image, volumes)
        if checked is not None and not checked.any():
            raise InputError("The marked regions lie outside the labels. Draw them over the labels.")
        last_saved = self._last_saved.get(key_of(layer), labels)

        def differing(version: NDArray[Any]) -> set[str]:
            return {
                item.name for item in regions.items(origin.image, version, None, volumes) if folder.overwrites(*item)
            }

        def save(at_risk: set[str]) -> None:
            answer = self._ask_about(sorted(at_risk)) if at_risk else REPLACE
            if answer is None:
                self._status.say("Nothing was added.")
                return
            items = regions.items(origin.image, labels, checked, volumes)
            work = partial(_write, folder, items, answer == KEEP, self._list_items)
            self._status.start(f"Adding {layer.name}…", work, lambda _: self._note_saved(layer, labels))

        def find_at_risk(_: Job) -> set[str]:
            changed = differing(labels)
            return changed and changed & differing(last_saved)

        if checked is None:
            self._status.start("Comparing with the training set…", find_at_risk, save)
        else:
            save(set())

    def _ask_about(self, names: list[str]) -> str | None:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        question = f"The training set has checked labels for {names[0]}{others}, and this layer differs from them."
        return ask(self.page, question, KEEP, REPLACE)

    def _note_saved(self, layer: Labels, labels: NDArray[Any]) -> None:
        still_open = {key: each for key, each in self._last_saved.items() if self._workspace.layer(key) is not None}
        self._last_saved = still_open | {key_of(layer): labels}

    def _open(self) -> None:
        folder, names = embedseg_zoo.DataFolder(self.path()), self._selected()
        self._status.start("Opening…", lambda _: {name: folder.read(name) for name in names}, self._show)

    def _show(self, pairs: dict[str, tuple[xr.DataArray, NDArray[np.int32]]]) -> None:
        workspace = self._workspace
        for name, (image, labels) in pairs.items():
            pixels, options, _ = whole_layer(image, name)
            workspace.image.value = key_of(workspace.viewer.add_image(pixels, **options, metadata={STORED_NAME: name}))
            origin = Origin(workspace.chosen_image(), volumes="z" in image.dims)
            layer = workspace.add_labels(labels, origin, f"labels of {name}")
            self._note_saved(layer, layer.data.copy())
            if (labels == regions.UNLABELLED).any():
                self._status.say(f"{name}: the area with the label -1 is unlabelled, until you mark a region in it.")

    def _remove(self) -> None:
        folder = embedseg_zoo.DataFolder(self.path())
        for name in self._selected():
            folder.remove(name)
            self._list_items()
            self._status.say(f"Removed {name}. Its files are in the training set's hidden folder .earlier.")


def _settings() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "embedseg-zoo", "napari")


def _write(
    folder: "DataFolder", items: Iterable[regions.Item], keep_labelled: bool, on_saved: Callable[[], None], job: Job
) -> None:
    name = None
    for item in items:
        name = folder.add(*item, keep_labelled=keep_labelled)
        job.post(on_saved)
        if keep_labelled:
            log.info("Filled in the rest of %s.", name)
        elif count := sum(map(regions.count_objects, item.frames())):
            log.info("Saved %d object(s) in %s.", count, name)
        else:
            log.warning("Saved %s with no whole object, as an example of background.", name)
        if scattered := [number for frame in item.frames() for number in regions.scattered_ids(frame)]:
            log.warning(
                "%d object(s) lie in several pieces, such as number %s. If the pieces are separate objects, "
                "give each a number of its own and add them again.",
                len(scattered),
                ", ".join(map(str, scattered[:IDS_IN_A_MESSAGE])),
            )
        job.end_if_stopped()
    if name is None:
        raise InputError("All of this is unlabelled (-1), so there is nothing to add. Paint some objects.")
    log.info("Done.")
