"""No correction is lost on its way into the training set."""

import numpy as np
import pytest
import xarray as xr

from embedseg_zoo import DataFolder, evaluate, sample_cells, shipped_models
from embedseg_zoo.dataset.sources.synthetic import write_cells

IMAGE, TRUTH = sample_cells((96, 128))


def stored(folder, name="my_cells"):
    return DataFolder(folder).read(name)[1]


@pytest.mark.parametrize("answer", ["Cancel", "Keep", "Replace"])
def test_a_whole_raw_result_replaces_checked_regions_only_if_the_user_agrees(viewer, dock, hand, tmp_path, answer):
    viewer.add_image(IMAGE, name="my cells")
    viewer.add_labels(TRUTH.copy())
    dock.add.folder.value = tmp_path
    hand.press(dock.add.mark)
    hand.drag((4, 4), (40, 40), (90, 70))
    hand.run(dock.add.add_regions)
    checked = stored(tmp_path)

    raw = np.roll(TRUTH, 5, axis=0)
    viewer.add_labels(raw)
    hand.answer_next_question(answer)
    hand.run(dock.add.add_whole)
    assert "my cells" in hand.questions[0]
    now = stored(tmp_path)
    assert np.array_equal(now[checked >= 0], checked[checked >= 0]) == (answer != "Replace")
    assert np.array_equal(now[:, 100:] > 0, raw[:, 100:] > 0) == (answer != "Cancel")
    assert DataFolder(tmp_path).names() == ["my_cells"]


def test_ones_own_further_corrections_need_no_question(viewer, dock, hand, tmp_path, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.gui.steps.add.ask", lambda *_: None)
    viewer.add_image(IMAGE, name="my cells")
    labels = viewer.add_labels(TRUTH.copy()).data
    dock.add.folder.value = tmp_path
    hand.press(dock.add.mark)
    hand.drag((4, 4), (40, 40), (90, 70))
    hand.run(dock.add.add_regions)
    labels[labels == labels[stored(tmp_path) == 1][0]] = 0
    hand.run(dock.add.add_whole)
    assert np.array_equal(stored(tmp_path) > 0, labels > 0)


def test_a_region_in_the_unlabelled_part_of_a_reopened_film_gains_its_background(viewer, dock, hand, tmp_path):
    mask = np.stack([TRUTH] * 2).astype(int)
    mask[..., 60:] = -1
    DataFolder(tmp_path).add("film", xr.DataArray(np.stack([IMAGE] * 2), dims=list("tyx")), mask)
    dock.add.folder.value = tmp_path
    dock.add.items.value = ["film"]
    hand.run(dock.add.open)
    viewer.dims.set_current_step(0, 1)
    hand.press(dock.correct.new)
    hand.drag((40, 100))
    hand.press(dock.add.mark)
    hand.drag((20, 80), (40, 100), (60, 120))
    hand.run(dock.add.add_regions)

    assert DataFolder(tmp_path).names() == ["film"]
    now = stored(tmp_path, "film")
    assert (np.sign(now[1, 40, 100]), now[1, 25, 85], now[1, 80, 100], now[0, 25, 85]) == (1, 0, -1, -1)
    assert evaluate(mask[0], now[0].clip(min=0), thresholds=[0.99])["ap"] == [1]


def test_an_image_with_other_channels_is_refused_at_once(viewer, dock, hand, data):
    viewer.add_image(np.stack([IMAGE, IMAGE // 2, IMAGE // 3], axis=-1), rgb=True)
    viewer.add_labels(TRUTH)
    dock.add.folder.value = data
    assert "is 2D with 3 channel(s)" in hand.run(dock.add.add_whole)
    assert len(dock.add.items.choices) == 4


def test_a_small_set_with_a_val_folder_trains(screen, tmp_path):
    from embedseg_zoo.gui.rounds import Round

    for seed, split in enumerate(("train", "val")):
        write_cells(tmp_path / split, 1, (64, 64), seed, 6)
    assert Round.next_in(tmp_path, "nuclei-2d", minutes=5).train(should_stop=lambda: True).ndim == 2


def test_the_first_objects_are_painted_with_no_model_and_undone_from_any_layer(viewer, dock, hand):
    image = viewer.add_image(IMAGE)
    hand.press(dock.correct.new)
    labels = viewer.layers[-1].data
    hand.drag((20, 20))
    hand.type("N")
    hand.drag((60, 60))
    assert (labels[20, 20], labels[60, 60]) == (1, 2)

    viewer.layers.selection.active = image
    hand.type("Ctrl+Z")
    assert (labels[20, 20], labels[60, 60]) == (1, 0)
    hand.type("Ctrl+Shift+Z")
    assert labels[60, 60] == 2
    hand.press(dock.add.mark)
    hand.type("Ctrl+Z")
    assert labels[60, 60] == 0


def test_the_next_window_goes_on_from_the_latest_round(viewer, dock, data, tmp_path):
    from embedseg_zoo.gui.dock import Dock

    for number in (2, 10, 11):
        (data / f"runs/round-{number}").mkdir(parents=True)
        if number != 11:  # which came to no model
            (data / f"runs/round-{number}/model.safetensors").touch()
    dock.add.folder.value = data
    frame = viewer.window.add_dock_widget(later := Dock(viewer))
    assert later.add.path() == data
    assert later.workspace.model.current_choice == "round-10"
    assert later.workspace.model.choices[-2:] == (str(data / "runs/round-2"), str(data / "runs/round-10"))
    assert "The model is round-10" in later.status.messages.toPlainText()

    later.add.folder.value = tmp_path / "another"
    assert list(later.workspace.model.choices) == list(shipped_models())
    frame.destroyOnClose()
