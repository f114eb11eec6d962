"""The shipped models that find sizes, held to generated and real images."""

import logging

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

from embedseg_zoo import Model, read_image
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.models.sources import load_shipped
from support import agreement

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def nuclei():
    return Model.load("nuclei", device="cpu")


@pytest.fixture
def fields(real):
    return real.parent / "cases" / "fields"


def score(model, image, truth, **options):
    return agreement(tifffile.imread(truth), model.predict(image, **options).values)


@pytest.mark.parametrize("name", ["nuclei", "cells"])
@pytest.mark.parametrize("diameter", [8, 24, 70, 200])
def test_any_size_is_found(name, diameter):
    """Three fields, because one holds only four large objects."""
    model, shape = Model.load(name), (max(100, 4 * diameter),) * 2
    fields = [cells(shape, seed, diameter / 2, 0.2) for seed in (1, 2, 3)]
    least = 0.6 if (name, diameter) == ("cells", 8) else 0.8  # its card warns of the smallest cells
    assert np.mean([agreement(truth, model.predict(image)) for image, truth in fields]) >= least


def test_two_sizes_are_found_in_one_image_whole_and_in_tiles(nuclei):
    (small, small_truth), (large, large_truth) = cells((400, 300), 1, 6, 0.15), cells((400, 500), 1, 55, 0.25)
    image = np.hstack([small, large])
    found = nuclei.predict(image)
    assert agreement(small_truth, found[:, :300]) >= 0.85
    assert agreement(large_truth, found[:, 300:]) >= 0.8
    assert agreement(found, nuclei.predict(image, tile=256), 0.9) >= 0.97
    assert agreement(large_truth, nuclei.predict(image, scale=1)[:, 300:]) < 0.5
    assert agreement(large_truth, nuclei.predict(image, diameter=110)[:, 300:]) >= 0.8


def test_the_offsets_of_cells_point_to_the_middle_of_their_objects():
    """Or following them would lead out of the objects."""
    bundle = load_shipped("cells")
    fields = Engine.of(bundle, "cpu").fields(bundle.sample)
    mean_offset = fields[:2, fields[-1] > 0.5].mean(axis=1)
    assert np.abs(mean_offset).max() < 3


def test_real_cells_of_another_laboratory_are_found(real):
    model, folder = Model.load("cells"), real / "check/ht29-cells/val"
    scores = [score(model, path, folder / "masks" / path.name) for path in (folder / "images").iterdir()]
    assert np.mean(scores) >= 0.72


def lone_discs(shape, diameter, places):
    """Their labels, and their light."""
    y, x = np.indices(shape)
    labels = sum((np.hypot(y - at_y, x - at_x) < diameter / 2) * n for n, (at_y, at_x) in enumerate(places, start=1))
    return labels, ndimage.gaussian_filter(1.0 * (labels > 0), 0.8)


def test_lone_specks_are_nuclei_unless_there_are_large_ones_about(nuclei):
    shape, random = (600, 600), np.random.default_rng(0)
    specks, specks_light = lone_discs(shape, 7, [(60, 300), (300, 60), (300, 300), (300, 540), (540, 300)])
    large, large_light = lone_discs(shape, 90, [(100, 100), (100, 500), (500, 100), (500, 500)])
    assert agreement(specks, nuclei.predict(random.poisson(100 + 1000 * specks_light))) == 1
    assert agreement(large, nuclei.predict(random.poisson(100 + 1000 * (specks_light + large_light)))) == 1


def test_a_movie_that_is_mostly_empty_keeps_its_objects(nuclei):
    image, truth = cells((200, 200), 1, 35, 0.2)
    movie = np.random.default_rng(0).poisson(15, (7, 200, 200))
    movie[5] = image
    found = nuclei.predict(movie, axes="TYX")
    assert agreement(truth, found[5]) >= 0.8
    assert not np.delete(found, 5, axis=0).any()


@pytest.mark.parametrize("name", ["nuclei", "cells"])
@pytest.mark.parametrize("photons", [0.05, 2, 3000])
def test_an_empty_field_gives_no_object_and_no_warning(name, photons, caplog):
    y, x = np.mgrid[-1:1:400j, -1:1:500j]
    image = np.random.default_rng(0).poisson(photons * np.exp(-(y**2) - x**2))
    assert not Model.load(name).predict(image).any()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_cells_finds_its_nuclear_channel_and_says_which(real, caplog):
    caplog.set_level(logging.INFO, "embedseg_zoo")
    model, folder = Model.load("cells"), real / "check/ht29-cells/val"
    path = sorted((folder / "images").iterdir())[0]
    actin, dna = tifffile.imread(path)
    found = model.predict(np.stack([dna, actin]))
    assert "using channel 0, which looks most like nuclei, and channel 1 for the cells" in caplog.text
    np.testing.assert_array_equal(found, model.predict(np.stack([actin, dna]), channels=[0, 1]))
    assert agreement(tifffile.imread(folder / "masks" / path.name), found) >= 0.6


@pytest.mark.parametrize("name", ["nuclei", "cells"])
def test_small_round_cells_are_not_taken_for_the_nuclei(name, real, caplog):
    caplog.set_level(logging.INFO, "embedseg_zoo")
    Model.load(name).predict(tifffile.imread(real / "check/ht29-cells/val/images/07313.tif"))
    assert "using channel 1, which looks most like nuclei" in caplog.text


