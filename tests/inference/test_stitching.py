import csv
import json
import logging
import pickle
import tracemalloc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage

from embedseg_zoo import InputError, Model
from embedseg_zoo.cli.main import main
from embedseg_zoo.inference import smoothing, stitching
from embedseg_zoo.inference.segment import Findings, Segmentation
from embedseg_zoo.inference.stitching import stitch
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.inference.tiling.tiles import TileResult
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from handmade import in_tiles
from scripts.common.tissue import Tissue, crowded_nuclei
from support import assert_same_objects


def numbered_by_slice(labels):
    """As a 2D model gives them: no id is in two slices."""
    planes = np.arange(np.prod(labels.shape[:-2])).reshape(*labels.shape[:-2], 1, 1)
    return renumber(np.where(labels > 0, labels + planes * (labels.max() + 1), 0))


def named(image):
    return xr.DataArray(image, dims=tuple("tzyx"[-image.ndim :]), attrs={"source": "volume"})


def stitched(labels, tile=1000, image=None, confidence=None, least_confidence=0):
    slices = in_tiles(numbered_by_slice(labels), [1] * (labels.ndim - 2) + [tile, tile])
    if confidence is not None:
        slices = replace(slices, confidence=np.array(confidence))
    result = stitch(slices, named(labels > 0) if image is None else image, None, least_confidence)
    whole = result.whole()
    assert np.array_equal(np.unique(whole[whole > 0]), np.arange(1, result.count + 1))
    assert np.array_equal(result.findings.sizes, np.bincount(whole.ravel())[1:])
    return whole


def plainly_stitched(labels, image):
    """The rules of docs/volumes.md, on sets of pixels."""
    sections = numbered_by_slice(labels)
    ids = range(1, sections.max() + 1)
    z = {i: np.nonzero(sections == i)[0][0] for i in ids}
    pixels = {i: set(np.flatnonzero(sections[z[i]] == i)) for i in ids}

    def above_rim(i):
        inside, plane = sections[z[i]] == i, image[z[i]]
        beside = ndimage.convolve(inside * 1, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="constant") * ~inside
        return plane[inside].mean() - np.average(plane, weights=beside)

    contrast = {i: above_rim(i) for i in ids}
    bright = [i for i in ids if contrast[i] > 0]
    faintest = np.average([contrast[i] for i in bright], weights=[len(pixels[i]) for i in bright]) / 1000
    contrast = {i: max(contrast[i], faintest) for i in ids}

    def shared(a, b):
        return len(pixels[a] & pixels[b]) if z[b] - z[a] in (1, 2) else 0

    def light(a, b):
        return shared(a, b) * (contrast[a] + contrast[b])

    def without_glow(chain):
        while contrast[chain[0]] < max(contrast[i] for i in chain) * 0.15:
            chain = chain[1:]
        while contrast[chain[-1]] < max(contrast[i] for i in chain) * 0.15:
            chain = chain[:-1]
        return chain

    def volume(chain):
        return sum(len(pixels[i]) for i in chain)

    def cut(chain):
        links = range(len(chain) - 1)
        widths = [
            max(light(chain[a], chain[b]) for a in range(max(k - 1, 0), k + 1) for b in links_end(a, k, chain))
            for k in links
        ]
        waists = [widths[k] / min(max(widths[: k + 1]), max(widths[k:])) for k in links]
        if not waists or min(waists) >= 0.8:
            return [without_glow(chain)]
        k = waists.index(min(waists)) + 1
        return cut(chain[:k]) + cut(chain[k:])

    def links_end(a, k, chain):
        return range(k + 1, min(a + 3, len(chain)))

    chains = [[i] for i in ids]
    pairs = [(z[b] - z[a], -shared(a, b) / len(pixels[a] | pixels[b]), a, b) for a in ids for b in ids if shared(a, b)]
    for _, negative_iou, a, b in sorted(pairs):
        upper = [chain for chain in chains if chain[-1] == a]
        lower = [chain for chain in chains if chain[0] == b]
        if -negative_iou >= 1 / 3 and upper and lower:
            chains.remove(lower[0])
            upper[0].extend(lower[0])

    parts = [part for chain in chains for part in cut(chain)]
    deep = np.quantile([len(part) for part in parts for _ in range(volume(part))], 0.5, method="inverted_cdf") >= 3
    objects = [part for part in parts if not deep or len(part) > 1 or z[part[0]] in (0, len(labels) - 1)]
    joined = sum(number * np.isin(sections, part) for number, part in enumerate(objects, 1))
    result = joined.copy()
    for k, y, x in np.argwhere((joined[:-2] == joined[2:]) & (joined[2:] > 0)):
        result[k + 1, y, x] = joined[k, y, x]
    return renumber(result)


