"""Each kind of image layer gives the labels of `predict`, in the image's place."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr

from embedseg_zoo import DataFolder, Model, evaluate, sample_cells

IMAGE, _ = sample_cells((96, 128))


@pytest.fixture(scope="module")
def plain():
    return Model.load("nuclei-2d").predict(IMAGE)


def test_a_volume_is_segmented_and_added_in_3d(viewer, dock, hand, tmp_path):
    volume, truth = sample_cells((24, 48, 48))
    place = {"scale": (2, 0.8, 0.8), "translate": (5, 10, -20)}
    viewer.add_image(volume, name="embryo", units="um", **place)
    viewer.dims.ndisplay = 3
    dock.workspace.model.value = "nuclei-3d"
    assert dock.workspace.axes.value == "ZYX"
    hand.run(dock.segment.run)
    labels = viewer.layers[-1]
    assert evaluate(Model.load("nuclei-3d").predict(volume), labels.data)["ap"][0] == 1
    assert labels.data[truth > 0].any()
    assert np.allclose([labels.scale, labels.translate], list(place.values()))

    dock.add.folder.value = tmp_path
    hand.run(dock.add.add_whole)
    stored, mask = DataFolder(tmp_path).read("embryo")
    assert stored.attrs["spacing"] == pytest.approx({"z": 2, "y": 0.8, "x": 0.8})
    assert np.array_equal(mask, labels.data)


def test_a_2d_model_joins_slices_if_asked(viewer, dock, hand, plain):
    assert not dock.segment.stitch.native.isVisible()
    viewer.add_image(np.stack([IMAGE] * 5))
    assert dock.segment.stitch.native.isVisible()
    dock.segment.stitch.value = True
    hand.run(dock.segment.run)
    assert viewer.layers[-1].data.max() == plain.max()
    assert dock.workspace.origin_of(viewer.layers[-1]).volumes


def test_a_time_series_brings_its_warning_and_one_frame_is_added(viewer, dock, hand, plain, tmp_path):
    tifffile.imwrite(tmp_path / "film.tif", np.stack([IMAGE] * 2), imagej=True, metadata={"axes": "TYX"})
    viewer.open(tmp_path / "film.tif", plugin="napari")
    assert dock.workspace.axes.value == "TYX"
    assert "without tracking" in hand.run(dock.segment.run)
    assert np.array_equal(viewer.layers[-1].data > 0, [plain > 0] * 2)

    viewer.dims.set_current_step(0, 1)
    dock.add.folder.value = tmp_path / "set"
    hand.press(dock.add.mark)
    hand.drag((5, 5), (40, 40), (80, 80))
    hand.run(dock.add.add_regions)
    assert dock.add.items.choices == ("film_t1",)


def test_colours_are_not_an_axis(viewer, dock, hand, plain):
    viewer.add_image(np.stack([IMAGE] * 3, axis=-1), rgb=True)
    hand.run(dock.segment.run)
    assert np.array_equal(viewer.layers[-1].data, plain)


def test_channels_in_layers_are_put_together(viewer, dock, hand, plain, tmp_path):
    viewer.add_image(IMAGE, name="nuclei")
    viewer.add_image(IMAGE[::-1], name="actin")
    dock.workspace.further_channels.value = list(dock.workspace.further_channels.choices)
    assert "has 2 channel(s)" in hand.run(dock.segment.run)
    dock.segment.channels.value = "1"
    hand.run(dock.segment.run)
    assert np.array_equal(viewer.layers[-1].data, plain)

    dock.add.folder.value = tmp_path
    hand.run(dock.add.add_whole)
    assert np.array_equal(DataFolder(tmp_path).read("actin")[0], [IMAGE[::-1], IMAGE])


def test_a_short_axis_is_asked_about_and_labels_show_on_every_channel(viewer, dock, hand, plain):
    viewer.add_image(np.stack([IMAGE[::-1], IMAGE, IMAGE[:, ::-1]]))
    assert "Under Axes" in hand.run(dock.segment.run)
    dock.workspace.axes.value, dock.segment.channels.value = "CYX", "1"
    hand.run(dock.segment.run)
    y, x = np.argwhere(plain == 1)[0]
    for channel in range(3):
        viewer.dims.set_point(0, channel)
        assert viewer.layers[-1].get_value((channel, y, x), world=True) == 1


@pytest.mark.parametrize("pyramid", [False, True])
def test_the_visible_part_of_a_large_turned_image_lands_in_its_place(viewer, dock, hand, pyramid):
    large = np.tile(IMAGE, (30, 20))
    levels = [zarr.array(large[::step, ::step], chunks=(64, 64)) for step in (1, 4)]
    image = viewer.add_image(levels if pyramid else large, scale=(0.5, 0.5), translate=(100, -40), rotate=20)
    viewer.scene.camera.center, viewer.scene.camera.zoom = image.data_to_world((1500, 900)), 12
    hand.redraw()
    dock.segment.visible_only.value = True
    hand.run(dock.segment.run)

    labels = viewer.layers[-1]
    corner = image.world_to_data(labels.data_to_world((0, 0)))
    (top, left), (height, width) = np.rint(corner).astype(int), labels.data.shape
    assert np.allclose(corner, (top, left), atol=1e-3)
    assert top < 1500 < top + height < top + 400
    assert left < 900 < left + width < left + 400
    assert np.array_equal(labels.data, Model.load("nuclei-2d").predict(large[top : top + height, left : left + width]))


def test_labels_that_cannot_fit_into_memory_are_refused(viewer, dock, hand, monkeypatch):
    viewer.add_image(IMAGE)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=IMAGE.size))
    assert "Only the visible part" in hand.run(dock.segment.run)
