"""Data folders as other tools save them, and masks that are not what they seem."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from annotated import coco, feature, outlines, save, squares
from embedseg_zoo import Config, evaluate, train
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.storage.ownership import replacing_own
from support import assert_same_objects

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases" / "training"


def plain(mask):
    return lambda i, image, labels: {f"images/{i}.tif": image, f"masks/{i}.tif": mask(labels)}


def objects_apart(folder, labels):
    return {f"{folder}/{number}.png": (labels == number).astype("u1") * 255 for number in range(1, 9)}


# For each layout, the files of one image.
SOUND = {
    "one_folder": lambda i, image, labels: {f"{i}.tif": image, f"{i}_masks.tif": labels},
    "img_suffix": lambda i, image, labels: {f"images/{i}_img.tif": image, f"masks/{i}_masks.tif": labels},
    "ctc": lambda i, image, labels: {f"01/t{i:03}.tif": image, f"01_GT/SEG/man_seg{i:03}.tif": labels},
    "kaggle": lambda i, image, labels: {f"{i}/images/{i}.png": image, **objects_apart(f"{i}/masks", labels)},
    "geojson": lambda i, image, labels: {
        f"images/{i}.tif": image,
        f"masks/{i}.geojson": [*map(feature, outlines(labels))],
    },
    "seg_npy": lambda i, image, labels: {f"images/{i}.tif": image, f"masks/{i}_seg.npy": {"masks": labels}},
    "background_1": plain(lambda labels: labels + 1),
}
MORE = {
    "prefixes": lambda i, image, labels: {f"img_{i}.tif": image, f"mask_{i}.png": labels},
    "mask_folders": lambda i, image, labels: {f"images/{i}.a.png": image, **objects_apart(f"masks/{i}.a", labels)},
    "json_beside": lambda i, image, labels: {
        f"{i}.tif": image,
        f"{i}.tif.json": [*map(feature, outlines(labels))],
        "notes.json": {},
    },
    "seg_beside": lambda i, image, labels: {
        f"{i}.png": image,
        f"{i}_seg.npy": {"masks": labels},
        f"{i}_cp_masks.png": labels // 2,
    },
    "cellpose_ran": lambda i, image, labels: {
        f"{i}_img.tif": image,
        f"{i}_masks.tif": labels,
        f"{i}_img_cp_masks.png": labels // 2,
        f"{i}_img_flows.tif": np.zeros((5, 9, 9), "f4"),
        f"{i}_img_outlines.png": image,
    },
    "cellpose_ran_in_images": lambda i, image, labels: {
        f"images/{i}.tif": image,
        f"images/{i}_flows.tif": image,
        f"images/{i}_cp_masks.tif": labels // 2,
        f"labels/{i}.tif": labels,
    },
}
CLASSES = {
    "ilastik_simple": plain(lambda labels: np.where(labels, 1, 2).astype("u1")),
    "semantic": plain(lambda labels: (labels > 0).astype("u1") + ndimage.binary_erosion(labels)),
}


def write(folder, layout, seeds=range(3)):
    for seed in seeds:
        for name, content in layout(seed, *squares(seed)).items():
            save(folder / name, content)
    return folder


def inspected(cli, folder, *flags, code=0):
    found = json.loads(cli("inspect", folder, "--json", *flags, code=code).out)
    return found | {"objects": found["train"]["objects"] + found["val"]["objects"]}


def assert_holds(folder, train_seeds, val_seeds):
    """Each image has its own labels, pixel for pixel, in the right split."""
    found = gather_stats(folder_dataset(folder))
    assert found.faults == []
    for split, seeds in ((found.train, train_seeds), (found.val, val_seeds)):
        expected = {image.tobytes(): labels for image, labels in map(squares, seeds)}
        for example in found.examples(split):
            assert_same_objects(example.layers[0], expected.pop(example.image.tobytes()))
        assert not expected


@pytest.fixture(params=["generated", "shared"])
def case(request, tmp_path):
    def get(name, layout):
        if request.param == "generated":
            return layout(tmp_path) if name == "empty_val" else write(tmp_path, layout)
        if not CASES.is_dir():
            pytest.skip("the cases are not in ../shared/cases")
        return CASES / name

    return get


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_case_gives_its_objects(name, case, cli):
    found = inspected(cli, case(name, SOUND[name]))
    assert found["objects"] == 24
    assert ["background" in warning for warning in found["warnings"]] == [True] * (name in ("background_1", "ctc"))


@pytest.mark.parametrize("name", CLASSES)
def test_classes_are_a_fault_until_they_are_split_into_components(name, case, cli):
    folder = case(name, CLASSES[name])
    faults = inspected(cli, folder, code=2)["faults"]
    assert ["classes and not objects" in fault and "--connected-components" in fault for fault in faults] == [True] * 3
    found = inspected(cli, folder, "--connected-components")
    assert (found["objects"], found["settings"]["connected_components"]) == (24, True)
    assert "touch merge" in found["warnings"][-1]


def test_empty_validation_masks_are_a_fault(case, cli, tmp_path):
    def layout(folder):
        write(folder / "train", plain(np.copy))
        return write(folder / "val", plain(np.zeros_like), [7, 8]).parent

    result = cli("train", case("empty_val", layout), "--out", tmp_path / "run", "--steps", 1, code=2)
    assert "every validation mask is empty" in result.err
    assert "AP50" not in result.out


@pytest.mark.slow
def test_the_report_gives_no_score_for_an_image_without_objects(tmp_path):
    write(tmp_path / "data/train", plain(np.copy))
    write(tmp_path / "data/val", plain(np.copy), [7])
    write(tmp_path / "data/val", plain(np.zeros_like), [8])
    train(tmp_path / "data", tmp_path / "run", Config(crop=(32, 32), batch_size=2, steps=1), init=None)
    report = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert report.count("no labelled objects") == 1
    assert "AP50 1.000" not in report


@pytest.mark.parametrize("name", SOUND | MORE)
def test_each_layout_may_be_split(name, tmp_path):
    for split, seeds in (("train", [0, 1]), ("val", [2]), ("test", [3])):
        write(tmp_path / split, (SOUND | MORE)[name], seeds)
    assert_holds(tmp_path, [0, 1], [2])


@pytest.mark.parametrize(
    ("file", "images", "names"),
    [
        ("{}/_annotations.coco.json", "{}", ("train", "valid", "test")),  # Roboflow
        ("annotations/instances_{}.json", "images/{}", ("Train", "Validation", "Test")),  # CVAT
        ("annotations/instances_{}.json", "{}", ("train2017", "val2017", "test2017")),
        ("{}.json", "{}", ("train", "val", "test")),
        ("{}/annotations/instances_default.json", "{}/images/default", ("train", "val", "test")),
    ],
)
def test_coco_layouts(file, images, names, tmp_path):
    for split, seeds in zip(names, ([0, 1], [2], [3]), strict=True):
        for number, seed in enumerate(seeds):  # the splits use the same file names
            save(tmp_path / images.format(split) / f"{number}.png", squares(seed)[0])
        labels = {f"C:\\elsewhere\\{number}.png": squares(seed)[1] for number, seed in enumerate(seeds)}
        save(tmp_path / file.format(split), coco(labels))
    assert_holds(tmp_path, [0, 1], [2])


def test_one_coco_file_for_both_splits(tmp_path):
    names = {"train/a.png": 0, "train/b.png": 1, "val/a.png": 2}
    for name, seed in names.items():
        save(tmp_path / name, squares(seed)[0])
    save(tmp_path / "annotations.json", coco({name: squares(seed)[1] for name, seed in names.items()}))
    assert_holds(tmp_path, [0, 1], [2])


def test_tracking_sequences_with_gold_and_silver_for_some_frames(tmp_path):
    for sequence in ("01", "02"):
        for t in range(3):
            save(tmp_path / sequence / f"t{t:03}.tif", squares(t + 3 * int(sequence))[0])
    gold = squares(3)[1]
    save(tmp_path / "01_GT/SEG/man_seg000.tif", gold * (gold < 8))
    save(tmp_path / "01_GT/TRA/man_track001.tif", gold)
    for name, seed in (
        ("01_ST/SEG/man_seg000.tif", 3),
        ("01_ST/SEG/man_seg002.tif", 5),
        ("02_GT/SEG/man_seg001.tif", 7),
    ):
        save(tmp_path / name, squares(seed)[1])
    found = gather_stats(folder_dataset(tmp_path), val_fraction=0)
    examples = {example.name: example for example in found.examples(found.train)}
    counts = {name: example.object_count for name, example in examples.items()}
    assert counts == {"01/t000.tif": 7, "01/t002.tif": 8, "02/t001.tif": 8}
    np.testing.assert_array_equal(examples["01/t000.tif"].layers[0] == -1, gold == 8)


def test_tracking_slices_leave_the_rest_unlabelled(tmp_path):
    image, labels = cells((16, 40, 40), 0, 6)
    save(tmp_path / "01/t004.tif", image)
    for z in (5, 8):
        save(tmp_path / f"01_GT/SEG/man_seg_004_{z:03}.tif", labels[z])
    found = gather_stats(folder_dataset(tmp_path))
    (example,) = found.examples(found.train)
    assert_same_objects(example.layers[0, [5, 8]], labels[[5, 8]])
    assert (np.delete(example.layers[0], [5, 8], axis=0) == -1).all()
    assert "on 2 of its 16 slices (6, 9)" in "\n".join(found.warnings)


@pytest.mark.parametrize("ending", [".geojson", ".rois.zip"])
@pytest.mark.parametrize(("run", "shape"), [("nuclei-2d", (64, 64)), ("nuclei-3d", (16, 48, 48))])
def test_our_own_outlines_train_again(run, shape, ending, tmp_path, cli):
    image = save(tmp_path / "data/images/a.tif", cells(shape, 0, 7)[0])  # a file that does not name its axes
    cli("predict", run, image, "--out", tmp_path / "out", "--also", "geojson,rois")
    (tmp_path / "data/masks").mkdir()
    shutil.copy(tmp_path / f"out/a{ending}", tmp_path / "data/masks")
    found = gather_stats(folder_dataset(tmp_path / "data"))
    (example,) = found.examples(found.train)
    assert example.object_count > 1
    assert_same_objects(example.layers[0], tifffile.imread(tmp_path / "out/a.tif"))
    assert evaluate(tmp_path / "data/masks", tmp_path / "out")["ap"][-1] == 1


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (["a.tif", "b.tif"], "a.tif with a_masks.tif"),
        (["photos/a.tif", "truth/a.tif"], "Rename the folders"),
        (["set/images/a.tif", "set/images/b.tif", "set/masks/a.tif"], "lie deeper"),
        (["01/t000.tif", "01_GT/TRA/man_track000.tif"], "01_GT/SEG/man_seg000.tif"),
        (["images/train/a.tif", "masks/train/a.tif"], "split first"),
    ],
)
def test_an_unknown_layout_is_shown_with_the_nearest(files, words, tmp_path, cli):
    for name in files:
        save(tmp_path / name, squares(0)[0])
    message = cli("inspect", tmp_path, code=2).err
    assert words in message
    assert f"{tmp_path / Path(files[0]).parts[0] if '/' in files[0] else tmp_path}: " in message.partition("Found:")[2]


def test_an_inverted_mask_is_a_fault(tmp_path, cli):
    write(tmp_path, plain(lambda labels: (labels == 0).astype("u1") * 255))
    assert "inverted" in cli("inspect", tmp_path, "--connected-components", code=2).err


def in_three_pieces(labels):
    return labels * (np.arange(labels.shape[1]) % 3 > 0)


def confluent(labels):
    return labels[*ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True)]


@pytest.mark.parametrize("mask", [in_three_pieces, confluent])
def test_sound_labels_are_left_alone(mask, tmp_path, cli):
    found = inspected(cli, write(tmp_path, plain(mask)), "--connected-components")
    assert (found["objects"], found["warnings"]) == (24, [])


def test_real_cells_in_several_pieces_are_no_classes(real):
    found = gather_stats(folder_dataset(real / "usiigaci"))
    assert (found.faults, found.warnings) == ([], [])
    assert sum(stats.objects for stats in found.train + found.val) == 2900


def test_the_contact_sheet_shows_each_image_with_its_outlines(tmp_path, cli):
    def coloured_tiles():
        sheet = np.asarray(Image.open(tmp_path / "sheet/contact_sheet.png"))
        return [ndimage.label(np.ptp(tile, axis=-1) > 0)[1] for tile in np.array_split(sheet, 3, axis=1)]

    write(tmp_path / "data", plain(np.copy))
    stale = tmp_path / "sheet/contact_sheet_2.png"
    stale.parent.mkdir()
    with replacing_own(stale) as temporary:
        save(temporary, squares(0)[0])
    foreign = save(tmp_path / "sheet/contact_sheet_3.png", squares(0)[0])
    assert inspected(cli, tmp_path / "data", "--out", tmp_path / "sheet")["objects"] == 24
    assert coloured_tiles() == [8, 8, 8]
    assert (stale.exists(), foreign.exists()) == (False, True)
