"""Masks, pairing, checks, crops and downloads."""

import json
import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite
from scipy import ndimage

from embedseg_zoo import Config, InputError
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.survey import survey
from embedseg_zoo.dataset.synthetic import cells, write_cells
from embedseg_zoo.objects.instances import renumber, sizes
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.planning.shapes import Objects, fast_network
from embedseg_zoo.readers.masks import read_mask
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.crowding import crowd
from embedseg_zoo.sampling.store import Store
from support import assert_same_objects, serving, write_zip

LABELS = cells((50, 60), 3, 6)[1]
COLOURS = np.random.default_rng(0).integers(1, 255, (99, 3), "u1")
MASKS = {
    "sparse.tif": LABELS.astype("u2") * 997,
    "huge.npy": LABELS.astype("u8") + (LABELS > 0) * np.uint64(2**63),
    "floats.tif": LABELS.astype("f4") * 70000,
    "grey-rgb.png": np.stack([LABELS.astype("u1")] * 3, -1),
    "colour.png": COLOURS[LABELS] * (LABELS > 0)[..., None],
    "colour.tif": COLOURS[LABELS] * (LABELS > 0)[..., None],
    "on-white.png": np.where((LABELS > 0)[..., None], COLOURS[LABELS], 255).astype("u1"),
    "transparent.png": np.dstack([COLOURS[LABELS], (LABELS > 0).astype("u1") * 255]),
    "stack.tif": np.stack([(number == LABELS).astype("u1") * 255 for number in range(1, LABELS.max() + 3)]),
    "stack.npy": np.stack([number == LABELS for number in range(1, LABELS.max() + 1)]),
}


def save(path, array):
    {".tif": tifffile.imwrite, ".npy": np.save, ".png": lambda p, a: Image.fromarray(a).save(p)}[path.suffix](
        path, array
    )
    return path


@pytest.mark.parametrize("name", MASKS)
def test_every_kind_of_mask_gives_the_same_objects(name, tmp_path):
    (layer,) = read_mask(save(tmp_path / name, MASKS[name]), LABELS.shape)
    assert_same_objects(layer, LABELS)
    assert layer.max() == LABELS.max()


def test_a_stack_of_three_overlapping_masks_is_not_a_colour_picture(tmp_path):
    stack = np.zeros((3, 8, 9), "u1")
    stack[0, :4], stack[1, 2:6], stack[2, :, 0] = 1, 1, 1
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", planarconfig="separate")
    assert sizes(read_mask(tmp_path / "a.tif", (8, 9))).tolist() == [36, 36, 8]


def test_fijis_shapes_are_filled_by_pixel_centres(tmp_path):
    box = {"left": 2, "top": 1, "right": 12, "bottom": 7}
    triangle = ImagejRoi.frompoints([[0, 0], [8, 0], [0, 4]], name="t")
    roiwrite(
        tmp_path / "a.zip",
        [
            ImagejRoi(roitype=ROI_TYPE.RECT, name="r", **box),
            ImagejRoi(roitype=ROI_TYPE.OVAL, name="o", **box),
            triangle,
        ],
    )
    assert sizes(read_mask(tmp_path / "a.zip", (20, 20))).tolist() == [60, 48, 16]
    with pytest.raises(InputError, match="outside"):
        read_mask(tmp_path / "a.zip", (20, 2))
    roiwrite(tmp_path / "b.zip", [ImagejRoi(roitype=ROI_TYPE.LINE, name="ruler")])
    with pytest.raises(InputError, match="ruler"):
        read_mask(tmp_path / "b.zip", (20, 20))


def test_a_real_roi_set(real):
    truth = tifffile.imread(real / "usiigaci/test/masks/set46.tif") > 0
    layers = read_mask(real / "fiji/usiigaci_set46_RoiSet.zip", truth.shape)
    assert layers.max() == 73
    assert (layers.any(0) & truth).sum() / (layers.any(0) | truth).sum() > 0.975


def test_pairing_forgives_suffixes_case_accents_and_stray_files(data, cli):
    clean = json.loads(cli("inspect", data, "--json").out)
    names = [
        ("a.1 b.TIF", "a.1 b_mask.tif"),
        ("\u00e9.tif", "e\u0301_masks.tiff"),
        ("c.ome.tif", "C_label.tif"),
        ("d_mask.tif", "d_mask.tif"),
    ]
    for i, pair in enumerate(names):
        for folder, name in zip(("images", "masks"), pair, strict=True):
            (data / folder / f"cells_{i:02}.tif").rename(data / folder / name)
    for stray in (".DS_Store", "._a.tif", "Thumbs.db", "notes.txt"):
        (data / "images" / stray).write_text("stray")
    found = json.loads(cli("inspect", data, "--json").out)
    assert found["faults"] == []
    assert (found["train"]["images"], found["val"]["images"], found["axes"]) == (3, 1, {"YX": 4})
    assert found["train"]["objects"] + found["val"]["objects"] == clean["train"]["objects"] + clean["val"]["objects"]


