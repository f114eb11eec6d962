"""Masks that are labelled on some slices or in a box: their statistics, their crops and their scores."""

import numpy as np
import pytest
import xarray as xr

from embedseg_zoo import Config, InputError, evaluate
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import Reading, gather_stats
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.cache import ExampleCache

IMAGE, LABELS = cells((48, 64, 64), 0, 7)


def only(region, labels=LABELS):
    partial = np.full_like(labels, -1)
    partial[region] = labels[region]
    return partial


def surveyed(labels, image=IMAGE, **options):
    return gather_stats(array_dataset([(xr.DataArray(image, dims=tuple("zyx"[-image.ndim :])), labels)]), **options)


@pytest.mark.parametrize("z_step", [1, 3])
@pytest.mark.parametrize("region", [np.s_[3::7], np.s_[8:9], np.s_[6:10, 8:56, 8:56]])
def test_the_radius_is_that_of_whole_objects(region, z_step):
    image, labels = IMAGE[::z_step], LABELS[::z_step]
    whole = resolve(Config(), surveyed(labels, image)).object_radius
    assert resolve(Config(), surveyed(only(region, labels), image)).object_radius == pytest.approx(whole, rel=0.3)


def test_objects_that_a_box_cuts_do_not_count_for_the_size():
    labels = np.kron(np.arange(1, 26).reshape(5, 5), np.pad(np.ones((8, 8), int), 1))
    found = surveyed(only(np.s_[7:43, 7:43], labels), labels > 0)
    assert (len(found.sizes), found.whole_sizes.tolist()) == (25, [64] * 9)
    assert "within y 8 to 43 and x 8 to 43" in found.warnings[0]
    assert "16 of their 25 objects are cut" in found.warnings[1]
    assert not found.notes


def test_ids_that_each_slice_counts_anew_are_told_apart():
    kept = only(np.s_[4::5])
    anew = np.stack([renumber(plane) for plane in kept])
    assert len(surveyed(kept).sizes) == len(np.unique(kept[kept > 0]))
    assert len(surveyed(anew).sizes) == anew[4::5].max(axis=(1, 2)).sum()


@pytest.mark.parametrize("count", [1, 2])
def test_a_few_objects_on_many_slices_are_no_classes(count):
    labels = np.zeros_like(LABELS)
    labels[5:40, 5:30, 5:30], labels[5:40, 30:50, 5:30] = 1, count
    found = surveyed(only(np.s_[::4], labels))
    assert not any("binary" in message or "classes" in message for message in found.faults + found.warnings)


def test_unlabelled_slices_are_no_examples_in_2d():
    found = gather_stats(array_dataset([(IMAGE, only(np.s_[[10, 20]]))]), Reading(axes="TYX"))
    assert [example.name for example in found.examples(found.train)] == ["pair 0 [10]", "pair 0 [20]"]


def test_slices_left_as_background_and_masks_without_labels_are_named():
    assert "one slice thick" in surveyed(only(np.s_[[20]]).clip(min=0)).warnings[0]
    assert "no training image has a labelled pixel" in surveyed(only(np.s_[:0])).faults[0]


def test_no_medoid_is_taken_of_a_cut_object():
    found = surveyed(only(np.s_[3::7]))
    assert resolve(Config(recipe="paper"), surveyed(LABELS)).sampling.centre == "medoid"
    assert resolve(Config(recipe="paper"), found).sampling.centre == "learned"
    with pytest.raises(InputError, match="centre is medoid"):
        resolve(Config(centre="medoid"), found)


@pytest.mark.parametrize("binning", [(1, 1, 1), (4, 2, 2)])
def test_every_crop_has_a_labelled_slice(binning, tmp_path):
    found = surveyed(only(np.s_[[4, 40]]))
    plan = resolve(Config(crop=(16, 32, 32), batch_size=60, augment="flips"), found).sampling
    with scratch_file(tmp_path) as scratch:
        batch = next(batches(ExampleCache(found.examples(found.train), scratch, binning, partly_labelled=True), plan))
    labelled = batch.labelled.view(batch.images[:, 0].shape)
    assert labelled.all(dim=(2, 3)).any(dim=1).all()
    assert batch.cuts_along_z


def test_a_volume_is_scored_on_its_labelled_slices():
    truth, count = only(np.s_[[20]]), len(np.unique(LABELS[20])) - 1
    invented = np.where(LABELS == 0, LABELS.max() + 1, LABELS)
    for predicted, false_positives in ((LABELS, 0), (invented, 1)):
        scores = evaluate(truth, predicted, thresholds=[0.9])
        assert (scores["tp"], scores["fp"], scores["fn"]) == ([count], [false_positives], [0])
