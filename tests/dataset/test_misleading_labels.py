"""Labels that would teach the wrong thing if they were taken at face value, and ordinary files that need a note."""

import base64
import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from roifile import ROI_TYPE, ImagejRoi, roiwrite
from scipy import ndimage

import imitations
from annotated import SHAPE, coco, feature, outlines, rectangle, save, squares
from embedseg_zoo import InputError, evaluate, read_image
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.readers.finding.folders import list_images
from embedseg_zoo.readers.masks import read_mask
from support import assert_same_objects

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases" / "training"
IMAGE, LABELS = squares(0)
POINT = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 1]}}


def learned(folder):
    """The labels of each image by its name, and all warnings as one text."""
    found = gather_stats(folder_dataset(folder), val_fraction=0)
    assert found.faults == []
    return {Path(each.name).stem: each.layers for each in found.examples(found.train)}, "\n".join(found.warnings)


def labelme(*shapes, shape=SHAPE):
    return {"version": "5.4.1", "shapes": list(shapes), "imageHeight": shape[0], "imageWidth": shape[1]}


def drawn(points, kind="polygon", label="cell", **more):
    return {"label": label, "points": points, "group_id": None, "shape_type": kind} | more


def with_orientation(path, pixels, orientation):
    if path.suffix == ".tif":
        tifffile.imwrite(path, pixels, extratags=[(274, "H", 1, orientation, True)])
    else:
        exif = Image.Exif()
        exif[274] = orientation
        Image.fromarray(pixels).save(path, exif=exif, quality=95)
    return path


def as_viewers_show(pixels, orientation):
    picture = Image.fromarray(pixels.astype("u1"))
    picture.getexif()[274] = orientation
    return np.asarray(ImageOps.exif_transpose(picture))


MASKS = {
    "coco": lambda name, labels: ("labels.json", coco({name: labels})),
    "labelme": lambda name, labels: ("a.json", labelme(*map(drawn, outlines(labels)), shape=labels.shape)),
    "geojson": lambda name, labels: ("a.geojson", [*map(feature, outlines(labels))]),
    "png": lambda name, labels: ("a_mask.png", labels),
}


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("is_drawn_as_shown", [True, False])
@pytest.mark.parametrize(
    ("kind", "name", "shape"),
    [("coco", "a.jpg", (64, 64)), ("labelme", "a.jpg", SHAPE), ("geojson", "a.png", SHAPE), ("png", "a.tif", (64, 64))],
)
def test_labels_lie_on_their_objects_whichever_way_a_picture_was_shown(
    kind, name, shape, is_drawn_as_shown, orientation, tmp_path
):
    image, labels = squares(1, shape=shape)
    with_orientation(tmp_path / name, image, orientation)
    mask_name, content = MASKS[kind](name, as_viewers_show(labels, orientation) if is_drawn_as_shown else labels)
    save(tmp_path / mask_name, content)
    layers, warnings = learned(tmp_path)
    assert_same_objects(layers["a"][0], labels)
    assert "EXIF" in warnings
    assert ("turned back" in warnings) == is_drawn_as_shown


@pytest.mark.parametrize(("kind", "is_drawn_as_shown"), [("coco", True), ("labelme", True), ("png", False)])
def test_without_clear_edges_the_habit_of_the_tool_decides(kind, is_drawn_as_shown, tmp_path):
    with_orientation(tmp_path / "a.jpg", imitations.noise(*SHAPE, dtype="u1"), 3)
    mask_name, content = MASKS[kind]("a.jpg", as_viewers_show(LABELS, 3) if is_drawn_as_shown else LABELS)
    save(tmp_path / mask_name, content)
    layers, warnings = learned(tmp_path)
    assert_same_objects(layers["a"][0], LABELS)
    assert "unclear which view" in warnings


def markers_of(labels):
    """A dot in each object."""
    markers = np.zeros_like(labels)
    for number in np.unique(labels)[1:]:
        markers[*np.rint(ndimage.center_of_mass(labels == number)).astype(int)] = 100 + number
    return markers


def test_cells_that_only_the_tracking_markers_show_are_unlabelled(tmp_path):
    save(tmp_path / "01/t000.tif", IMAGE)
    save(tmp_path / "01_GT/SEG/man_seg000.tif", LABELS * (LABELS <= 3))
    layers, warnings = learned(tmp_path)
    assert layers["t000"].min() == 0
    assert "learned as background" in warnings

    save(tmp_path / "01_GT/TRA/man_track000.tif", markers_of(LABELS))
    layers, warnings = learned(tmp_path)
    assert (layers["t000"][0][LABELS > 3] == -1).all()
    assert_same_objects(layers["t000"][0].clip(min=0), LABELS * (LABELS <= 3))
    assert (layers["t000"] == 0).mean() > 0.3
    assert "TRA marks cells" in warnings

    save(tmp_path / "01_GT/SEG/man_seg000.tif", LABELS)
    layers, warnings = learned(tmp_path)
    assert_same_objects(layers["t000"][0], LABELS)
    assert "TRA" not in warnings


