"""Open napari with the dock in it."""

from pathlib import Path

import napari

from embedseg_zoo.gui.dock import Dock
from embedseg_zoo.gui.reader import read_layers


def open_window(image: Path | None = None) -> tuple[napari.Viewer, Dock]:
    """The file is read first, so that a bad one gives its message before any window opens."""
    layers = read_layers(image) if image else []
    viewer = napari.Viewer()
    for pixels, options, _ in layers:
        viewer.add_image(pixels, **options)
    _, dock = viewer.window.add_plugin_dock_widget("embedseg-zoo")
    return viewer, dock


def run(image: Path | None) -> None:
    """Return when the window is closed."""
    open_window(image)
    napari.run()
