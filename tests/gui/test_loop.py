"""The whole work in a real window, by mouse."""

import logging
import threading

import numpy as np
import pytest
import yaml
from scipy import ndimage

from embedseg_zoo import DataFolder, Model, evaluate, sample_cells
from support import members

IMAGE, TRUTH = sample_cells((128, 128))


def middle(labels, number):
    return ndimage.center_of_mass(labels == number)


def test_segment_correct_add_train_and_export(viewer, dock, hand, tmp_path, caplog):
    viewer.add_image(IMAGE, name="cells")
    messages = hand.run(dock.segment.run)
    first = viewer.layers[-1]
    assert f"Found {first.data.max()} objects." in messages
    assert evaluate(TRUTH, first.data)["ap"][0] > 0.7

    predicted = first.data.copy()
    hand.press(dock.correct.delete)
    hand.drag(middle(predicted, 1))
    assert np.array_equal(first.data, np.where(predicted == 1, 0, predicted))
    hand.press(dock.correct.merge)
    hand.drag(middle(predicted, 2))
    hand.drag(middle(predicted, 3))
    assert (first.data[predicted == 3] == 2).all()
    hand.press(dock.correct.undo)
    assert (first.data[predicted == 3] == 3).all()
    hand.press(dock.correct.new)
    hand.drag(middle(predicted, 1))
    assert first.data[predicted == 1].max() == predicted.max() + 1
    corrected = first.data.copy()

    dock.add.folder.value = tmp_path / "set"
    hand.press(dock.add.mark)
    hand.drag((4, 4), (60, 60), (100, 120))
    assert "Saved" in hand.run(dock.add.add_regions)
    assert dock.add.items.choices == ("cells",)
    stored, mask = DataFolder(tmp_path / "set").read("cells")
    assert np.array_equal(stored, IMAGE)
    assert (mask[103:] == -1).all()
    assert mask.max() > 5
    assert evaluate(mask, corrected, thresholds=[0.99])["fn"] == [0]

    dock.train.minutes.value = 0.2
    hand.press(dock.train.run)
    assert not dock.segment.run.enabled
    hand.wait(until=lambda: dock.train.curve.points)
    hand.press(dock.status.stop_button)
    messages = hand.wait()
    run = tmp_path / "set/runs/round-1"
    assert dock.workspace.model.value == str(run), messages
    assert 0 < dock.train.curve.points[0][1] <= 1
    assert viewer.layers[-1].name == "round-1 on cells"
    assert np.array_equal(viewer.layers[-1].data, Model.load(run).predict(IMAGE))
    assert np.array_equal(first.data, corrected)
    assert "partly unlabelled" in caplog.text
    warnings = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert not [text for text in warnings if not text.startswith(("Stopped early", "There was time for only"))]
    # The rectangle vouches for the corrected layer, not for the new one.
    assert "has no marked region" in hand.run(dock.add.add_regions)

    dock.export.name.value, dock.export.description.value = "Round cells", "Cells: <b>round</b> # ones"
    dock.export.authors.value, dock.export.licence.value = "The test suite; Its helper", "MIT"
    hand.answer_next_dialog(tmp_path / "cells")
    messages = hand.run(dock.export.run)
    for program in ("bioimageio predict", "deepImageJ", "ilastik", "bioimage.io"):
        assert f"✓ {program}" in messages
    description = yaml.safe_load(members(tmp_path / "cells.zip")["rdf.yaml"])
    assert [author["name"] for author in description["authors"]] == ["The test suite", "Its helper"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.zip", "set"]


def test_a_training_set_is_reopened_changed_and_thinned(viewer, dock, hand, data):
    dock.add.folder.value = data
    assert len(dock.add.items.choices) == 4
    dock.add.items.value = ["cells_01"]
    hand.run(dock.add.open)
    hand.run(dock.add.open)  # napari now adds a number to the layers' names
    labels = viewer.layers[-1].data
    assert np.array_equal(labels, DataFolder(data).read("cells_01")[1])

    labels[labels == 1] = 0
    hand.run(dock.add.add_whole)
    assert np.array_equal(DataFolder(data).read("cells_01")[1] > 0, labels > 0)
    dock.add.items.value = ["cells_02"]
    hand.run(dock.add.remove)
    assert list(dock.add.items.choices) == DataFolder(data).names() == ["cells_00", "cells_01", "cells_03"]


def test_closing_the_dock_ends_the_training_and_keeps_its_model(viewer, dock, hand, data):
    from qtpy.QtCore import QCoreApplication, QEvent

    dock.add.folder.value = data
    dock.train.minutes.value = 30
    hand.press(dock.train.run)
    hand.wait(until=lambda: dock.status.bar.value() >= 0)
    dock.parent().destroyOnClose()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    assert "embedseg-zoo" not in [thread.name for thread in threading.enumerate()]
    assert Model.load(data / "runs/round-1").ndim == 2
    viewer.add_image(IMAGE)  # and nothing of the dock is listening any more


def test_stop_cancels_a_segmentation(viewer, dock, hand):
    viewer.add_image(np.broadcast_to(IMAGE, (500, *IMAGE.shape)))
    hand.press(dock.segment.run)
    hand.wait(until=lambda: dock.status.bar.value() >= 0)
    assert hand.run(dock.status.stop_button).endswith("Stopped.")
    assert len(viewer.layers) == 1
    assert dock.segment.run.enabled


def test_stop_cancels_an_export_and_spares_the_earlier_file(dock, hand, tmp_path):
    hand.answer_next_dialog(tmp_path / "model.zip")
    hand.press(dock.export.run)
    (tmp_path / "model.zip").write_text("earlier")
    assert hand.run(dock.status.stop_button).endswith("Stopped.")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_export_for_qupath_has_the_images_pixel_size_and_a_folder_of_its_own(viewer, dock, hand, tmp_path):
    viewer.add_image(IMAGE, scale=(0.25, 0.25), units="um")
    (tmp_path / "nuclei-2d").mkdir()
    (tmp_path / "nuclei-2d/notes.txt").write_text("my own")
    hand.answer_next_dialog(tmp_path)
    assert "✓ QuPath" in hand.run(dock.export.qupath)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nuclei-2d", "nuclei-2d-2"]
    description = yaml.safe_load((tmp_path / "nuclei-2d-2/rdf.yaml").read_text("utf-8"))
    assert description["outputs"][0]["axes"][-1]["scale"] == 0.25


def test_bad_input_gives_pythons_message(viewer, dock, hand, data, tmp_path):
    assert "There is no image" in hand.run(dock.segment.run)
    assert "There are no labels" in hand.run(dock.correct.delete)
    assert not dock.correct.delete.native.isChecked()
    assert "no folder yet" in hand.run(dock.train.run)
    dock.add.folder.value = tmp_path / "none"
    assert "is empty" in hand.run(dock.train.run)

    viewer.add_image(IMAGE)
    dock.segment.tile.value = "many"
    assert "Tile 'many'" in hand.run(dock.segment.run)
    dock.segment.tile.value = "3"
    assert "Error: tile=3: must be 16 or more." in hand.run(dock.segment.run)

    hand.answer_next_dialog(data)
    dock.workspace.open_model.native.menu().actions()[0].trigger()
    assert "holds no model" in hand.run(dock.segment.run)


def test_a_click_deletes_in_its_own_frame_only_and_panning_deletes_nothing(viewer, dock, hand):
    viewer.add_image(np.stack([IMAGE] * 5), axis_labels=("t", "y", "x"))
    labels = viewer.add_labels(np.stack([TRUTH] * 5))
    viewer.dims.set_current_step(0, 3)
    y, x = middle(TRUTH, 1)
    hand.press(dock.correct.delete)
    hand.drag((y, x), (y + 5, x), (y + 10, x))
    assert (labels.data == TRUTH).all()
    hand.drag((y, x))
    assert (labels.data == 1).any(axis=(1, 2)).tolist() == [True, True, True, False, True]


@pytest.mark.parametrize("unfolded", [False, True])
def test_every_control_has_a_tooltip_and_fits_a_laptop(viewer, dock, hand, unfolded):
    from qtpy import QtWidgets

    from embedseg_zoo.gui.layout import Folded

    for _ in range(2):
        viewer.add_image(np.zeros((5, 8, 8)), name="a very long name " * 9)
    for fold in dock.findChildren(Folded):
        fold.button.setChecked(unfolded)
    for number in range(dock.tabs.count()):
        dock.tabs.setCurrentIndex(number)
        hand.redraw()
        page = dock.tabs.widget(number)
        assert page.widget().width() <= page.viewport().width()
        assert unfolded or not page.verticalScrollBar().isVisible()
        kinds = (QtWidgets.QPushButton, QtWidgets.QCheckBox, QtWidgets.QComboBox, QtWidgets.QLineEdit)
        for control in filter(QtWidgets.QWidget.isVisible, dock.findChildren(kinds)):
            assert control.toolTip() or control.parent().toolTip()
    assert dock.width() < 420
    assert dock.window().minimumSizeHint().height() < 700  # the system's own bars take the rest
