"""Which channels a model gets, and the advice when that is the user's choice."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from embedseg_zoo import InputError, read_image
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.readers.metadata.channels import informative_channels, pick_channels
from imitations import noise


def coloured(plane, *channels):
    return np.stack([plane * (channel in channels) for channel in range(3)], -1).astype("u1")


@pytest.mark.parametrize("channel", range(3))
@pytest.mark.parametrize("name", ["a.png", "a.tif", "alpha.png", "a.jpg"])
def test_a_picture_with_one_colour_is_that_channel(name, channel, tmp_path, image):
    picture = Image.fromarray(coloured(image, channel))
    picture.convert("RGBA" if name == "alpha.png" else "RGB").save(
        tmp_path / name, quality=90 if "jpg" in name else None
    )
    whole = read_image(tmp_path / name)
    for wanted in (1, None):
        np.testing.assert_array_equal(pick_channels(whole, wanted, None), whole[..., [channel]])
    assert pick_channels(whole, 3, None).sizes["c"] == 3


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_advice_lists_the_colours_and_picks_no_empty_one(name, tmp_path, image):
    Image.fromarray(np.dstack([0 * image, image[::-1], image])).save(tmp_path / name, quality=95)
    with pytest.raises(InputError, match=r"\(0: red, empty; 1: green; 2: blue\).*channels=\[1\]\."):
        pick_channels(read_image(tmp_path / name), 1, None)


def test_names_are_listed_and_follow_the_choice(tmp_path):
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise(2, 8, 9), metadata=metadata)
    image = read_image(tmp_path / "a.ome.tif")
    for chosen in (None, [2]):
        with pytest.raises(InputError, match=r"\(0: DAPI; 1: GFP\)"):
            pick_channels(image, 1, chosen)
    assert pick_channels(as_image(image), None, [1, 0, 1]).attrs["channel_names"] == ("GFP", "DAPI", "GFP")
    assert image.attrs["channel_names"] == ("DAPI", "GFP")


@pytest.mark.parametrize("seed", range(12))
def test_one_pixel_anywhere_makes_a_channel_count(seed, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.metadata.channels._VALUES_AT_ONCE", 20)
    random = np.random.default_rng(seed)
    array = coloured(noise(3, 4, 5), *[[2], [0, 1, 2]][seed % 2])
    assert len(informative_channels(as_image(array, "ZYXC"))) == 1
    array[(*random.integers(0, array.shape[:3]), 1)] += 1
    assert informative_channels(as_image(array, "ZYXC")) == [0, 1, 2]