def balls(*centres, radius=6, shape=(30, 20, 32)):
    distances = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - np.array(centres)[:, None, None, None], axis=-1)
    return np.where(distances.min(0) < radius, distances.argmin(0) + 1, 0)


def ap50(truth, labels):
    return average_precision(Overlaps.of(truth[None], np.asarray(labels)[None]).counts())[0]


@pytest.mark.parametrize("seed", range(12))
def test_blocks_give_the_plain_result_on_badly_drawn_slices(seed):
    random = np.random.default_rng(seed)
    tissue = Tissue(radius=4, z_step=random.choice([0.7, 1, 2, 4]), fill=0.6)
    _, labels = crowded_nuclei(tissue, seed, radii=(6, 4, 5))
    for plane in labels:
        missed, merged, broken, other = random.integers(1, labels.max() + 1, 4)
        plane[plane == missed] = 0
        plane[plane == merged] = other
        plane[::2][plane[::2] == broken] = 99
        plane[:] = np.roll(plane, random.integers(2), axis=1)
    sections = numbered_by_slice(labels)
    is_rim = ndimage.maximum_filter(sections, (1, 3, 3)) != ndimage.minimum_filter(sections, (1, 3, 3))
    image = 100 + random.lognormal(0, 0.8, sections.max() + 1)[sections] * (sections > 0) * np.where(is_rim, 0.2, 1)
    result = stitched(labels, tile=random.integers(5, 25), image=named(image))
    assert np.array_equal(result, plainly_stitched(labels, image))


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_column_is_cut_where_the_light_fades_and_loses_its_glow(polarity):
    column = np.zeros((20, 12, 12), int)
    column[:, 3:9, 3:9] = 1
    light = np.array([0.5, 5, 9, 10, 9, 5, 0.8, 0.5, 0.4, 0.5, 0.8, 5, 9, 10, 9, 5, 0.8, 0.5, 0.5, 0.5])[:, None, None]
    nuclear = 50 + polarity * light * column
    noise = np.random.default_rng(0).normal(0, 30, column.shape)
    image = xr.concat([named(nuclear), named(noise)], "c")
    assert stitched(column, image=image)[:, 5, 5].tolist() == [0, *[1] * 5, *[0] * 5, *[2] * 5, *[0] * 4]


def test_brightness_is_ignored_where_objects_do_not_stand_out():
    truth = balls((12, 10, 8))
    noise = np.random.default_rng(0).normal(100, 10, truth.shape)
    assert np.array_equal(stitched(truth, image=named(noise)), truth)


def test_balls_on_top_of_each_other_are_split():
    truth = balls((8, 10, 10), (18.5, 10, 10))
    assert ndimage.label(truth)[1] == 1
    assert ap50(truth, stitched(truth)) == 1


def test_a_jump_of_the_centre_splits_columns_of_one_width():
    truth = np.zeros((12, 12, 16), int)
    truth[:6, 1:11, 1:11], truth[6:, 1:11, 4:14] = 1, 2
    assert np.array_equal(stitched(truth), truth)


@pytest.mark.parametrize("fault", ["missed", "broken", "merged"])
def test_one_bad_slice_is_mended(fault):
    truth = balls((12, 10, 8), (12, 10, 21))
    drawn = truth.copy()
    if fault == "broken":
        drawn[12, :10][truth[12, :10] == 1] = 3
    else:
        drawn[12][truth[12] == 1] = 0 if fault == "missed" else 2
    result = stitched(drawn)
    assert result.max() == 2
    assert (result[12][truth[11] == 1] == result[11, 10, 8]).all()