def test_a_run_says_which_channel_is_nuclear(real, tmp_path, cli):
    result = cli("predict", "cells", real.parent / "cases/experiments/human", "--stack", "c", "--out", tmp_path)
    assert "using channel 0 (d0), which looks most like nuclei, and channel 1 (d1) and 2 (d2) for the" in result.err


def test_a_lone_channel_is_not_called_nuclear(caplog):
    caplog.set_level(logging.INFO, "embedseg_zoo")
    image, _ = cells((128, 128), 1, 12, 0.2)
    Model.load("cells").predict(np.stack([np.zeros_like(image), image]), axes="CYX")
    assert "using channel 1 for the cells, as the others are empty" in caplog.text


def test_one_command_measures_nuclei_and_cytoplasm(real, tmp_path, cli):
    human = real.parent / "cases/experiments/human"
    cli("predict", "cells", human, "--stack", "c", "--channels", "2,0", "--out", tmp_path, "--also", "nuclei,csv")
    table = pd.read_csv(tmp_path / "summary/objects.csv")
    assert 250 < len(table) < 420
    assert (table.nucleus_mean_intensity_0 > 1.5 * table.cytoplasm_mean_intensity_0).mean() > 0.85


def test_real_nuclei_of_another_laboratory_are_found(nuclei, real):
    folder = real / "check/ht29-nuclei/val"
    scores = [score(nuclei, path, folder / "masks" / path.name) for path in (folder / "images").iterdir()]
    assert np.mean(scores) >= 0.8


@pytest.mark.parametrize("case", ["dim_beside_bright", "hot_pixels", "rings", "scale_bar", "scale_bar_dim"])
def test_an_awkward_field_comes_near_its_control(case, nuclei, fields):
    image, control = (next((fields / case).glob(f"{name}.*")) for name in ("image", "control"))
    truth = fields / case / "truth.tif"
    assert score(nuclei, image, truth) >= max(score(nuclei, control, truth) - 0.1, 0.6)


@pytest.mark.parametrize(
    ("case", "count"),
    [("empty_dark", 0), ("empty_jpeg", 0), ("real_foci", 2), ("real_mitotic", 10), ("real_dim_nucleus", 12)],
)
def test_real_fields_give_their_count(case, count, nuclei, fields):
    assert nuclei.predict(next((fields / case).glob("image.*"))).max() == count


def test_the_nuclei_of_real_embryos_are_stitched(nuclei, real):
    folder = real / "bbbc050/val"
    scores = [score(nuclei, path, folder / "masks" / path.name, stitch=True) for path in (folder / "images").iterdir()]
    assert np.mean(scores) >= 0.8


def test_real_nuclei_are_found_in_the_corner_of_a_noisy_field(nuclei, fields):
    image, truth = (tifffile.imread(fields / "hot_pixels" / name) for name in ("control.tif", "truth.tif"))
    field = np.random.default_rng(0).normal(np.percentile(image, 10), 2, (2100, 2100))
    field[:256, :256] += image - np.percentile(image, 10)
    assert agreement(np.pad(truth, (0, 2100 - 256)), nuclei.predict(field)) >= 0.75


@pytest.mark.parametrize("name", ["nuclei-volume", "nuclei-3d"])
def test_a_fine_step_in_z_comes_near_its_control(name, fields):
    model, case = Model.load(name), fields / "fine_z_step"
    control = score(model, read_image(case / "control_coarse.tif"), case / "truth_coarse.tif")
    assert score(model, case / "image.tif", case / "truth.tif") >= control - 0.1 >= 0.6


def test_a_coarse_step_in_z_comes_near_its_control(fields):
    model, case = Model.load("nuclei-volume"), fields / "fine_z_step"
    image, truth = read_image(case / "control_coarse.tif"), tifffile.imread(case / "truth_coarse.tif")
    z, y, x = (image.attrs["spacing"][axis] for axis in "zyx")
    found = model.predict(image.values[::2], axes="ZYX", pixel_size=(2 * z, y, x))
    assert agreement(truth[::2], found) >= agreement(truth, model.predict(image).values) - 0.1


@pytest.mark.parametrize(("radius", "tile"), [(6, None), (6, 64), (22, None)])
def test_nuclei_of_any_size_are_found_in_a_volume(radius, tile):
    image, truth = cells((5 * radius, 8 * radius + 40, 8 * radius), 1, radius, 0.12)
    found = Model.load("nuclei-volume").predict(ndimage.gaussian_filter(image, 0.7), pixel_size=(1, 1, 1), tile=tile)
    assert agreement(truth, found) >= 0.7


def test_cells_with_labelled_membranes_are_stitched():
    random, shape = np.random.default_rng(0), (16, 96, 96)
    centres = np.zeros(shape, int)
    centres[*(random.random((20, 3)) * shape).astype(int).T] = np.arange(1, 21)
    nearest = ndimage.distance_transform_edt(centres == 0, (3, 1, 1), return_distances=False, return_indices=True)
    truth = centres[*nearest]
    membranes = ndimage.maximum_filter(truth, (1, 3, 3)) != ndimage.minimum_filter(truth, (1, 3, 3))
    image = random.poisson(10 + 100 * ndimage.gaussian_filter(1.0 * membranes, (0.3, 1, 1)))
    assert agreement(truth, Model.load("cells").predict(image, axes="ZYX", stitch=True)) >= 0.8
