"""The window ends with results: the controls, the table, the saved files and a whole folder."""

import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from scipy import ndimage

from embedseg_zoo import Model, measure, read_image, sample_cells

IMAGE, TRUTH = sample_cells((96, 128))


def write_channels(path):
    """The nuclei are the second channel."""
    pixels = np.stack([IMAGE[::-1], IMAGE]).astype(np.uint16)
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": ["GFP", "DAPI"]}}
    tifffile.imwrite(path, pixels, ome=True, metadata=metadata)
    return path


def open_nuclei(viewer, dock, hand, path):
    viewer.open(write_channels(path), plugin=None)
    hand.redraw()
    dock.workspace.image.value = dock.workspace.image.choices[1]


@pytest.mark.parametrize(
    "given",
    [
        {"diameter": "40"},
        {"sensitivity": 0.05},
        {"min_diameter": "8um", "pixel_size": "0.5"},
        {"max_diameter": "16"},
        {"drop_edge": True},
        {"expand": "3"},
    ],
    ids=lambda given: next(iter(given)),
)
def test_each_control_acts_as_in_python(viewer, dock, hand, given):
    viewer.add_image(IMAGE)
    for name, value in given.items():
        getattr(dock.segment, name).value = value
    hand.run(dock.segment.run)
    model = Model.load("nuclei-2d")
    assert np.array_equal(viewer.layers[-1].data, model.predict(IMAGE, **given))
    assert not np.array_equal(viewer.layers[-1].data, model.predict(IMAGE))


def test_a_tiff_gets_its_channels_and_all_are_measured(viewer, dock, hand, tmp_path):
    open_nuclei(viewer, dock, hand, tmp_path / "well.tif")
    assert [layer.name for layer in viewer.layers] == ["well GFP", "well DAPI"]
    hand.run(dock.segment.run)
    hand.run(dock.results.measure)
    expected = measure(viewer.layers[-1].data, read_image(tmp_path / "well.tif"))
    assert len(expected) > 5
    assert set(expected["unit"]) == {"um"}
    pd.testing.assert_frame_equal(dock.results.table.frame, expected, check_like=True)


def test_a_colour_picture_stays_one_layer(viewer, dock, hand, tmp_path):
    tifffile.imwrite(tmp_path / "slide.tif", np.stack([IMAGE.astype(np.uint8)] * 3, axis=-1), photometric="rgb")
    (layer,) = viewer.open(tmp_path / "slide.tif", plugin=None)
    hand.redraw()
    assert list(viewer.layers) == [layer]


def test_a_row_of_the_sorted_table_leads_to_its_object(viewer, dock, hand):
    from qtpy.QtCore import Qt

    film = np.stack([TRUTH] * 5)
    film[3][TRUTH == 2] = film[3][TRUTH == 3] = 7777  # the largest object of all
    viewer.add_image(np.stack([IMAGE] * 5), axis_labels=("t", "y", "x"))
    labels = viewer.add_labels(film)
    hand.run(dock.results.measure)
    table = dock.results.table
    table.sortByColumn(list(table.frame.columns).index("area"), Qt.SortOrder.DescendingOrder)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (-500, -500), 20
    hand.redraw()
    hand.click_row(0)
    assert (labels.selected_label, labels.show_selected_label, viewer.dims.current_step[0]) == (7777, True, 3)
    assert film[3, *np.rint(viewer.scene.camera.center[-2:]).astype(int)] == 7777

    labels.data[3] = 0
    hand.click_row(0)
    assert "have changed" in hand.wait()
    assert (table.frame, labels.show_selected_label) == (None, False)


