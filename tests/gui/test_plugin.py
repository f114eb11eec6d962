"""What napari and the command line see of the plugin, and what the plugin sees of the project."""

import ast
import subprocess
import sys

import mrcfile
import numpy as np
import pytest
import tifffile

import embedseg_zoo
from support import ROOT

PACKAGE = ROOT / "embedseg_zoo"


def imported_by(path):
    """Each imported name in full, and each attribute that is taken from `embedseg_zoo`."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "embedseg_zoo":
            yield f"embedseg_zoo.{node.attr}"


def test_the_plugin_calls_only_the_public_api():
    names = [name for path in PACKAGE.glob("gui/**/*.py") for name in imported_by(path)]
    used = {name.split(".")[1] for name in names if name.startswith("embedseg_zoo.")}
    assert {"Model", "train"} < used <= {"gui", *embedseg_zoo.__all__}


def test_nothing_else_imports_qt():
    others = set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("gui/**/*.py"))
    libraries = {name.split(".")[0] for path in others for name in imported_by(path)}
    assert "torch" in libraries
    assert not libraries & {"napari", "magicgui", "qtpy", "superqt", "PyQt5", "PyQt6", "PySide6"}


def test_without_napari_the_command_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert 'pip install ".[napari]"' in cli("gui", code=2).err


def test_the_command_names_a_missing_file_or_display(screen, cli, monkeypatch, tmp_path):
    assert "no such file" in cli("gui", tmp_path / "gone.tif", code=2).err
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "no display" in cli("gui", code=2).err


CLOSE_WHILE_TRAINING = """
import sys
from qtpy.QtCore import QSettings, QTimer
from embedseg_zoo.cli.main import main
from embedseg_zoo.gui import launch

def watch(dock):
    if dock.status.bar.value() >= 0:
        dock.window().close()
    else:
        QTimer.singleShot(50, lambda: watch(dock))

def open_and_train(image, open_window=launch.open_window):
    viewer, dock = open_window(image)
    print(dock.workspace.image.current_choice, dock.workspace.model.value, "torch" in sys.modules)
    dock.add.folder.value, dock.train.minutes.value = sys.argv[1], 30
    dock.train.run.native.click()
    QTimer.singleShot(50, lambda: watch(dock))
    return viewer, dock

QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, sys.argv[1] + "/.settings")
launch.open_window = open_and_train
sys.exit(main(["gui", sys.argv[1] + "/images/cells_00.tif"]))
"""


def test_the_command_opens_a_window_without_torch_and_closing_it_ends_a_training(screen, data, tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_CONFIG", str(tmp_path / "settings.yaml"))
    result = subprocess.run(
        [sys.executable, "-c", CLOSE_WHILE_TRAINING, data], capture_output=True, text=True, timeout=300
    )
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert result.stdout.split() == ["cells_00", embedseg_zoo.shipped_models()[0], "False"]
    assert embedseg_zoo.Model.load(data / "runs/round-1").ndim == 2


def test_the_installed_manifest_is_valid(screen):
    from npe2 import PluginManifest

    PluginManifest.from_distribution("embedseg-zoo").validate_imports()


def test_the_samples_open(viewer):
    shapes = [viewer.open_sample("embedseg-zoo", key)[0].ndim for key in ("cells-2d", "cells-3d")]
    assert shapes == [2, 3]


def test_napari_opens_a_format_of_ours_with_its_pixel_size(viewer, dock, tmp_path):
    volume = np.random.default_rng(0).random((3, 20, 30), np.float32)
    mrcfile.write(tmp_path / "tomogram.mrc", volume, voxel_size=5000)  # in Å
    (layer,) = viewer.open(tmp_path / "tomogram.mrc", plugin=None)
    assert np.array_equal(np.asarray(layer.data), volume)
    assert dock.workspace.chosen_image().pixels.attrs["spacing"] == pytest.approx(dict.fromkeys("zyx", 0.5))


def test_each_channel_of_each_series_is_a_layer(screen, tmp_path):
    from embedseg_zoo.gui.reader import read_layers

    pixels = np.random.default_rng(0).integers(0, 99, (2, 5, 2, 20, 30), np.uint8)
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for series in pixels:
            file.write(series, metadata={"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    layers = read_layers(tmp_path / "two.ome.tif")
    assert [(options["name"].split()[-1], options["visible"]) for _, options, _ in layers] == [
        ("DAPI", True), ("GFP", True), ("DAPI", False), ("GFP", False),
    ]  # fmt: skip
    assert np.array_equal(np.asarray(layers[3][0]), pixels[1, :, 1])


@pytest.mark.parametrize("suffix", ["czi", "nd2", "lif"])
def test_napari_opens_real_files_of_microscopes(viewer, real, suffix):
    path = min((real.parent / "cases").rglob(f"*.{suffix}"), key=lambda path: path.stat().st_size, default=None)
    if path is None:
        pytest.skip(f"there is no {suffix} file in ../shared/cases")
    layers = [layer for layer in viewer.open(path, plugin=None) if layer.visible]
    image = embedseg_zoo.read_image(path, series=0)
    assert sum(float(np.asarray(layer.data).sum(dtype=float)) for layer in layers) == image.values.sum(dtype=float)
