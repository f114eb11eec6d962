import numpy as np
import pytest

pytest.importorskip("napari", reason="napari is not installed; the extra test-napari brings it")

from embedseg_zoo import InputError
from embedseg_zoo.gui import regions

RECTANGLE = np.array([(2, 0.6, 0.6), (2, 0.6, 4.4), (2, 3.4, 4.4), (2, 3.4, 0.6)])


@pytest.fixture
def stack():
    from napari.layers import Image

    from embedseg_zoo.gui.images import LayerImage

    return LayerImage.of([Image(np.zeros((5, 6, 7)), name="stack")], "ZYX")


@pytest.mark.parametrize(("volumes", "slices", "name"), [(False, slice(2, 3), "stack_z2"), (True, slice(5), "stack")])
def test_a_rectangle_covers_its_slice_or_the_whole_volume(stack, volumes, slices, name):
    expected = np.zeros((5, 6, 7), bool)
    expected[slices, 1:4, 1:5] = True
    checked = regions.checked_pixels([RECTANGLE], stack, volumes)
    assert np.array_equal(checked, expected)
    assert [item.name for item in regions.items(stack, np.zeros(checked.shape, "u1"), checked, volumes)] == [name]


def test_a_rectangle_from_the_side_is_refused(stack):
    with pytest.raises(InputError, match="from the side"):
        regions.checked_pixels([RECTANGLE[:, [1, 0, 2]]], stack, volumes=False)


def test_an_object_that_reaches_out_of_the_region_is_unlabelled():
    labels = np.array([0, 1, 1, 0, 2, 2, 0, 3], "u1")
    assert regions.only_checked(labels, np.arange(8) < 5).tolist() == [0, 1, 1, 0, -1, -1, -1, -1]


def test_a_whole_object_never_touches_the_unlabelled_part():
    labels = np.array([1, 1, 2, 2, 2, 0])
    assert regions.only_checked(labels, np.arange(6) < 4).tolist() == [1, 1, 0, -1, -1, -1]


def test_a_number_that_was_used_twice_is_found():
    assert regions.scattered_ids(np.array([[1, 1, 0, 2, -1, 2, 3, 0, -1]])) == [2]


def test_a_checked_region_has_background_where_it_was_unlabelled():
    labels = np.array([-1, -1, 4, -1, -1, -1])
    assert regions.only_checked(labels, np.arange(6) < 5).tolist() == [0, 0, 4, 0, 0, -1]


@pytest.mark.parametrize("marked", [False, True])
def test_slices_that_nobody_labelled_stay_unlabelled(stack, marked):
    labels = np.full((5, 6, 7), -1)
    labels[2], labels[2, 2:4, 2:4] = 0, 1
    (item,) = regions.items(stack, labels, np.ones(labels.shape, bool) if marked else None, volumes=True)
    assert np.array_equal(item.mask, labels)
