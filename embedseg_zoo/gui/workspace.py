"""The head of the dock: the image, the model and the labels that all steps work on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, LineEdit, PushButton, Select
from napari import Viewer
from napari.layers import Image, Labels, Layer
from numpy.typing import NDArray
from qtpy.QtWidgets import QComboBox, QFileDialog, QMenu

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui import layout
from embedseg_zoo.gui.images import CHANNEL, LayerImage, View, full_shape, likely_axes

LABELS_OPACITY = 0.45  # so that the image beneath shows what to correct
NARROWEST_CHOICE = 10  # characters; a long name must not widen the dock


@dataclass(frozen=True)
class Origin:
    """What a labels layer belongs to.

    Attributes:
        image: The image.
        volumes: Whether the objects reach through the slices.
        nuclei: The key of the layer that holds the objects' nuclei, if they were found too.
    """

    image: LayerImage
    volumes: bool
    nuclei: str | None = None


def key_of(layer: Layer) -> str:
    """Stays the same when the layer is renamed."""
    return str(layer.unique_id)


def _image_id(layer: Layer) -> str | None:
    return layer.metadata[CHANNEL].image_id if CHANNEL in layer.metadata else None


def _are_of_one_opening(new: Layer, earlier: Layer) -> bool:
    """Another plugin's reader may give several layers too."""
    return new.source.path is not None and new.source.path == earlier.source.path


