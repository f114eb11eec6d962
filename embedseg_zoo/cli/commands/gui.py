"""`embedseg-zoo gui`."""

import os
import sys
from argparse import ArgumentParser, Namespace
from importlib import import_module
from pathlib import Path

from embedseg_zoo import InputError

SUMMARY = "open napari, to segment, correct, train and export in a window"
DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("image", type=Path, nargs="?", metavar="IMAGE", help="an image to open")


def run(arguments: Namespace) -> None:
    try:
        for module in ("napari", "qtpy.QtWidgets"):
            import_module(module)
    except ImportError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"the window needs napari and Qt ({cause}). "
            'In the folder of embedseg-zoo, install them with: pip install ".[napari]" "napari[pyqt6]"'
        ) from error
    # Qt would abort the whole process.
    if sys.platform == "linux" and not any(os.environ.get(name) for name in DISPLAY_VARIABLES):
        raise InputError("there is no display to open a window on. Run this on a desktop, or use the other commands.")

    from embedseg_zoo.gui import launch

    launch.run(arguments.image)
