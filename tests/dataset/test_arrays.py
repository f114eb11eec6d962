"""Pairs in memory get the checks that files get."""

import numpy as np
import pytest
import xarray as xr

from embedseg_zoo import InputError, train
from embedseg_zoo.dataset.caching.copies import read_once
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.dataset.stats.image_stats import Reading

IMAGE, LABELS = cells((40, 50), 0, 5)


def test_every_faulty_pair_is_named_at_once(tmp_path):
    pairs = [(IMAGE, LABELS), (IMAGE, LABELS[1:]), (IMAGE, LABELS / 3), ("a.tif", LABELS), (IMAGE, [[1], [1, 2]])]
    with pytest.raises(InputError, match="the data has 5 fault") as caught:
        train([*pairs, (np.stack([IMAGE] * 2), LABELS)], tmp_path / "run")
    for words in (
        "the mask of pair 1: has the shape (39, 50)",
        "the mask of pair 2: has values that are not whole",
        "the image of pair 3: holds <U5 values",
        "the mask of pair 4: ",
        "the image of pair 5: has 2 channel(s)",
    ):
        assert words in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("data", [[], None, (IMAGE, LABELS), [IMAGE], [(IMAGE, LABELS, LABELS)], {"a": IMAGE}])
def test_what_is_no_list_of_pairs_is_explained(data, tmp_path):
    with pytest.raises(InputError, match=r"\[\(image, mask\), \.\.\.\]"):
        train(data, tmp_path / "run")


@pytest.mark.parametrize(
    ("names", "chosen", "expected"),
    [
        ([("DAPI", "GFP"), ("DAPI", "GFP")], None, ("DAPI", "GFP")),
        ([("DAPI", "GFP"), ("Hoechst", "GFP")], (1,), ("GFP",)),
        ([("DAPI", "GFP"), ("GFP", "DAPI")], None, ()),
        ([("DAPI", "GFP"), ()], None, ()),
    ],
)
def test_channels_have_names_where_all_images_agree(names, chosen, expected):
    images = [xr.DataArray([IMAGE, IMAGE], dims=("c", "y", "x"), attrs={"channel_names": each}) for each in names]
    assert (
        gather_stats(array_dataset([(image, LABELS) for image in images]), Reading(channels=chosen)).channel_names
        == expected
    )


@pytest.mark.parametrize("dtype", ["bool", "u1", ">u2", "i8", "f2", "f8"])
def test_the_copy_of_a_pair_is_the_pair(dtype, tmp_path):
    image = np.stack([IMAGE, IMAGE // 2]).astype(dtype).transpose(1, 2, 0)[::-1]
    with scratch_file(tmp_path) as scratch:
        (pair,) = read_once(array_dataset([(image, LABELS)]), scratch).train
        first, again = pair.read(None), pair.read(None)
    xr.testing.assert_identical(again.image, first.image)
    np.testing.assert_array_equal(again.layers, first.layers, strict=True)


def test_a_colour_picture_with_a_coloured_mask_is_not_taken_for_a_volume():
    pairs = array_dataset([(np.dstack([IMAGE, IMAGE // 2, IMAGE]), np.dstack([LABELS * 9, LABELS, LABELS]))])
    (fault,) = gather_stats(pairs).faults
    assert "Give `axes`" in fault
    named = gather_stats(pairs, Reading(axes="YXC"))
    assert (named.kind, len(named.sizes), named.faults) == ((2, 3), LABELS.max(), [])


def test_volumes_with_other_voxels_are_resampled_to_the_typical_ones():
    image, truth = cells((12, 40, 40), 0, 5)

    def pair(repeats, seed):
        spacing = {"z": 2 / repeats, "y": 1, "x": 1}
        pixels = xr.DataArray(image.repeat(repeats, 0) + seed, dims=list("zyx"), attrs={"spacing": spacing})
        return pixels, truth.repeat(repeats, 0)

    data = gather_stats(array_dataset([pair(1, 0), pair(3, 1), pair(1, 2)]), val_fraction=0)
    assert data.spacing == (2, 1, 1)
    for example in data.examples(data.train):
        np.testing.assert_array_equal(example.layers[0], truth)
        assert np.ptp(example.image[0] - image) < 0.01
    assert data.whole_sizes.max() == pytest.approx(np.bincount(truth.ravel())[1:].max())