@pytest.mark.parametrize("on_a_slice", [False, True])
def test_tracking_markers_in_a_volume(on_a_slice, tmp_path):
    labels = np.zeros((12, *SHAPE), "u2")
    labels[3:8] = LABELS
    gold = labels * (labels != 8)
    save(tmp_path / "01/t000.tif", cells(labels.shape, 0, 6)[0])
    save(tmp_path / "01_GT/TRA/man_track000.tif", markers_of(labels))
    save(
        tmp_path / "01_GT/SEG" / ("man_seg_000_003.tif" if on_a_slice else "man_seg000.tif"),
        gold[3] if on_a_slice else gold,
    )
    found = learned(tmp_path)[0]["t000"][0]
    assert (found[labels == 8] == -1).all()
    assert_same_objects(found[3].clip(min=0), gold[3])
    assert (found[3] == 0).mean() > 0.5


@pytest.mark.parametrize(
    "classification",
    [
        {"name": "Necrosis*"},
        {"names": ["Ignore*", "Blur"]},
        {"names": ["Tumor", "Fold*"]},
        {"name": "Fold*: Big"},
        "Dust*",
    ],
)
def test_qupaths_ignored_classes_are_unlabelled(classification, tmp_path, caplog):
    kept = feature(rectangle(0, 0, 4, 4), classification={"names": ["Tumor", "Positive"]})
    path = save(tmp_path / "a.geojson", [kept, feature(rectangle(5, 5, 8, 8), classification=classification)])
    expected = np.zeros((1, 9, 9))
    expected[0, :4, :4], expected[0, 5:8, 5:8] = 1, -1
    np.testing.assert_array_equal(read_mask(path, (9, 9)), expected)
    assert "QuPath ignores" in caplog.text


def test_a_region_may_be_in_the_list_of_names(tmp_path):
    region = feature(rectangle(0, 0, 6, 9), classification={"names": ["Region*", "Checked"]})
    layers = read_mask(save(tmp_path / "a.geojson", [region, feature(rectangle(0, 0, 4, 4))]), (9, 9))
    assert layers[0, 0].tolist() == [1, 1, 1, 1, 0, 0, -1, -1, -1]


@pytest.mark.parametrize("types", [["u1"], ["u2"], ["u4"], ["u8"], ["u2", "f4"], ["u2", "i4"]])
def test_minus_one_without_its_sign_is_unlabelled(types, tmp_path):
    partial = LABELS.astype("i2")
    partial[:, 32:] = -1
    unsigned = partial
    for dtype in types:
        unsigned = unsigned.astype(dtype)
    save(tmp_path / "a.tif", IMAGE)
    save(tmp_path / "a_mask.tif", unsigned)
    layers, warnings = learned(tmp_path)
    np.testing.assert_array_equal(layers["a"][0] == -1, partial == -1)
    assert "saved unsigned" in warnings
    assert evaluate(unsigned, LABELS)["ap"][0] == 1


