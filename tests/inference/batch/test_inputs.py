"""Which results `predict` writes for many inputs, series and stacks, and under which names."""

import csv

import numpy as np
import pytest
import tifffile
from PIL import Image

import imitations
from embedseg_zoo import read_image
from embedseg_zoo.readers.finding.inputs import find_inputs
from embedseg_zoo.writers.tiff import write_tiff


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in.put").mkdir()
    return tmp_path / "in.put"


@pytest.fixture
def predict(cli, run2d, tmp_path):
    """Returns the messages, and the height of each label file by its name."""

    def run(*arguments, code=0):
        messages = cli("predict", run2d, *arguments, "--out", tmp_path / "out", code=code).err
        return messages, {path.name: tifffile.imread(path).shape[-2] for path in (tmp_path / "out").glob("*.tif")}

    return run


def three_images(path, image):
    imitations.lif(path, *((name, image[:height], "YX") for name, height in [("=a", 90), ("b", 70), ("c", 50)]))


def test_each_series_has_its_results_and_the_csv_names_it(folder, tmp_path, predict, image, clean):
    three_images(folder / "x.lif", image)
    imitations.plate(folder / "p.zarr", {"B/7": [image[:40]], "C/12": [image]})
    _, heights = predict(folder, "--also", "csv")
    assert heights == {"x_s0.tif": 90, "x_s1.tif": 70, "x_s2.tif": 50, "p_s0.tif": 40, "p_s1.tif": 90}
    for stem, expected in [("x_s0", ["x.lif", "0", "'=a", ""]), ("p_s1", ["p.zarr", "1", "C/12/0", "C12"])]:
        np.testing.assert_array_equal(read_image(tmp_path / "out" / f"{stem}.tif"), clean)
        with (tmp_path / "out" / f"{stem}.csv").open() as file:
            row = next(csv.DictReader(file))
        assert [row[key] for key in ("file", "series", "series_name", "well")] == expected


def test_series_chooses_and_names_an_index_that_a_file_lacks(folder, predict, image):
    three_images(folder / "x.lif", image)
    tifffile.imwrite(folder / "single.tif", image)
    messages, heights = predict(folder, "--series", "2,0,2", code=2)
    assert heights == {"x_s0.tif": 90, "x_s2.tif": 50, "single.tif": 90}
    assert "1 input(s) failed" in messages and "single.tif: has no series 2" in messages


def test_no_result_takes_the_place_of_a_series(folder, predict, image):
    three_images(folder / "x.lif", image)
    for name in ("x_s1.tif", "y.tif", "y_s1.tif"):
        tifffile.imwrite(folder / name, image[:30])
    _, heights = predict(folder)
    assert heights == {"x_s0.tif": 90, "x_s1.tif": 70, "x_s2.tif": 50, "x_s1_tif.tif": 30, "y.tif": 30, "y_s1.tif": 30}


def test_an_acquisition_in_several_files_is_segmented_once(folder, tmp_path, predict, image, clean):
    positions = np.stack([image[::-1], image])[None]
    for position in range(2):
        imitations.micromanager(folder / f"a_MMStack_Pos{position}.tif", positions, [position])
    messages, heights = predict(folder)
    assert sorted(heights) == ["a_MMStack_Pos0_s0.tif", "a_MMStack_Pos0_s1.tif"] and "same acquisition" in messages
    np.testing.assert_array_equal(read_image(tmp_path / "out/a_MMStack_Pos0_s1.tif"), clean)
    (folder / "a_MMStack_Pos0.tif").unlink()
    assert "only this one is read" in predict(folder)[0]
    np.testing.assert_array_equal(read_image(tmp_path / "out/a_MMStack_Pos1.tif"), clean)


@pytest.mark.parametrize(("error", "words"), [(KeyError("odd"), "KeyError: 'odd'"), (MemoryError(), "out of memory")])
def test_no_error_of_any_type_stops_a_batch(error, words, folder, predict, image, monkeypatch):
    def failing(path, layout, parts):
        if layout.shape[0] == 70:
            raise error
        write_tiff(path, layout, parts)

    monkeypatch.setattr("embedseg_zoo.inference.batch.results.write_tiff", failing)
    three_images(folder / "x.lif", image)
    tifffile.imwrite(folder / "y.tif", image)
    messages, heights = predict(folder, code=2)
    assert sorted(heights) == ["x_s0.tif", "x_s2.tif", "y.tif"]
    assert "x.lif, series 1: " in messages and words in messages


def test_a_file_that_ends_early_keeps_its_whole_series(folder, predict, image):
    three_images(folder / "x.lif", image)
    (folder / "x.lif").write_bytes((folder / "x.lif").read_bytes()[:-100])
    messages, heights = predict(folder, code=2)
    assert sorted(heights) == ["x_s0.tif", "x_s1.tif"] and "x.lif, series 2: " in messages