def test_every_suspect_is_named_at_once(tmp_path, cli):
    train = tmp_path / "data" / "train"
    write_cells(train, 9, (96, 96), 0)
    write_cells(train.with_name("val"), 1, (96, 96), 8)
    image, labels = cells((96, 96), 1)
    save(train / "masks/cells_00.tif", labels[:50])
    save(train / "masks/cells_01.tif", (labels > 0).astype("u1") * 255)
    save(train / "masks/cells_02.tif", ndimage.zoom(labels[:64, :64].astype("u2") * 9, 1.5, order=1))
    save(train / "masks/cells_03.tif", ndimage.zoom(labels[:64, :64].astype("f4"), 1.5, order=1))
    tifffile.imwrite(train / "images/cells_04.tif", np.stack([image, image]), imagej=True, metadata={"axes": "CYX"})
    (train / "masks/cells_05.tif").unlink()
    (train / "images/cells_06.tif").write_bytes(b"II*\0 damaged")
    expected = [
        "shape",
        "binary mask",
        "interpolation",
        "interpolation",
        "channel",
        "no mask",
        "cannot be read",
        None,
        "both val and train",
    ]
    for text in (
        cli("inspect", train.parent, code=2).out,
        cli("train", train.parent, "--out", tmp_path / "run", code=2).err,
    ):
        for i, words in enumerate(expected):
            lines = [
                line for line in text.splitlines() if f"cells_{i:02}.tif" in line.replace("val/images/cells_00", "")
            ]
            assert [words in line for line in lines] == ([True] if words else []), (i, text)
    assert not (tmp_path / "run").exists()


def test_masks_that_are_all_binary_stop_training(data, cli):
    for path in (data / "masks").iterdir():
        save(path, (tifffile.imread(path) > 0).astype("u1"))
    assert "binary mask" in cli("inspect", data, code=2).err


def test_sound_real_data_raises_no_alarm(real):
    found = survey(real / "bbbc010", Config())
    assert (found.faults, found.warnings, found.ndim) == ([], [], 2)
    assert sum(len(facts.sizes) for facts in found.train + found.val) == 663


def test_missing_folders_are_named(tmp_path, data, cli):
    assert "nowhere" in cli("train", tmp_path / "nowhere", "--out", tmp_path / "run", code=2).err
    shutil.rmtree(data / "masks")
    assert str(data / "masks") in cli("inspect", data, code=2).err


def test_the_test_split_is_never_read(tmp_path):
    write_cells(tmp_path / "train", 20, (40, 40), 0, 5)
    (tmp_path / "test/images").mkdir(parents=True)
    (tmp_path / "test/images/broken.tif").write_text("broken")
    found = survey(tmp_path, Config())
    assert (len(found.train), len(found.val), found.faults) == (17, 3, [])


@pytest.mark.parametrize(
    ("image", "mask", "kind"),
    [((2, 40, 50), (40, 50), (2, 2)), ((40, 50, 2), (40, 50), (2, 2)), ((9, 40, 50), (9, 40, 50), (3, 1))],
)
def test_the_mask_shows_which_unnamed_axis_is_the_channel(image, mask, kind, tmp_path):
    for folder, array in (("images", np.random.default_rng(0).random(image)), ("masks", cells(mask, 0, 4)[1])):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "a.npy", array)
    found = survey(tmp_path, Config())
    assert (found.faults, (found.ndim, found.channels)) == ([], kind)