@pytest.mark.parametrize(
    "labels",
    [
        np.where(LABELS == 1, 65535, 0).astype("u2"),
        (LABELS.astype(int) * 65535 // 8).astype("u2"),
        (LABELS * 255 // 8).astype("u1"),
        np.arange(256, dtype="u1").reshape(16, 16),
        np.where(LABELS == 8, 255, LABELS).astype("u2"),
    ],
    ids=["binary", "spread", "spread over a byte", "counted", "255 in two bytes"],
)
def test_the_highest_value_may_be_an_object(labels, tmp_path, caplog):
    assert_same_objects(read_mask(save(tmp_path / "a.tif", labels), labels.shape)[0], labels)
    assert not caplog.records


@pytest.mark.parametrize("second_id", [0, 1])
def test_coco_may_list_an_image_twice(second_id, tmp_path):
    content = coco({"a.tif": LABELS * (LABELS < 8)})
    again = coco({"a.tif": np.roll(LABELS, 1) if second_id else LABELS})  # drawn anew, and with one more object
    content["images"].append(again["images"][0] | {"id": second_id})
    content["annotations"] += [each | {"image_id": second_id} for each in again["annotations"]]
    save(tmp_path / "a.tif", IMAGE)
    save(tmp_path / "labels.json", content)
    layers, warnings = learned(tmp_path)
    assert (len(layers["a"]), layers["a"].max()) == (1, 8)
    assert_same_objects(layers["a"][0] * (layers["a"][0] < 8), LABELS * (LABELS < 8))
    assert "listed twice" in warnings


def test_landmarks_among_outlines_are_left_out(tmp_path):
    save(tmp_path / "a.tif", IMAGE)
    save(tmp_path / "a.geojson", [POINT, *map(feature, outlines(LABELS))])
    save(tmp_path / "b.tif", IMAGE + 1)
    rois = [ImagejRoi.frompoints(ring, name=str(n)) for n, ring in enumerate([[[1, 1], [5, 5]], *outlines(LABELS)])]
    rois[0].roitype = ROI_TYPE.POINT
    roiwrite(tmp_path / "b.zip", rois)
    layers, warnings = learned(tmp_path)
    for name in "ab":
        assert_same_objects(layers[name][0], LABELS)
    assert warnings.count("Points and lines") == 1
    assert "2 mask(s)" in warnings


def test_labelmes_shapes(tmp_path, caplog):
    png = io.BytesIO()
    Image.fromarray(np.eye(3, dtype=bool)).save(png, "PNG")
    content = labelme(
        drawn(rectangle(0, 0, 5, 5), group_id=1),
        drawn([[9, 2], [7, 0]], "rectangle", group_id=1),
        drawn(rectangle(2, 2, 3, 3), label="_background_"),
        drawn([[20, 20], [23, 24]], "circle"),
        drawn([[62, 30], [64, 32]], "mask", mask=base64.b64encode(png.getvalue()).decode()),
        drawn(rectangle(40, 40, 44, 44), label="__ignore__"),
        drawn([[30, 30]], "point"),
    )
    expected = np.zeros(SHAPE, int)
    expected[:5, :5] = expected[:2, 7:9] = 1
    expected[2, 2] = 0
    expected[np.hypot(*(np.indices(SHAPE) + 0.5 - 20)) < 5] = 2
    expected[[30, 31], [62, 63]] = 3
    expected[40:44, 40:44] = -1
    np.testing.assert_array_equal(read_mask(save(tmp_path / "a.json", content), SHAPE), [expected])
    assert all(words in caplog.text for words in ("LabelMe", "Rectangles", "Points and lines"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (labelme(shape=(10, 10)), "They must match"),
        (labelme(drawn([[1, 1]], "point")), "line or point"),
        (labelme(drawn(rectangle(100, 100, 110, 110))), "shape 1 lies outside"),
        (labelme(drawn("here")), "not pairs of numbers"),
        (labelme(drawn(rectangle(1, 1, 5, 5), "cuboid")), "'cuboid'"),
        (labelme({"label": "cell"}), "shapes.0.points"),
        (labelme(drawn([[1, 1], [2, 2]], "mask", mask="AAAA")), "cannot be read"),
    ],
)
def test_bad_labelme_names_its_cause(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_mask(save(tmp_path / "a.json", content), SHAPE)


def test_a_map_is_mrc_if_it_says_so(tmp_path, caplog):
    caplog.set_level("INFO", "embedseg_zoo")
    volume = imitations.noise(5, 6, 7)
    imitations.mrc(tmp_path / "emd.map", volume)
    (tmp_path / "script.js.map").write_text("{}" * 200)
    assert list_images(tmp_path) == [tmp_path / "emd.map"]
    np.testing.assert_array_equal(read_image(tmp_path / "emd.map"), volume)
    assert "read as MRC" in caplog.text


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("exif_turned", "EXIF"),
        ("ctc_sparse_gold", "TRA"),
        ("coco_listed_twice", "listed twice"),
        ("geojson_with_points", "Points"),
        ("labelme", "LabelMe"),
    ],
)
def test_the_shared_cases(case, words):
    if not CASES.is_dir():
        pytest.skip("the cases are not in ../shared/cases")
    layers, warnings = learned(CASES / case / "data")
    assert words in warnings
    assert len(layers) == 3
    for name, (labels,) in layers.items():
        truth = tifffile.imread(CASES / case / f"truth/{name}.tif")
        if case == "exif_turned":  # its truth is as viewers show it
            truth = as_viewers_show(truth, 3)
        if case == "ctc_sparse_gold":
            assert (labels[truth > 0] != 0).mean() > 0.99
            assert (labels == 0).any()
        else:
            assert evaluate(truth, labels)["ap"][0] > 0.9
