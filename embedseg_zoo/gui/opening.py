"""Give a file its channels, if napari's own reader has opened it as one layer.

To claim TIFF for our reader would make napari ask which reader to use, for every TIFF and whoever opens it.
"""

from contextlib import suppress
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QTimer

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui.reader import read_layers

NAPARIS_READER = "napari"


class ChannelSplitter:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        viewer.layers.events.inserted.connect(self._on_inserted)

    def disconnect(self) -> None:
        self._viewer.layers.events.inserted.disconnect(self._on_inserted)

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        if isinstance(layer, Image) and layer.source.path and layer.source.reader_plugin == NAPARIS_READER:
            QTimer.singleShot(0, lambda: self._split(layer))  # napari is still busy adding it

    def _split(self, layer: Image) -> None:
        with suppress(InputError):  # a file that only napari can read stays as it is
            if layer in self._viewer.layers and _hides_channels(layer):
                for pixels, options, _ in read_layers(layer.source.path):
                    self._viewer.add_image(pixels, **options)
                self._viewer.layers.remove(layer)
                self._viewer.reset_view()


def _hides_channels(layer: Image) -> bool:
    """A layer of another size is a stack of several files, or a part of one."""
    image = embedseg_zoo.read_image(layer.source.path, series=0)
    is_shown_in_colour = layer.rgb and image.attrs["colour"]
    return "c" in image.dims and not is_shown_in_colour and not layer.multiscale and image.size == layer.data.size