@pytest.mark.parametrize("z_step", [1, 2, 4])
def test_small_balls_stay_among_large_ones(z_step, caplog):
    shape = (40, 50, 96)
    large = balls((20, 16, 16), (20, 16, 48), (20, 16, 80), radius=14, shape=shape)
    small = balls(*[(20, 41, x) for x in (12, 36, 60, 84)], radius=6, shape=shape)
    truth = np.where(small, small + 3, large)[::z_step]
    assert_same_objects(stitched(truth), truth)
    assert "WARNING" not in caplog.text


def test_objects_that_a_face_cuts_stay_but_a_lone_section_goes():
    truth = balls((12, 10, 12), (-5, 10, 12), (34, 10, 24), (12, 10, 36))
    assert [len(np.unique(np.nonzero(truth == n)[0])) for n in (2, 3)] == [1, 1]
    drawn = truth.copy()
    drawn[23, 2:18, 2:18] = 5
    assert_same_objects(stitched(drawn), truth)


def test_doubtful_sections_count_only_in_an_object_with_two_sure_ones():
    columns = np.zeros((4, 8, 16), int)
    columns[:, 2:6, 2:6], columns[:, 2:6, 10:14] = 1, 2
    for second in ([0.8, 0.8, 0.8, 0.8], [0.8, 0.95, 0.8, 0.8]):
        confidence = np.column_stack([[0.4, 0.95, 0.95, 0.5], second]).ravel()
        assert np.array_equal(stitched(columns, confidence=confidence, least_confidence=0.9), columns == 1)


@pytest.mark.parametrize("axes", ["zyx", "tczyx", "yzx"])
def test_slices_are_smoothed_alike_in_any_part_and_order(axes, monkeypatch):
    monkeypatch.setattr(smoothing, "LAZY_BYTES", 0)
    values = np.random.default_rng(0).integers(0, 256, (7, 5, 6, 4, 3)[: len(axes)], np.uint8)
    image = xr.DataArray(values, dims=list(axes), attrs={"source": "volume"})
    expected = image.copy(data=ndimage.convolve1d(values / 4, [1, 2, 1], axes.index("z"), mode="nearest"))
    smoothed = pickle.loads(pickle.dumps(smoothing.smoothed_along_z(image)))
    for part in ({}, {"z": 0}, {"z": -1, "x": slice(1, 3)}, {"z": 2}, {"z": slice(1, None, 2)}):
        assert np.array_equal(smoothed.isel(part), expected.isel(part))


