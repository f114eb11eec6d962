"""The head of the dock: the image, the model and the labels that all steps work on."""

from dataclasses import dataclass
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
from embedseg_zoo.gui.images import LayerImage, View, full_shape, likely_axes

LABELS_OPACITY = 0.45  # so that the image beneath shows what to correct
NARROWEST_CHOICE = 10  # characters; a long name must not widen the dock


@dataclass(frozen=True)
class Origin:
    """The image that a labels layer belongs to. `volumes` says that its objects reach through the slices."""

    image: LayerImage
    volumes: bool


def key_of(layer: Layer) -> str:
    """Stays the same when the layer is renamed."""
    return str(layer.unique_id)


class Workspace:
    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self._origins: dict[str, Origin] = {}
        self._typed_axes: dict[str, str] = {}

        self.image = ComboBox(choices=lambda _: self._choices(Image), tooltip="The image layer to segment.")
        self.axes = LineEdit(
            tooltip="One letter for each axis of the layer, in its order: T is time, Z depth and C channels (--axes)."
        )
        self.axes.native.setPlaceholderText("such as ZYX, TYX or CYX")
        self.further_channels = Select(
            choices=lambda _: self._channel_choices(),
            tooltip="For a model that takes several channels: the layers that follow the image, in this order.",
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
            raise InputError("There are no labels. Segment an image first.")
        if layer.multiscale or not isinstance(layer.data, np.ndarray):
            raise InputError(f"{layer.name}: is not held in memory as one array, so it cannot be corrected here.")
        return layer

    def chosen_image(self) -> LayerImage:
        """The image with its further channels."""
        chosen = set(self.further_channels.value)
        further = [layer for layer in self.viewer.layers if key_of(layer) in chosen]
        return LayerImage.of([self.image_layer(), *further], self.axes.value)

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

    def add_labels(self, labels: NDArray[np.int32], origin: Origin, name: str) -> Labels:
        """Always as a new layer, so that no correction is ever overwritten. The one before is hidden."""
        before = self.layer(self.labels.value)
        if before is not None:
            before.visible = False
        image = origin.image
        layer = self.viewer.add_labels(
            labels.reshape(image.labels_shape), name=name, opacity=LABELS_OPACITY, **image.labels_geometry()
        )
        layer.selected_label = max(int(labels.max()), 0) + 1  # or the brush would add to object 1
        self._origins[key_of(layer)] = origin
        return layer

    def choose_model(self, path: Path) -> None:
        """Add a run or a package to the list of models, and select it."""
        source = str(path.absolute())
        if source not in self.model.choices:
            title = path.name if self.model.native.findText(path.name) < 0 else source
            self.model.set_choice(title, source)
        self.model.value = source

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
        self._origins = {key: origin for key, origin in self._origins.items() if key in self.labels.choices}
        if event.type != "inserted":
            return
        new, image = event.value, self.layer(self.image.value)
        if isinstance(new, Labels):
            self.labels.value = key_of(new)
        elif isinstance(new, Image) and image is not None:
            is_of_the_same_file = new.source.path is not None and new.source.path == image.source.path
            if not is_of_the_same_file:
                self.image.value = key_of(new)

    def _show_image(self) -> None:
        layer = self.layer(self.image.value)
        self.axes.value = "" if layer is None else self._typed_axes.get(key_of(layer)) or likely_axes(layer).upper()
        has_a_choice = layer is not None and layer.ndim > 2
        self.axes.native.setVisible(has_a_choice)
        self.widget.layout().labelForField(self.axes.native).setVisible(has_a_choice)
        self.further_channels.native.clearSelection()
        self.further_channels.reset_choices()

    def _remember_axes(self, text: str) -> None:
        self._typed_axes[self.image.value] = text
