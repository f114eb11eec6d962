"""The parsers of JSON, GeoJSON, COCO and Cellpose's pickles, against independent writers and against damage."""

import json
import pickle
from contextlib import suppress

import numpy as np
import pytest
import shapely

from annotated import coco, feature, plain_runs, rectangle, save, squares
from embedseg_zoo import InputError, evaluate, read_image
from embedseg_zoo.objects.instances import sizes
from embedseg_zoo.readers.annotations import json_files, pickles
from embedseg_zoo.readers.annotations.cellpose import read_seg_file
from embedseg_zoo.readers.annotations.coco import read_coco
from embedseg_zoo.readers.annotations.patches import layers_of
from embedseg_zoo.readers.annotations.run_lengths import decompressed, patch_from_runs
from embedseg_zoo.readers.masks import read_mask

ODD_VALUES = [None, True, -1, 0.5, 1e300, 10**30, float("nan"), "", "x", [], [[]], {}, [1], [[1, 2], [3]], {"a": 1}]


def random_value(random, depth):
    """A JSON value with awkward strings, and how deep it is."""
    if not depth or random.random() < 0.2:
        return "".join(random.choice(list('[]{}"\\é '), random.integers(6))), 0
    children = [random_value(random, depth - 1) for _ in range(random.integers(3))]
    values = [value for value, _ in children]
    as_object = {f'{number}"[': value for number, value in enumerate(values)}
    return values if random.random() < 0.5 else as_object, 1 + max((deep for _, deep in children), default=0)


def with_one_value_replaced(value, random):
    if not isinstance(value, dict | list) or not value or random.random() < 0.1:
        return ODD_VALUES[random.integers(len(ODD_VALUES))]
    key = (list(value) if isinstance(value, dict) else range(len(value)))[random.integers(len(value))]
    copy = value.copy()
    copy[key] = with_one_value_replaced(value[key], random)
    return copy


def test_nesting_is_counted_outside_strings():
    random = np.random.default_rng(0)
    for _ in range(300):
        value, depth = random_value(random, 8)
        assert json_files.nesting_depth(json.dumps(value, ensure_ascii=False)) == depth


def test_json_beyond_the_limits_is_refused(tmp_path):
    path = tmp_path / "a.geojson"
    path.write_text("[" * 100_000)
    with pytest.raises(InputError, match="nested beyond the limit"):
        read_mask(path, (9, 9))
    with path.open("wb") as file:
        file.truncate(json_files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_mask(path, (9, 9))
    with pytest.raises(InputError, match="limit of 64 layers"):
        read_mask(save(path, [feature(rectangle(0, 0, 4, 4))] * 100), (9, 9))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_json_in_any_encoding(encoding, tmp_path):
    path = tmp_path / "a.json"
    path.write_text(json.dumps([feature(rectangle(1, 1, 4, 3), name="é")], ensure_ascii=False), encoding)
    assert sizes(read_mask(path, (9, 9))).tolist() == [6]


def test_geojson_fills_as_shapely_does(tmp_path):
    y, x = np.indices((30, 40)) + 0.5
    for seed in range(20):
        random = np.random.default_rng(seed)
        discs = [shapely.Point(random.uniform(0, 30, 2)).buffer(random.uniform(3, 9)) for _ in range(4)]
        shape = shapely.union_all(discs).difference(discs[0].centroid.buffer(2))  # holes, and several parts
        geometry = shapely.geometry.mapping(shape)
        entry = {"type": "Feature", "geometry": geometry, "properties": None}
        forms = [{"type": "FeatureCollection", "features": [entry]}, [entry], entry, geometry, [geometry]]
        (layer,) = read_mask(save(tmp_path / "a.geojson", forms[seed % len(forms)]), x.shape)
        np.testing.assert_array_equal(layer, shapely.contains_xy(shape, x, y))


def test_qupaths_regions_are_no_objects(tmp_path):
    cells = [feature(rectangle(x, 2, x + 2, 4), objectType="detection") for x in (1, 5, 9)]
    ignored = feature(rectangle(0, 8, 2, 10), classification={"name": "Ignore*"})
    layers = read_mask(save(tmp_path / "a.geojson", [feature(rectangle(0, 0, 12, 10)), ignored, *cells]), (20, 20))
    assert sizes(layers).tolist() == [4, 4, 4]
    assert (layers >= 0).sum() == 12 * 10 - 4


@pytest.mark.parametrize(("names", "expected"), [("aab", [8, 4]), ("aaa", [4, 4, 4])])
def test_a_name_joins_slices_unless_it_is_a_common_one(names, expected, tmp_path):
    features = [
        feature(rectangle(x, 0, x + 2, 2), plane={"z": z}, name=name)
        for x, z, name in zip((0, 0, 4), (0, 1, 1), names, strict=True)
    ]
    assert sizes(read_mask(save(tmp_path / "a.geojson", features), (3, 9, 9))).tolist() == expected


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"geometry": {"type": "Point", "coordinates": [1, 1]}}, "line or point"),
        (feature(rectangle(900, 900, 910, 910)), "outside its image"),
        (feature(rectangle(1, 1, 3, 3), plane={"z": 2}), "on no plane"),
        (feature([[1, 1], [2, None], [3, 1]]), "not pairs of numbers"),
        ({"shapes": []}, "no .Polygon"),
    ],
)
def test_a_faulty_feature_is_named(entry, words, tmp_path):
    with pytest.raises(InputError, match=f"feature 1 .*{words}"):
        read_mask(save(tmp_path / "a.geojson", [entry]), (9, 9))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_run_lengths_decode_what_cocos_own_tools_encode():
    tools = pytest.importorskip("pycocotools.mask")
    for seed in range(200):
        random = np.random.default_rng(seed)
        mask = random.random(random.integers(1, 70, 2)) < random.choice([0, 0.002, 0.5, 0.99, 1])
        text = tools.encode(np.asfortranarray(mask, np.uint8))["counts"].decode()
        assert decompressed(text) == plain_runs(mask)
        np.testing.assert_array_equal(layers_of([patch_from_runs(plain_runs(mask), mask.shape)], mask.shape)[0], mask)