@pytest.mark.parametrize("outside", [0, 6])
def test_packed_cells_are_parted_at_their_bright_membranes(outside):
    z, y, x = np.indices((36, 48, 48))
    truth = np.pad(renumber(1 + z // 12 + 3 * (y // 16) + 9 * (x // 16)), [(0, 0), (outside,) * 2, (outside,) * 2])
    membranes = ndimage.maximum_filter(truth, 3) != ndimage.minimum_filter(truth, 3)
    image = np.random.default_rng(0).poisson(5 + 100 * ndimage.gaussian_filter(membranes * 1.0, (1, 0.7, 0.7)))
    assert stitched(truth, image=named(0 * image)).max() == 9
    assert ap50(truth, stitched(truth, image=named(image))) == 1


def test_time_points_are_stitched_apart_and_may_be_empty():
    volume = balls((3, 10, 8), shape=(7, 20, 20))
    assert np.array_equal(stitched(np.stack([volume, 0 * volume, volume]), 8), [volume, 0 * volume, 2 * volume])
    assert not stitched(0 * volume).any()


def test_slices_that_do_not_fit_together_are_kept_with_a_warning(caplog):
    labels = np.zeros((4, 8, 32), int)
    for z in range(4):
        labels[z, :, 8 * z : 8 * z + 8] = z + 1
    assert np.array_equal(stitched(labels), labels)
    assert "do not go on in the next slice" in caplog.text


def test_dropping_many_objects_brings_a_warning_however_small_they_are(caplog):
    labels = balls((12, 10, 8))
    labels[[2, 25], :2, 20:22] = 2
    assert stitched(labels).max() == 1
    assert [record.levelno for record in caplog.records] == [logging.WARNING]
    assert "dropped 2 of 3 objects" in caplog.text


def test_memory_does_not_hold_the_volume(tmp_path):
    depth, plane = 200, np.ones((128, 128), np.int32)
    boxes = [(slice(z, z + 1), slice(0, 128), slice(0, 128)) for z in range(depth)]
    ids = [np.array([0, z + 1], np.int32) for z in range(depth)]
    tile_results = dict.fromkeys(range(depth), TileResult(plane))
    findings = Findings(np.full(depth, float(plane.size)), 0)
    image = named(np.broadcast_to(plane, (depth, *plane.shape)))
    tracemalloc.start()
    result = stitch(
        Segmentation("zyx", (depth, 128, 128), depth, boxes, tile_results, ids, findings, np.ones(depth)),
        image,
        TileFolder(tmp_path),
    )
    assert all((part == 1).all() for _, part in result)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < depth * plane.nbytes / 8


@pytest.fixture(scope="module")
def tissue():
    return crowded_nuclei(Tissue(z_step=3, fill=0.4), seed=3, radii=(6, 7, 8))


@pytest.fixture(scope="module")
def nuclei():
    return Model.load("nuclei", device="cpu")


def test_an_unnamed_array_is_taken_for_a_volume(tissue, nuclei, caplog):
    image, truth = tissue
    labels = nuclei.predict(image.values, stitch=True)
    assert ap50(truth, labels) > 0.75
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert ap50(truth, nuclei.predict(image, scale=1)) == 0
    assert "stitch=True" in caplog.text


def test_slices_with_small_objects_are_enlarged(tissue, nuclei, caplog):
    caplog.set_level(logging.INFO, "embedseg_zoo")
    nuclei.predict(tissue[0][:6, ::2, ::2], stitch=True)
    assert float(caplog.text.split("using scale ")[1].strip(".\n")) > 1.4


def test_doubtful_sections_lengthen_the_objects_and_add_none(tissue):
    model, image = Model.load("nuclei-2d"), tissue[0].values
    with patch.object(stitching, "stitch", wraps=stitch) as spy:
        labels = model.predict(image, stitch=True, sensitivity=0.25)
    slices, *_, least_confidence = spy.call_args.args
    sure = slices.keeping(slices.confidence > least_confidence).whole() > 0
    assert least_confidence > model.__bundle__().spec.thresholds.seed
    assert labels[(slices.whole() > 0) & ~sure].any()
    assert set(np.unique(labels[sure])) >= set(range(1, labels.max() + 1))


def test_slices_are_normalised_together_and_axes_keep_their_order(tissue):
    nuclei = Model.load("nuclei-2d", device="cpu")  # `nuclei` finds even the dim copy
    image = tissue[0][:8]
    dim_copy = image.copy(data=image.values // 50)
    stack = image.pad(z=(0, 8), constant_values=0).astype(np.uint16)
    stack[8:] = dim_copy.values
    labels = nuclei.predict(stack.transpose("y", "z", "x"), scale=1, stitch=True)
    assert labels.dims == ("y", "z", "x")
    assert labels.isel(z=slice(8)).any()
    assert not labels.isel(z=slice(8, None)).any()


def test_the_command_writes_and_measures_3d_objects_tile_by_tile(tissue, nuclei, tmp_path):
    image, _ = tissue
    tifffile.imwrite(tmp_path / "a.tif", image.values)
    out = tmp_path / "out"
    flags = ["--stitch", "--scale", "1", "--tile", "80", "--also", "csv,geojson,rois,overlay", "--out", str(out)]
    assert main(["predict", "nuclei", str(tmp_path / "a.tif"), *flags]) == 0
    labels = tifffile.imread(out / "a.tif")
    assert ap50(nuclei.predict(image.values, scale=1, stitch=True), labels.astype(np.int32)) > 0.95
    with next(out.glob("*.csv")).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    volume = next(name for name in rows[0] if name.startswith("volume"))
    assert [float(row[volume]) for row in rows] == np.bincount(labels.ravel())[1:].tolist()
    assert json.loads(next(out.glob("*.geojson")).read_text())["features"]


def test_what_has_no_slices(tissue, nuclei):
    image = tissue[0].values
    for plane in (image[5], np.stack([image[5]] * 3, axis=-1)):
        assert np.array_equal(nuclei.predict(plane, scale=1, stitch=True), nuclei.predict(plane, scale=1))
    with pytest.raises(InputError, match='axes="ZYX"'):
        nuclei.predict(image, axes="TYX", stitch=True)
    with pytest.raises(InputError, match="this model is 3D"):
        Model.load("nuclei-3d").predict(image, stitch=True)
