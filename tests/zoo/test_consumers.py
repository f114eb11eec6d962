import io
import itertools

import numpy as np
import pytest
import tifffile
import torch
from scipy.ndimage import binary_dilation, gaussian_filter
from skimage.measure import label
from skimage.segmentation import clear_border

from embedseg_postprocessing import seed_clustering
from embedseg_zoo import Model, export
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.gaps import GappedMask
from embedseg_zoo.zoo.outputs import ALL
from embedseg_zoo.zoo.verify.runner import run_package
from support import PACKAGE_KINDS, agreement, assert_same_objects, members, rdf, scripted

IMAGES = {2: cells((501, 347), 21)[0], 3: cells((45, 67, 59), 21, 6)[0]}


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("output", "weights"), PACKAGE_KINDS)
def test_the_runner_gives_our_objects(output, weights, ndim, package, model, model3d, tmp_path, cli):
    path, image = package(output, weights, ndim), IMAGES[ndim]
    expected = {2: model, 3: model3d}[ndim].predict(image)
    loaded = Model.load(path)
    np.testing.assert_array_equal(loaded.predict(image), expected)
    (result,) = run_package(path, [image[None]])
    assert result.dtype == np.float32
    if output in ("fields", "mask"):
        # The runner mirrors the image by the halo first, which changes the objects at its edge.
        halo = [axis["halo"] for axis in rdf(path)["outputs"][0]["axes"][2:]]
        mirrored = np.pad(image, [(h, h) for h in halo], "symmetric")
        inside = (..., *(slice(h, -h) for h in halo))
        if output == "fields":
            fields = loaded._engine.fields(normalise(mirrored[None]))
            np.testing.assert_allclose(result, fields[inside], atol=1e-3)
            np.save(tmp_path / "fields.npy", result[None])
            cli("cluster", tmp_path / "fields.npy", "--model", path, "--out", tmp_path / "a.tif")
            found = tifffile.imread(tmp_path / "a.tif")
            assert_same_objects(found, seed_clustering.cluster(result, **loaded._bundle.spec.thresholds.model_dump()))
        else:
            ids = torch.from_numpy(loaded.predict(mirrored)).float()
            assert np.mean(GappedMask(ndim)(ids[None, None])[0].numpy()[inside] != result) < 1e-4
            found = label(result[0])
        away = clear_border(expected, 3)
        assert away.max() > 0
        for each in np.unique(away)[1:]:
            ours, theirs = expected == each, found == np.bincount(found[expected == each]).argmax()
            assert (ours & theirs).sum() / (ours | theirs).sum() > 0.75  # the gaps to its neighbours take the rest
    elif output == "all":
        assert agreement(expected, result[1], 0.9) >= 0.98
        assert agreement(expected, label(result[0] > 0.5)) >= 0.9
    else:
        assert agreement(expected, result[0], 0.9) >= 0.98


def like_ilastik(path, image, tile, smoothing=0):
    """Tiles with a stride of tile - 2 × halo, each stretched by its own percentiles."""
    description, graph = rdf(path), scripted(path)
    halo = np.array([axis.get("halo", 0) for axis in description["outputs"][0]["axes"][2:]])
    size = np.maximum(tile, [axis["size"]["min"] for axis in description["inputs"][0]["axes"][2:]])
    stride = size - 2 * halo
    padded = np.pad(image, [(h, h + s) for h, s in zip(halo, stride, strict=True)], "symmetric")
    mask = np.zeros(image.shape + stride)
    for start in itertools.product(*map(range, 0 * halo, image.shape, stride)):
        part = padded[tuple(map(slice, start, start + size))]
        low, high = np.percentile(part, [1, 99.8])
        with torch.no_grad():
            result = graph(torch.tensor((part - low) / (high - low + 1e-12), dtype=torch.float32)[None, None])
        mask[tuple(map(slice, start, start + stride))] = result[(0, 0, *map(slice, halo, halo + stride))]
    return label(gaussian_filter(mask[tuple(map(slice, image.shape))], smoothing) > 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("ndim", "tile"), [(2, 512), (3, 64)])