def test_settings_follow_the_data(tmp_path):
    chosen = []
    for radius in (5, 60):
        write_cells(tmp_path / str(radius), 3, (max(128, 8 * radius),) * 2, 0, radius)
        chosen.append(resolve(Config(), survey(tmp_path / str(radius), Config())))
        assert chosen[-1].object_radius[0] == pytest.approx(radius, rel=0.2)
    assert chosen[1].crop[0] > 128 >= chosen[0].crop[0]
    assert chosen[1].min_size > 20 * chosen[0].min_size
    found = survey(tmp_path / "5", Config())
    paper = resolve(Config(recipe="paper"), found)
    assert (paper.learning_rate, paper.virtual_batches, paper.foreground_weight, paper.seed_threshold, paper.tune) == (
        5e-4,
        8,
        10,
        0.9,
        (),
    )
    assert paper.steps == -(-200 * len(found.sizes) // 16)
    assert resolve(Config(min_size=7), found).tune == ("foreground_threshold", "seed_threshold")


def test_large_objects_are_binned_and_narrow_ones_are_not_strided():
    def scales(*objects, wide=False):
        network = fast_network(Objects(*objects), 1, wide)
        return network["shrink"], network["strides"][0], len(network["widths"])

    assert scales((11, 11), 15, (44, 44), wide=True) == ([1, 1], [2, 2], 4)
    assert scales((75, 75), 118, (170, 170)) == ([4, 4], [2, 2], 4)
    assert scales((25, 25), 10, (200, 200), wide=True) == ([1, 1], [2, 2], 5)  # long, but thin
    assert scales((3, 3), 3, (14, 14)) == ([1, 1], [1, 1], 4)
    assert scales((3, 30, 30), 31, (8, 70, 70)) == ([1, 4, 4], [1, 2, 2], 4)


def test_a_longer_run_gets_a_wider_network(data):
    found = survey(data, Config())
    budgets = [{"minutes": 3}, {"steps": 500}, {}, {"minutes": 60}, {"steps": 9000}]
    assert [resolve(Config(**each), found).network.widths[0] for each in budgets] == [16, 16, 32, 32, 32]


@pytest.mark.parametrize(("radius", "binning"), [(28, 2), (50, 4)])
def test_a_very_long_run_bins_half_as_much_and_sees_as_far(radius, binning, tmp_path):
    write_cells(tmp_path, 3, (512, 512), 0, radius)
    found = survey(tmp_path, Config())
    usual = resolve(Config(steps=9999), found)
    assert usual.network.binning == (binning, binning)
    for budget in ({"steps": 10_000}, {"minutes": 60}):
        fine = resolve(Config(**budget), found)
        assert fine.network.binning == (binning // 2, binning // 2)
        assert fine.network.multiple == usual.network.multiple
        assert (fine.crop, fine.batch_size) == (usual.crop, usual.batch_size)
        assert resolve(fine, found) == fine
        assert resolve(Config(network=usual.network, **budget), found).network == usual.network


@pytest.mark.parametrize(("shape", "shrink"), [((161, 170), (2, 2)), ((290, 283), (4, 4)), ((9, 90, 87), (1, 2, 2))])
def test_binning_keeps_labels_and_image_together(shape, shrink, tmp_path):
    labels = cells(shape, 1, 12)[1]
    with (tmp_path / "scratch").open("w+b") as file:
        store = Store([Example("", (labels > 0)[None].astype("f4"), labels[None])], file, tmp_path, shrink)
        image, layers = store.window(0, [0] * len(shape), list(store.shape(0)))
    assert store.shape(0) == tuple(-(-n // by) for n, by in zip(shape, shrink, strict=True))
    assert (layers[image == 0] == 0).all()
    assert (layers[image == image.max()] > 0).all()
    # Labels that sat to one side of the image would be too full where it rises, and too empty where it falls.
    share = image[0] / image.max()
    for slope in np.gradient(share)[-2:]:
        assert abs((((layers[0] > 0) - share) * slope).sum() / np.square(slope).sum()) < 0.06


@pytest.mark.parametrize("shape", [(80, 80), (40, 48, 48)])
def test_crowding_adds_labelled_copies_and_nothing_else(shape, tmp_path):
    labels = cells(shape, 2, 4, 0.08)[1]
    layers = np.where(np.arange(shape[-1]) < 8, -1, labels)[None]
    random, added = np.random.RandomState(0), 0
    with (tmp_path / "scratch").open("w+b") as file:
        store = Store([Example("", (labels > 0)[None].astype("f4"), renumber(layers))], file, tmp_path)
        for _ in range(60):
            image, before = store.window(0, [0] * len(shape), list(shape))
            plain = image.copy()
            after = crowd(image, before, store, 0, True, random)
            np.testing.assert_array_equal(after[:1], before)
            np.testing.assert_array_equal(image > plain, (after[1:] > before.max()).any(0, keepdims=True))
            assert not after[1:, ..., :8].any()
            added += len(after) - 1
    assert added > 5


def test_a_dark_copy_takes_its_share_of_the_light_where_it_lands(tmp_path):
    labels = cells((80, 80), 2, 4, 0.08)[1]
    light = np.array([0, 0.2, 1], "f4")[np.arange(80) // 27]
    random, lit = np.random.RandomState(0), set()
    with (tmp_path / "scratch").open("w+b") as file:
        source = np.where(labels > 0, 0.5, 1)[None].astype("f4")
        source[:, 0] = 0  # so that normalising changes nothing
        store = Store([Example("", source, labels[None].astype("i4"))], file, tmp_path)
        for _ in range(100):
            image, before = store.window(0, [0, 0], [80, 80])
            image *= light
            plain = image.copy()
            copy = (crowd(image, before, store, 0, True, random)[1:] > 0).any(0)
            np.testing.assert_allclose(image[:, copy], plain[:, copy] / 2, atol=1e-3)
            assert (plain[:, copy] == 0).sum() <= 0.1 * copy.sum()
            lit |= set(light[copy.any(0)])
    assert lit >= set(light[1:])


def crops_of(folder, count, **options):
    found = survey(folder, Config())
    config = resolve(Config(batch_size=1, **options), found)
    with (folder / "scratch").open("w+b") as file:
        stream = batches(Store(found.read(found.train, config), file, folder), config, 0)
        return config, [next(stream) for _ in range(count)]


@pytest.mark.parametrize("spacing", [(3, 1, 1), (3, 2, 1)])
def test_turns_respect_anisotropy(spacing, tmp_path):
    labels = np.zeros((16, 32, 32), "u2")
    labels[7:9, 14:18, 8:24] = 1
    for folder in ("images", "masks"):
        (tmp_path / folder).mkdir()
        metadata = {"axes": "ZYX", "unit": "um", "spacing": spacing[0]}
        tifffile.imwrite(
            tmp_path / folder / "a.tif", labels, imagej=True, resolution=(1, 1 / spacing[1]), metadata=metadata
        )
    config, crops = crops_of(tmp_path, 40, crop=(16, 32, 32), crowding=0)
    extents = np.array(
        [np.ptp(np.unravel_index(b.pixels.numpy(), config.crop), axis=1) + 1 for b in crops if len(b.pixels)]
    )
    assert set(extents[:, 0]) == {2}
    assert (extents[:, 1] > extents[:, 2]).any() == (spacing[1] == 1)


def test_labels_move_with_the_image_and_small_images_are_padded(tmp_path):
    labels = cells((40, 56), 0, 7)[1]
    for folder, array in (("images", labels > 0), ("masks", labels)):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "a.npy", array)
    ious = []
    for batch in crops_of(tmp_path, 40, crop=(64, 64), crowding=0)[1]:
        assert batch.images.shape == (1, 1, 64, 64)
        assert not batch.labelled.all()
        if len(batch.pixels):
            values = batch.images.ravel()
            bright = set(np.flatnonzero(values > (values.median() + values[batch.pixels].median()) / 2))
            ious.append(len(bright & set(batch.pixels.tolist())) / len(bright | set(batch.pixels.tolist())))
    assert min(ious) > 0.85


@pytest.fixture
def fetching(tmp_path, monkeypatch, cli):
    def fetch(answer, code):
        with serving(lambda request, _: answer if request.path == "/dsb-2018.zip" else (404, b"")) as url:
            monkeypatch.setenv("EMBEDSEG_ZOO_DATA_URL", url)
            return cli("fetch", "dsb-2018", "--out", tmp_path / "sets", code=code)

    return fetch


def test_fetch(tmp_path, fetching, cli):
    archive = write_zip(
        tmp_path / "a.zip", {"dsb-2018/train/images/a.tif": b"pixels", "__MACOSX/._a": b""}
    ).read_bytes()
    assert "100%" in fetching((200, archive), 0).err
    assert [path.name for path in (tmp_path / "sets").iterdir()] == ["dsb-2018"]
    assert (tmp_path / "sets/dsb-2018/train/images/a.tif").read_bytes() == b"pixels"
    assert "already exists" in fetching((200, archive), 2).err
    assert "usiigaci-2017" in cli("fetch", "nonsense", "--out", tmp_path, code=2).err


def test_a_failed_fetch_leaves_nothing(tmp_path, fetching):
    escaping = write_zip(tmp_path / "a.zip", {"dsb-2018/a": b"", "../../escaped": b""}).read_bytes()
    for answer, words in [
        ((200, escaping), "leaves its folder"),
        ((200, b"<html>"), "cannot be read"),
        ((503, b""), "503"),
        (None, "failed"),
    ]:
        assert words in fetching(answer, 2).err
        assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "sets"]