class Workspace:
    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self._origins: dict[str, Origin] = {}
        self._typed_axes: dict[str, str] = {}
        self._rounds: list[str] = []  # of the training set, as they stand among the models
        self.on_channel_choices: Callable[[], None] = lambda: None

        self.image = ComboBox(choices=lambda _: self._choices(Image), tooltip="The image layer to segment.")
        self.axes = LineEdit(
            tooltip="One letter for each axis of the layer, in its order: T is time, Z depth and C channels."
        )
        self.axes.native.setPlaceholderText("such as ZYX, TYX or CYX")
        self.further_channels = Select(
            choices=lambda _: self._channel_choices(),
            tooltip="For a model that takes several channels, such as cells: the layers to use after the image.",
        )
        self.model = ComboBox(
            choices=embedseg_zoo.shipped_models(),
            tooltip="The model that segments, is trained further and is exported.",
        )
        self.open_model = PushButton(text="Open", tooltip="Choose a model of your own, or one from a colleague.")
        menu = QMenu(self.open_model.native)
        menu.addAction("The folder of a training run…", self._ask_for_run)
        menu.addAction("A package (zip)…", self._ask_for_package)
        self.open_model.native.setMenu(menu)
        self.labels = ComboBox(
            choices=lambda _: self._choices(Labels),
            tooltip="The labels layer to correct and to add to the training set.",
        )
        for choice in (self.image, self.model, self.labels):
            choice.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            choice.native.setMinimumContentsLength(NARROWEST_CHOICE)
        model_row = layout.row(self.model, self.open_model, widen_first=True)
        self.widget = layout.form({"Image": self.image, "Axes": self.axes, "Model": model_row, "Labels": self.labels})

        self.image.changed.connect(self._show_image)
        self.axes.native.textEdited.connect(self._remember_axes)
        for event in self._layer_events():
            event.connect(self._follow_layers)
        self._show_image()

    def disconnect(self) -> None:
        """Stop following the viewer, for a dock that is closed."""
        for event in self._layer_events():
            event.disconnect(self._follow_layers)

    def layer(self, key: str | None) -> Layer | None:
        return next((layer for layer in self.viewer.layers if key_of(layer) == key), None)

    def image_layer(self) -> Image:
        layer = self.layer(self.image.value)
        if layer is None:
            raise InputError("There is no image. Drop a file on the window, or try File > Open Sample > EmbedSeg Zoo.")
        return layer

    def labels_layer(self) -> Labels:
        layer = self.layer(self.labels.value)
        if layer is None:
            raise InputError("There are no labels. Segment an image first, or paint some objects.")
        if layer.multiscale or not isinstance(layer.data, np.ndarray):
            raise InputError(f"{layer.name}: is not held in memory as one array, so it cannot be corrected here.")
        return layer

    def chosen_image(self) -> LayerImage:
        """The image with its further channels."""
        chosen = self._chosen_layers()
        return LayerImage.of(chosen, self.axes.value, self._channels_of_its_file(chosen))

    def chosen_channel_numbers(self) -> list[int]:
        """Which channels of their file the chosen layers are. Empty unless they are channels of one file."""
        chosen = self._chosen_layers() if self.layer(self.image.value) is not None else []
        return [layer.metadata[CHANNEL].number for layer in chosen] if self._channels_of_its_file(chosen) else []

    def view(self, image: LayerImage) -> View:
        return View.of(self.image_layer(), image.axes, self.viewer.dims)

    def origin_of(self, labels: Labels) -> Origin:
        """Labels that were painted or opened, and not made here, belong to the chosen image."""
        origin = self._origins.get(key_of(labels)) or Origin(
            self.chosen_image(), volumes="z" in self.axes.value.lower()
        )
        if labels.data.shape != origin.image.labels_shape:
            raise InputError(
                f"{labels.name}: has the shape {labels.data.shape}, but the image {origin.image.name} needs "
                f"{origin.image.labels_shape}. They must match."
            )
        return origin

    def add_labels(
        self, labels: NDArray[np.int32], origin: Origin, name: str, nuclei: NDArray[np.int32] | None = None
    ) -> Labels:
        """Always as a new layer, so that no correction is ever overwritten. The one before is hidden."""
        before = self.labels.value
        for key in (before, self._origins[before].nuclei if before in self._origins else None):
            if (layer := self.layer(key)) is not None:
                layer.visible = False
        if nuclei is not None:
            origin = replace(origin, nuclei=key_of(self._new_layer(nuclei, origin, f"nuclei in {name}")))
        return self._new_layer(labels, origin, name)

    def add_empty_labels(self) -> Labels:
        image = self.chosen_image()
        image.check_that_labels_fit()
        labels = np.zeros(image.labels_shape, np.int32)
        return self.add_labels(labels, Origin(image, volumes="z" in image.axes), f"labels of {image.name}")

    def take_new_number(self, layer: Labels) -> None:
        """Give the brush a number that no object has."""
        number = max(int(layer.data.max()), 0) + 1
        if layer.data.dtype == bool or number > np.iinfo(layer.data.dtype).max:
            layer.data = layer.data.astype(np.int32)
        layer.selected_label = number

    def look_at(self, layer: Labels, pixel: NDArray[np.intp]) -> None:
        """Move the sliders to a pixel, and the camera too if it is out of sight."""
        dims, axes = self.viewer.dims, self.origin_of(layer).image.axes
        first_axis = dims.ndim - layer.ndim
        place = [*dims.point[:first_axis], *layer.data_to_world(pixel)]
        for number, axis in enumerate(axes, first_axis):
            if axis != "c" and number not in dims.displayed:
                dims.set_point(number, place[number])
        shown = [number - first_axis for number in dims.displayed if number >= first_axis]
        first, last = layer.corner_pixels[:, shown]
        if ((pixel[shown] < first) | (pixel[shown] > last)).any():
            self.viewer.scene.camera.center = [place[number] for number in dims.displayed]

    def offer_rounds(self, runs: list[Path]) -> None:
        """List these runs among the models, in place of those of the training set before."""
        offered = [str(run.absolute()) for run in runs]
        for source in set(self._rounds) - set(offered):
            self.model.del_choice(self.model.native.itemText(self.model.choices.index(source)))
        self._rounds = offered
        for run in runs:
            self._offer(run)

    def choose_model(self, path: Path) -> None:
        """Add a run or a package to the list of models, and select it."""
        self.model.value = self._offer(path)

    def _offer(self, path: Path) -> str:
        source = str(path.absolute())
        if source not in self.model.choices:
            title = path.name if self.model.native.findText(path.name) < 0 else source
            self.model.set_choice(title, source)
        return source

    def _new_layer(self, labels: NDArray[np.int32], origin: Origin, name: str) -> Labels:
        image = origin.image
        layer = self.viewer.add_labels(
            labels.reshape(image.labels_shape), name=name, opacity=LABELS_OPACITY, **image.labels_geometry()
        )
        self.take_new_number(layer)  # or the brush would add to object 1
        self._origins[key_of(layer)] = origin
        return layer

    def _chosen_layers(self) -> list[Image]:
        further = set(self.further_channels.value)
        return [self.image_layer(), *(layer for layer in self.viewer.layers if key_of(layer) in further)]

    def _channels_of_its_file(self, chosen: list[Image]) -> list[Image]:
        """All open channels of the one image that the chosen layers are channels of, or else none."""
        images = {_image_id(layer) for layer in chosen}
        if len(images) != 1 or None in images:
            return []
        channels = [layer for layer in self.viewer.layers if isinstance(layer, Image) and _image_id(layer) in images]
        by_number = {layer.metadata[CHANNEL].number: layer for layer in reversed(channels)}  # a copy counts once
        return [by_number[number] for number in sorted(by_number)]

    def _ask_for_run(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.widget, "The folder of a training run"):
            self.choose_model(Path(folder))

    def _ask_for_package(self) -> None:
        file, _ = QFileDialog.getOpenFileName(self.widget, "A package of embedseg-zoo", filter="Packages (*.zip)")
        if file:
            self.choose_model(Path(file))

    def _layer_events(self) -> list[Any]:
        events = self.viewer.layers.events
        return [events.inserted, events.removed, events.reordered, events.renamed]

    def _choices(self, kind: type[Layer]) -> list[tuple[str, str]]:
        return [(layer.name, key_of(layer)) for layer in self.viewer.layers if isinstance(layer, kind)]

    def _channel_choices(self) -> list[tuple[str, str]]:
        image = self.layer(self.image.value)
        if image is None:
            return []
        others = [(name, key) for name, key in self._choices(Image) if key != self.image.value]
        return [(name, key) for name, key in others if full_shape(self.layer(key)) == full_shape(image)]

    def _follow_layers(self, event: Any) -> None:
        for choice in (self.image, self.labels, self.further_channels):
            choice.reset_choices()
        self.on_channel_choices()
        self._origins = {key: origin for key, origin in self._origins.items() if key in self.labels.choices}
        if event.type != "inserted":
            return
        new, image = event.value, self.layer(self.image.value)
        if isinstance(new, Labels):
            self.labels.value = key_of(new)
        elif isinstance(new, Image) and image is not None:
            # Of the layers that one file gives, the first stays chosen.
            is_further_channel = _image_id(new) is not None and _image_id(new) == _image_id(image)
            if new.visible and not is_further_channel and not _are_of_one_opening(new, image):
                self.image.value = key_of(new)

    def _show_image(self) -> None:
        layer = self.layer(self.image.value)
        self.axes.value = "" if layer is None else self._typed_axes.get(key_of(layer)) or likely_axes(layer).upper()
        layout.show_row(self.widget, self.axes, layer is not None and layer.ndim > 2)
        self.further_channels.native.clearSelection()
        self.further_channels.reset_choices()
        self.on_channel_choices()

    def _remember_axes(self, text: str) -> None:
        self._typed_axes[self.image.value] = text
