"""Growing nuclei into cells, and giving nuclei to the cells that hold them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy

from embedseg_zoo import InputError, Model
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.refining import expanding
from embedseg_zoo.inference.refining.controls import Controls
from embedseg_zoo.inference.refining.expanding import expand
from embedseg_zoo.inference.refining.pairing import pair_nuclei, report_pairs
from embedseg_zoo.inference.segment import run_here
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.readers.images import as_image
from handmade import in_tiles, random_boxes


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(expanding, "GROWING_TILE", {2: (16, 16), 3: (4, 16, 16)})


@pytest.mark.parametrize(("shape", "steps"), [((40, 45), (0.1, 0.1)), ((9, 30, 35), (0.25, 0.1, 0.12))])
@pytest.mark.parametrize("seed", range(4))
def test_each_pixel_within_reach_goes_to_the_nearest_object(shape, steps, seed, small_tiles, tmp_path):
    labels = random_boxes(shape, 8, seed)
    folder = TileFolder(tmp_path) if seed else None
    grown = expand(in_tiles(labels, (7,) * len(shape)), 0.6 / np.array(steps), folder)

    distances = np.stack([scipy.ndimage.distance_transform_edt(labels != n, steps) for n in range(1, labels.max() + 1)])
    whole = grown.whole()
    assert np.array_equal(whole > 0, distances.min(0) < 0.6001)
    to_own = np.take_along_axis(distances, whole[None] - 1, 0)[0]
    assert np.allclose(to_own[whole > 0], distances.min(0)[whole > 0])
    assert np.array_equal(grown.findings.sizes, np.bincount(whole.ravel())[1:])


def test_objects_of_a_plane_do_not_grow_into_the_next():
    labels = np.zeros((2, 9, 9), np.int32)
    labels[0, 4, 4] = 1
    grown = expand(in_tiles(labels, (1, 9, 9)), np.array([1.0, 1.0])).whole()
    assert grown.sum(axis=(1, 2)).tolist() == [5, 0]


def test_growing_holds_only_a_tile_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(expanding, "GROWING_TILE", {2: (128, 128)})
    labels = random_boxes((1024, 1024), 200, 0)
    tiled = in_tiles(labels, (128, 128))
    expand(in_tiles(labels[:9, :9] * 0 + 1, (9, 9)), np.ones(2))  # loads the libraries
    tracemalloc.start()
    grown = expand(tiled, np.array([5.0, 5.0]), TileFolder(tmp_path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown.findings.sizes.sum() > 5 * tiled.findings.sizes.sum()
    assert peak < labels.nbytes / 2


def test_an_object_at_the_edge_holds_its_ground_before_it_is_dropped():
    labels = np.zeros((15, 20), np.int32)
    labels[7, 2], labels[7, 7] = 1, 2
    controls = Controls.of(Options(expand=4, drop_edge=True), as_image(labels), 2)
    grown, nuclei = controls.apply(in_tiles(labels, (8, 8)), None)
    assert np.flatnonzero(grown.whole()[7]).tolist() == list(range(5, 12))
    assert np.array_equal(nuclei.whole(), labels == 2)
    assert nuclei.boxes == grown.boxes


@pytest.mark.parametrize(
    ("shape", "options"), [((90, 110), {}), ((90, 110), {"tile": 64}), ((12, 48, 48), {"stitch": True})]
)
def test_expand_gives_the_grown_objects_and_their_nuclei(shape, options):
    model, image = Model.load("nuclei-2d"), cells(shape, 3, 7)[0]
    steps = (1.5, 0.5, 0.5)[-len(shape) :]
    grown, nuclei = model.predict(image, expand="2um", pixel_size=steps, return_nuclei=True, **options)
    assert nuclei.any()
    assert np.array_equal(nuclei, model.predict(image, **options))
    assert np.array_equal(grown[nuclei > 0], nuclei[nuclei > 0])
    assert np.array_equal(grown > 0, scipy.ndimage.distance_transform_edt(nuclei == 0, steps) <= 2)


@pytest.mark.parametrize("tiles", [((10, 50), (10, 50)), ((4, 7), (5, 11))])
def test_cells_with_none_one_or_two_nuclei_and_a_nucleus_with_no_cell(tiles, tmp_path):
    bodies, nuclei, expected = np.zeros((3, 10, 50), np.int32)
    bodies[:, :10], bodies[:, 10:20], bodies[:, 20:35] = 1, 2, 3
    nuclei[2:8, 8:15], expected[2:8, 10:15] = 4, 2  # mostly in cell 2
    nuclei[1:4, 22:25], nuclei[6:9, 27:30] = 1, 2
    expected[1:4, 22:25] = expected[6:9, 27:30] = 3
    nuclei[2:8, 33:40] = 3  # mostly outside
    whole_cells = in_tiles(bodies, tiles[0])
    paired = pair_nuclei(whole_cells, in_tiles(nuclei, tiles[1]), TileFolder(tmp_path))
    assert np.array_equal(paired.nuclei.whole(), expected)
    assert paired.counts.tolist() == [0, 1, 2]
    assert paired.nuclei.boxes == whole_cells.boxes


@pytest.mark.parametrize(("cell_count", "nucleus_count"), [(0, 0), (0, 1), (1, 0)])
def test_pairing_takes_empty_images(cell_count, nucleus_count):
    bodies, nuclei = (in_tiles(np.full((4, 4), count, np.int32), (4, 4)) for count in (cell_count, nucleus_count))
    paired = pair_nuclei(bodies, nuclei)
    assert not paired.nuclei.whole().any()
    assert paired.counts.tolist() == [0] * cell_count


def test_it_is_a_warning_if_most_cells_lack_a_nucleus(caplog):
    report_pairs("a", np.array([0, 1, 2]), 4)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    report_pairs("a", np.array([0, 0, 1]), 4)
    assert "2 have no nucleus" in caplog.records[-1].getMessage()


class FirstChannel:
    """The engine of a model of one channel, which passes for one of two."""

    def __init__(self, engine):
        self.engine, self.device = engine, engine.device

    def foreground(self, image, threshold, tta, preprocessing):
        return self.engine.foreground(image[:1], threshold, tta)


@pytest.mark.parametrize("tile", [None, 64])
def test_the_second_channel_gives_each_cell_its_nucleus(tile, tmp_path):
    y, x = np.indices((96, 128)) % 32 - 15.5
    bodies, nuclei = np.hypot(y, x) < 13, np.hypot(y - 2, x) < 7
    nuclei[:32, :32] = False
    noise = np.random.default_rng(0).normal(10, 2, (2, 96, 128))
    image = as_image(scipy.ndimage.gaussian_filter(100.0 * np.stack([nuclei, bodies]), (0, 1, 1)) + noise, "CYX")
    model = Model.load("nuclei-2d")
    spec = model.__bundle__().spec.model_copy(update={"channels": 2})
    predictor = replace(model._predictor, spec=spec, run=run_here(FirstChannel(model._engine)))

    shares = []
    result = predictor.predict(image, Options(tile=tile, nuclei=True), (1, 0), TileFolder(tmp_path), shares.append)
    labels, found = result.labels.whole(), result.nuclei.whole()
    assert labels.max() == 12
    assert np.array_equal(result.nucleus_counts, np.arange(1, 13) != labels[16, 16])
    assert np.array_equal(found[found > 0], labels[found > 0])
    assert np.sum((found > 0) & nuclei) / np.sum((found > 0) | nuclei) > 0.7
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(InputError, match="has no nuclear channel"):
        predictor.predict(image.isel(c=0), Options(nuclei=True))


def test_a_model_of_one_channel_points_to_expand(image):
    with pytest.raises(InputError, match="expand"):
        Model.load("nuclei-2d").predict(image, return_nuclei=True)