def test_ilastiks_tiles_give_the_objects_and_none_in_empty_ones(ndim, tile, tmp_path):
    """With shipped models, because one that is trained here differs with the CPU's rounding."""
    model = Model.load(f"nuclei-{ndim}d")
    random = np.random.default_rng(0)
    full, truth = cells((600, 600), 4) if ndim == 2 else cells((48, 80, 80), 4, 6)
    # Whole cells only: one that the image's edge cuts is changed by the mirroring there, whatever the tiles.
    cut = (truth > 0) & (clear_border(truth) == 0)
    full = np.where(binary_dilation(cut, iterations=2) & (cut | (truth == 0)), random.poisson(15, full.shape), full)
    image = np.concatenate([full, random.poisson(15, (*full.shape[:-1], 2 * tile))], -1)
    found = like_ilastik(export(model, tmp_path / "mask.zip", output="mask"), image, tile)
    assert not found[..., full.shape[-1] + 8 :].any()
    # Among the volume's 50 or so cells, each that is lost costs 0.02.
    assert agreement(model.predict(image), found) >= {2: 0.93, 3: 0.92}[ndim]


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("output", ["all", "labels", "mask"])
def test_deepimagejs_percentile_gives_the_test_output_and_the_objects(output, ndim, package, model, model3d):
    files, graph = members(package(output, ndim=ndim)), scripted(package(output, ndim=ndim))

    @torch.no_grad()
    def like_deepimagej(batch):
        low, high = np.sort(batch.ravel())[[int(batch.size * 0.01), int(batch.size * 0.998)]]
        return graph(torch.from_numpy((batch - low) / (high - low + np.float32(1e-12)))).numpy()

    given, expected = (np.load(io.BytesIO(files[f"test_{name}.npy"])) for name in ("input", "output"))
    np.testing.assert_array_equal(like_deepimagej(given), expected)
    found = like_deepimagej(IMAGES[ndim][None, None].astype("f4"))[0, 0]
    ours = {2: model, 3: model3d}[ndim].predict(IMAGES[ndim])
    assert agreement(ours, found if output == "labels" else label(found > 0.5)) >= (0.98 if output == "labels" else 0.9)


def test_blockwise_runs_give_the_objects(package, model):
    (mask,) = run_package(package("mask"), [IMAGES[2][None]], blockwise=106)
    assert agreement(model.predict(IMAGES[2]), label(mask[0])) >= 0.93


def test_ilastiks_default_smoothing_keeps_touching_objects_apart(package, model):
    image = cells((500, 500), 4)[0]
    expected = model.predict(image)
    assert agreement(expected, like_ilastik(package("mask"), image, 512, smoothing=1)) < 0.85
    assert agreement(expected, like_ilastik(package("all"), image, 512, smoothing=1)) >= 0.93


def test_a_fixed_tile_is_declared_and_gives_the_objects(run2d, model, model3d, tmp_path, cli):
    path = tmp_path / "a.zip"
    cli("export", run2d, "--out", path, "--output", "all", "--tile", 160)
    assert [axis["size"] for axis in rdf(path)["inputs"][0]["axes"][2:]] == [160, 160]
    assert all(axis["halo"] > 0 for axis in rdf(path)["outputs"][0]["axes"][2:])
    assert "works in tiles" in cli("check", path).out
    (result,) = run_package(path, [IMAGES[2][None]], blockwise=1)
    assert agreement(model.predict(IMAGES[2]), label(result[0] > 0.5)) >= 0.9
    depth, *plane = ExportConfig(model3d._bundle.spec, ALL, tile=200).fixed_size
    assert plane == [200, 200] and 4 * model3d._bundle.spec.halo[0] <= depth < 200


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--tile 256", "--output all"), ("--output all --tile 8", "halo"), ("--output mask --tile 9999", "at most 2896")],
)
def test_a_tile_that_cannot_work_is_refused(flags, words, run2d, tmp_path, cli):
    assert words in cli("export", run2d, "--out", tmp_path / "a.zip", *flags.split(), code=2).err
