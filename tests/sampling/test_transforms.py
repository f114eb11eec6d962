"""Crops, as the whole pipeline makes them."""

from collections import Counter

import numpy as np
import pytest
import tifffile

from embedseg_zoo import Config
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.cache import ExampleCache


def crops_of(folder, count, **options):
    found = gather_stats(folder_dataset(folder))
    plan = resolve(Config(batch_size=1, **options), found).sampling
    with scratch_file(folder) as scratch:
        stream = batches(ExampleCache(found.examples(found.train), scratch, (1,) * found.kind.ndim), plan)
        return plan, [next(stream) for _ in range(count)]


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
    plan, crops = crops_of(tmp_path, 40, crop=(16, 32, 32), crowding=0)
    extents = np.array(
        [np.ptp(np.unravel_index(b.pixels.numpy(), plan.crop), axis=1) + 1 for b in crops if len(b.pixels)]
    )
    assert set(extents[:, 0]) == {2}
    assert (extents[:, 1] > extents[:, 2]).any() == (spacing[1] == 1)


@pytest.mark.parametrize(("ndim", "turn", "kinds"), [(2, True, 8), (2, False, 4), (3, True, 16)])
def test_all_flips_and_turns_are_equally_common(ndim, turn, kinds, stored):
    ids = np.arange(1, 2**ndim + 1).reshape(1, *[2] * ndim)
    plan = SamplingPlan(
        crop=ids.shape[1:], augment="flips", crowding=0, quarter_turns=turn, centre="learned",
        batch_size=30 * kinds, seed=0, object_radius=(1,) * ndim,
    )  # fmt: skip
    batch = next(batches(stored([Example("a", ids.astype(np.float32), ids)]), plan))
    counts = Counter(image.numpy().tobytes() for image in batch.images)
    assert len(counts) == kinds
    assert 15 <= min(counts.values()) <= max(counts.values()) <= 50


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