def test_saved_labels_rois_and_table_agree_after_a_correction(viewer, dock, hand, tmp_path):
    viewer.add_image(IMAGE, name="cells", scale=(0.5, 0.5), units="um")
    labels = viewer.add_labels(TRUTH.copy()).data
    hand.run(dock.results.measure)
    labels[labels == 2] = 0
    for button in (dock.results.save_labels, dock.results.save_rois, dock.results.save_table):
        hand.answer_next_dialog(tmp_path / "a")
        assert "Wrote" in hand.run(button)
    ids = np.unique(labels)[1:].tolist()
    assert np.array_equal(read_image(tmp_path / "a.tif"), labels)
    assert read_image(tmp_path / "a.tif").attrs["spacing"] == {"y": 0.5, "x": 0.5}
    assert [int(roi.name) for roi in roifile.roiread(tmp_path / "a.zip")] == ids
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["id"].tolist() == ids
    assert table["area"].sum() == pytest.approx(np.count_nonzero(labels) / 4)


@pytest.mark.parametrize("answer", ["Cancel", "Replace"])
def test_saving_asks_before_it_replaces_a_file(viewer, dock, hand, tmp_path, answer):
    viewer.add_image(IMAGE)
    viewer.add_labels(TRUTH)
    (tmp_path / "mine.csv").write_text("my own")
    hand.answer_next_dialog(tmp_path / "mine")
    hand.answer_next_question(answer)
    hand.run(dock.results.save_table)
    assert "mine.csv exists" in hand.questions[0]
    assert ((tmp_path / "mine.csv").read_text() == "my own") == (answer == "Cancel")


def test_expanded_nuclei_are_measured_apart_and_follow_a_merge(viewer, dock, hand):
    viewer.add_image(IMAGE, name="cells")
    dock.segment.expand.value = "3"
    hand.run(dock.segment.run)
    nuclei, cells = viewer.layers["nuclei in nuclei-2d on cells"].data, viewer.layers["nuclei-2d on cells"].data
    assert np.array_equal(nuclei, Model.load("nuclei-2d").predict(IMAGE))
    cells[cells == 2] = 1
    hand.run(dock.results.measure)
    first = dock.results.table.frame.iloc[0]
    assert first["nucleus_area"] == np.isin(nuclei, [1, 2]).sum()
    assert first["cytoplasm_area"] == first["area"] - first["nucleus_area"] > 0


def test_a_model_of_two_channels_gives_cells_with_their_nuclei(viewer, dock, hand):
    viewer.add_image(IMAGE, name="DNA")
    viewer.add_image(body := ndimage.grey_dilation(IMAGE, 5), name="body")
    dock.workspace.model.value, dock.segment.nuclei.value = "cells", True
    dock.workspace.further_channels.value = list(dock.workspace.further_channels.choices)
    hand.run(dock.segment.run)
    cells, nuclei = Model.load("cells").predict(np.stack([body, IMAGE]), axes="CYX", return_nuclei=True)
    assert nuclei.any()
    assert np.array_equal([layer.data for layer in viewer.layers[-2:]], [nuclei, cells])


def test_a_folder_gives_one_table_and_a_report_with_the_windows_settings(viewer, dock, hand, tmp_path):
    (tmp_path / "raw").mkdir()
    write_channels(tmp_path / "raw/b.tif")
    open_nuclei(viewer, dock, hand, tmp_path / "raw/a.tif")
    dock.segment.drop_edge.value = True
    hand.run(dock.segment.run)
    count = viewer.layers[-1].data.max()

    assert "Choose a folder" in hand.run(dock.folder.run)
    dock.folder.images.value, dock.folder.out.value = tmp_path / "raw", tmp_path / "out"
    assert f"Found {2 * count} object(s) in 2 image(s)" in hand.run(dock.folder.run)
    assert np.array_equal(read_image(tmp_path / "out/b.tif"), viewer.layers[-1].data)
    assert len(pd.read_csv(tmp_path / "out/summary/objects.csv")) == 2 * count
    assert (tmp_path / "out/summary/report.html").is_file()


def test_a_folder_of_other_files_takes_results_only_if_the_user_agrees(dock, hand, data):
    before = sorted(data.rglob("*"))
    dock.folder.images.value, dock.folder.out.value = data / "images", data / "masks"
    hand.answer_next_question("Cancel")
    hand.run(dock.folder.run)
    assert "holds other files" in hand.questions[0]
    assert sorted(data.rglob("*")) == before
