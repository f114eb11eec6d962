"""Channels that were saved as files of their own, and wells in names."""

import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image

from embedseg_zoo import InputError
from embedseg_zoo.readers.finding.inputs import find_inputs
from embedseg_zoo.readers.finding.wells import well_in

GUIDS = ["0a1b2c3d-1111-4222-8333-00000000000" + digit for digit in "1234"]


def found(folder, names, stack="c"):
    for name in names:
        (folder / f"{name}.tif").touch()
    return find_inputs([folder], stack)


@pytest.mark.parametrize(
    ("pattern", "places", "channels", "first"),
    [
        ("01_POS{}_{}", "002 076", "D F R", "01_POS002"),
        ("AS_09125_{}f00{}", "D03", "d0 d1 d2", "AS_09125_D03f00"),
        ("AS_09125_{}f00{}", "D03 D04", "d0 d1 d2", "AS_09125_D03f00"),
        ("plate_{}_s1_{}", "C01 C02", "w1 w2 w10", "plate_C01_s1"),
        ("r01{}f01p01-{}sk1fk1fl1", "c01 c02", "ch1 ch2", "r01c01f01p01-sk1fk1fl1"),
        ("{}_{}", "ctrl drug", "Cy5 DAPI GFP", "ctrl"),
        ("{}_{}_001", "A B", "DAPI FITC", "A_001"),
        ("exp_{1}_{0}", "s1 s2", "w1DAPI w2FITC", "exp_s1"),
        ("{1}-cells{0}", "1 2", "C1 C2", "cells1"),
        ("P_{}_T0001F001L01A01Z01{}", "B03 B04", "C01 C02", "P_B03_T0001F001L01A01Z01"),
        ("{}(fld 1 wv {})", "B03", "DAPI FITC", "B03(fld 1 wv )"),
        ("{}_{}", "pos1 pos2", "405nm 488nm", "pos1"),
    ],
)
def test_usual_names_are_joined_and_otherwise_get_a_hint(pattern, places, channels, first, tmp_path, caplog):
    names = [pattern.format(place, channel) for place in places.split() for channel in channels.split()]
    inputs, faults = found(tmp_path, names)
    assert not faults and not caplog.text and inputs[0].stem == first
    assert [each.channel_names for each in inputs] == [tuple(channels.split())] * len(places.split())
    assert [path.stem for each in inputs for path in each.stacked] == names
    assert len(found(tmp_path, names, None)[0]) == len(names) and 'stack="c"' in caplog.text


def test_a_random_code_after_the_channel_is_no_part_of_the_name(tmp_path):
    names = [f"x_{well}_w{number}" for well in ("A01", "A02") for number in (1, 2)]
    inputs, _ = found(tmp_path, [name + guid for name, guid in zip(names, GUIDS, strict=True)])
    assert [(each.stem, each.channel_names) for each in inputs] == [("x_A01", ("w1", "w2")), ("x_A02", ("w1", "w2"))]


@pytest.mark.parametrize(
    "names", ["a b c", "frame_0 frame_1", "x_C01 x_C02 x_D01 x_D02", "ctrl_1 drug_1", "p1_w1 p2_w1"]
)
def test_other_series_of_names_get_no_hint(names, tmp_path, caplog):
    found(tmp_path, names.split(), None)
    assert not caplog.text


def test_an_unusual_name_is_joined_with_a_warning(tmp_path, caplog):
    inputs, _ = found(tmp_path, ["s1_lamin", "s1_myosin", "s2_lamin", "s2_myosin"])
    assert [each.stem for each in inputs] == ["s1", "s2"] and "Check that" in caplog.text


@pytest.mark.parametrize(
    ("names", "words", "joined"),
    [
        ("a_1_1 a_1_2 a_2_1 a_2_2", "could be a_1_1.tif + a_1_2.tif, or a_1_1.tif + a_2_1.tif", 0),
        ("a_ch1_w1 a_ch1_w2 a_ch2_w1 a_ch2_w2", "which part is the channel", 0),
        ("a_w1 a_w2 a_w3 b_w1 b_w3", "channels w1, w3, but other images have w1, w2, w3", 1),
        ("a_w1 a_w2 overview", "overview.tif: its name says no channel", 1),
        ("first second_one", "no files whose names differ only in the channel", 0),
    ],
)
def test_doubts_are_named(names, words, joined, tmp_path):
    inputs, (fault,) = found(tmp_path, names.split())
    assert words in fault.message and len(inputs) == joined


def test_channels_of_other_types_and_in_false_colours_keep_their_values(tmp_path):
    grey = np.arange(12, dtype=np.uint8).reshape(3, 4).repeat(3, 0).repeat(3, 1)
    Image.fromarray(np.dstack([0 * grey, grey // 2, grey])).save(tmp_path / "a_DAPI.png")
    tifffile.imwrite(tmp_path / "a_GFP.tif", grey * np.uint16(1000))
    (given,), _ = find_inputs(sorted(tmp_path.iterdir()), "c")
    image = given.series()[0].image(lazy=True)
    assert image.dims == ("c", "y", "x") and image.attrs["channel_names"] == ("DAPI", "GFP")
    np.testing.assert_array_equal(image[:, 2:, ::2], np.stack([grey, grey * np.uint16(1000)])[:, 2:, ::2])
    tifffile.imwrite(tmp_path / "a_GFP.tif", grey[1:])
    with pytest.raises(InputError, match="its other channel"):
        given.series()


@pytest.mark.parametrize(
    ("name", "well"),
    [
        ("AS_09125_050116030001_D03f00", "D3"),
        ("r02c11f01p01-ch1sk1", "B11"),
        ("WellH12_Point0001", "H12"),
        ("B - 03(fld 1 wv DAPI)", "B3"),
        ("P01_C07_s2", "C7"),
        ("x_B03_T0001F001L01A01Z01C01", "B3"),
        ("screen_a24_s1_w1", "A24"),
        ("A1_02_1", "A1"),
        *[(name, "") for name in ("01_POS002", "A549_H2B", "C1-cells", "E12.5 embryo", "B03_C04", "A25", "img_c01")],
    ],
)
def test_wells(name, well):
    assert well_in(name) == well


def test_the_channels_of_a_film_are_not_opened_again_for_each_frame(tmp_path, monkeypatch):
    film = np.arange(2 * 3 * 4 * 5, dtype=np.uint8).reshape(2, 3, 4, 5)
    for channel in range(2):
        tifffile.imwrite(tmp_path / f"a_ch{channel}.tif", film[channel], imagej=True, metadata={"axes": "TYX"})
    (given,), _ = find_inputs([tmp_path], "c")
    (series,) = pickle.loads(pickle.dumps(given.series()))
    monkeypatch.delattr("embedseg_zoo.readers.series.stacks.list_series")
    np.testing.assert_array_equal(series.image(lazy=True).isel(t=1), film[:, 1])