def test_crowds_are_unlabelled_unless_they_are_cvats_painted_masks(tmp_path):
    _, labels = squares(0)
    content = coco({"a.png": labels})
    content["annotations"][0]["iscrowd"] = 1
    found = read_coco(save(tmp_path / "a.json", content))
    np.testing.assert_array_equal(
        found.images[0].layers(labels.shape)[0], np.where(labels == 1, -1, labels.astype(int) - (labels > 0))
    )
    assert "1 crowd region" in found.warnings[0]
    for annotation in content["annotations"]:
        annotation["iscrowd"] = 1
    found = read_coco(save(tmp_path / "a.json", content))
    np.testing.assert_array_equal(found.images[0].layers(labels.shape)[0], labels)
    assert "CVAT" in found.warnings[0]


@pytest.mark.parametrize(
    ("segmentation", "words"),
    [
        ([], "no segmentation"),
        ({"counts": [5, 10**12]}, "do not add up"),
        ({"counts": "o" * 99}, "damaged"),
        ({"counts": [6], "size": [2, 3]}, "size differs"),
        ([[1, 2, 3]], "not pairs"),
    ],
)
def test_a_faulty_annotation_is_named(segmentation, words, tmp_path):
    _, labels = squares(0)
    content = coco({"a.png": labels})
    content["annotations"][3]["segmentation"] = segmentation
    with pytest.raises(InputError, match=f"annotation 3 .*{words}"):
        read_coco(save(tmp_path / "a.json", content)).images[0].layers(labels.shape)


def test_numbers_may_be_written_as_text(tmp_path):
    _, labels = squares(0)
    as_text = json.loads(json.dumps(coco({"a.png": labels})), parse_int=str)
    (image,) = read_coco(save(tmp_path / "a.json", as_text)).images
    np.testing.assert_array_equal(image.layers(labels.shape)[0], labels)


def test_any_wrong_value_gives_objects_or_a_message_of_ours(tmp_path):
    _, labels = squares(0, count=2)
    geojson = {"features": [feature(rectangle(1, 1, 5, 5), plane={"z": 0}, name="a", classification={"name": "b"})]}
    readers = [
        (geojson, lambda path: read_mask(path, labels.shape)),
        (coco({"a.png": labels}), lambda path: [image.layers(labels.shape) for image in read_coco(path).images]),
    ]
    random, messages = np.random.default_rng(0), []
    for content, read in readers * 200:
        try:
            read(save(tmp_path / "a.geojson", with_one_value_replaced(content, random)))
        except InputError as error:
            messages.append(str(error))
    assert len(messages) > 100
    assert [message for message in messages if "cannot be read" in message] == []


def seg_file(path, content, protocol):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|O", "fortran_order": False, "shape": ()})
        pickle.dump(np.array(content, object), file, protocol)
    return path


@pytest.mark.parametrize("protocol", [2, 3, 4])
def test_the_mask_comes_out_of_a_seg_file(protocol, tmp_path):
    random = np.random.default_rng(protocol)
    for dtype in ("u1", "<u2", ">u2", "i4", "u4", "f4"):
        masks = random.integers(0, 99, random.integers(2, 9, random.integers(2, 4))).astype(
            dtype, order=random.choice(["C", "F"])
        )
        content = {
            "outlines": masks * 0, "colors": random.random((3, 3)), "flows": [masks[None], []], "masks": masks,
            "diameter": np.float64(30), "filename": tmp_path, "restore": None, "zdraw": {1, 2}, 3: {"masks": 1},
        }  # fmt: skip
        np.testing.assert_array_equal(read_seg_file(seg_file(tmp_path / "a_seg.npy", content, protocol)), masks)


def test_a_seg_file_runs_no_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return (type(tmp_path).mkdir, (tmp_path / "ran",))

    _, labels = squares(0)
    path = save(tmp_path / "a_seg.npy", {"masks": labels, "other": MakesAFolder()})
    assert evaluate(path, save(tmp_path / "a.tif", labels))["tp"][0] == 8
    with pytest.raises(InputError, match=r"Cellpose.*Save masks"):
        read_seg_file(save(path, {"masks": MakesAFolder()}))
    with pytest.raises(InputError, match="Cellpose"):
        read_image(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_damaged_or_endless_seg_file_is_refused(tmp_path, monkeypatch):
    path = save(tmp_path / "a_seg.npy", {"masks": np.eye(3, dtype="u1")})
    sound, random, refused = path.read_bytes(), np.random.default_rng(0), 300
    for _ in range(300):
        damaged = bytearray(sound)
        damaged[random.integers(128, len(sound))] = random.integers(256)
        path.write_bytes(damaged)
        with suppress(InputError):
            assert read_seg_file(path).shape == (3, 3)
            refused -= 1
    assert refused > 100
    monkeypatch.setattr(pickles, "MAX_INSTRUCTIONS", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_seg_file(save(path, {"masks": np.eye(3), "long": list(range(2000))}))