def test_skipped_files_are_counted_by_type(folder, predict, image):
    for name in ("a.oir", "b.OIR", "notes.txt", ".hidden"):
        (folder / name).write_text("other")
    (folder / "more").mkdir()
    counted = "3 file(s) of other types (2 .oir, 1 .txt) and 1 folder(s)"
    assert counted in predict(folder, code=2)[0]
    for name in ("dialect.flex", "dialect.flex.bak"):
        tifffile.imwrite(folder / name, image)
    messages, heights = predict(folder)
    assert heights == {"dialect.tif": 90} and "(2 .oir, 1 .bak, 1 .txt)" in messages


@pytest.mark.parametrize("axis", "zt")
def test_a_stack_is_one_image_in_natural_order(axis, folder, tmp_path, predict, cli, run2d, image, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0 if axis == "z" else 2**24)
    planes = np.stack([image[:48, :48], image[40:88, :48], image[:48, 60:108]])
    for number, plane in enumerate(planes, 9):
        tifffile.imwrite(folder / f"s{number}.tif", plane, imagej=True, resolution=(4, 2), metadata={"unit": "um"})
    tifffile.imwrite(tmp_path / "whole.tif", planes, imagej=True, metadata={"axes": f"{axis.upper()}YX"})
    predict(tmp_path / "whole.tif")
    monkeypatch.chdir(folder)
    messages, _ = predict(".", "--stack", axis)
    stacked = read_image(tmp_path / "out/in.put.tif")
    assert (stacked.dims, stacked.attrs["spacing"]) == ((axis, "y", "x"), {"y": 0.5, "x": 0.25})
    np.testing.assert_array_equal(stacked, read_image(tmp_path / "out/whole.tif"))
    assert stacked.max() > 3 and "gap" not in messages and "names differ" not in messages


def test_files_that_do_not_make_a_stack(folder, predict, image):
    for name in ("z1_c1.png", "z2_c1.png", "z4_c1.png"):
        Image.fromarray(image[:32, :32]).save(folder / name)
    assert "have a gap" in predict(folder, "--stack", "z")[0]
    Image.fromarray(image[:32, :32]).save(folder / "z4_c2.png")
    assert "differ in more than one number" in predict(folder, "--stack", "z")[0]
    assert "Give the folder" in predict(folder / "z1_c1.png", "--stack", "z", code=2)[0]
    Image.fromarray(image).save(folder / "z5_c1.png")
    assert "z5_c1.png: is YX (90, 110)" in predict(folder, "--stack", "z", code=2)[0]
    tifffile.imwrite(folder / "a.tif", np.stack([image] * 2), metadata={"axes": "ZYX"})
    assert "has the axis Z already" in predict(folder, "--stack", "z", code=2)[0]


def test_frames_that_are_volumes_stack_with_the_axes_of_one_file(folder, tmp_path, predict, image):
    for number in range(3):
        np.save(folder / f"{number}.npy", np.stack([image[:32, :40]] * 2))
    predict(folder, "--stack", "t", "--axes", "ZYX")
    assert dict(read_image(tmp_path / "out/in.put.tif").sizes) == {"t": 3, "z": 2, "y": 32, "x": 40}


def test_a_batch_goes_on_past_bad_files_and_loses_none(tmp_path, cli, run2d, image, clean):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    tifffile.imwrite(tmp_path / "a/x.tif", image)
    tifffile.imwrite(tmp_path / "b/x.tif", image[:50])
    Image.fromarray(image[:70]).save(tmp_path / "a/x.png")
    (tmp_path / "a/bad.tif").write_text("damaged")
    (tmp_path / "a/._x.tif").write_text("stray")
    message = cli(
        "predict", run2d, tmp_path / "a", tmp_path / "b", tmp_path / "gone.tif", "--out", tmp_path / "out", code=2
    ).err
    assert "2 input(s) failed" in message and "bad.tif" in message and "gone.tif" in message
    heights = {path.name: len(tifffile.imread(path)) for path in (tmp_path / "out").glob("*.*")}
    assert heights == {"a_x.tif": 90, "b_x.tif": 50, "x_png.tif": 70}


def test_an_input_is_never_overwritten(tmp_path, cli, run2d, image):
    tifffile.imwrite(tmp_path / "a.tif", image)
    (tmp_path / "link").symlink_to(tmp_path)
    assert "overwrite an input" in cli("predict", run2d, tmp_path / "a.tif", "--out", tmp_path / "link", code=2).err
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), image)


@pytest.mark.parametrize(
    "names",
    ["z0 z0.25 z0.5 z0.75 z1", "z0.05 z0.10 z0.15", "scan1.8 scan1.9 scan1.10 scan1.11", "z9.5um z10um z10.5um"],
)
def test_a_stack_follows_the_values_of_decimal_numbers(names, folder, caplog):
    for number, name in enumerate(names.split()):
        tifffile.imwrite(folder / f"{name}.tif", np.full((2, 2), number, np.uint8))
    (given,), _ = find_inputs([folder], "z")
    assert given.series()[0].image()[:, 0, 0].values.tolist() == list(range(len(names.split())))
    assert not caplog.text
