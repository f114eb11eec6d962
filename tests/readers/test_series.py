"""A file may hold several images, and no axis is ever taken for another or dropped."""

import json
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import imitations
from embedseg_zoo import InputError, read_image
from embedseg_zoo.readers.series.opening import list_series
from imitations import noise

TWO = noise(2, 3, 10, 12)  # two images of three frames


def ome_tiff(path, *named):
    with tifffile.TiffWriter(path, ome=True) as file:
        for name, array, metadata in named:
            file.write(array, photometric="minisblack", metadata={"Name": name, **metadata})


def hdf5_datasets(path):
    with h5py.File(path, "w") as file:
        for name, array in zip("ab", TWO, strict=True):
            file.create_dataset(name, data=array).attrs["axes"] = "tyx"


def bioformats2raw(path):
    zarr.create_group(path, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for number, array in enumerate(TWO):
        imitations.ome_zarr(path / str(number), array, "tyx")


TYX = {"axes": "TYX"}
SEVERAL = {
    **{f"{axis}.czi": lambda p, axis=axis: imitations.czi(p, TWO, f"{axis}TYX") for axis in "SVIRB"},
    "images.lif": lambda p: imitations.lif(p, ("a", TWO[0], "TYX"), ("b", TWO[1], "TYX")),
    "namesakes.lif": lambda p: imitations.lif(p, ("a", TWO[0], "TYX"), ("a", TWO[1], "TYX")),
    "tiles.lif": lambda p: imitations.lif(p, ("a", TWO.swapaxes(0, 1).copy(), "TMYX")),
    "rotations.lif": lambda p: imitations.lif(p, ("a", TWO, "ATYX")),
    "a_MMStack.tif": lambda p: imitations.micromanager(p, TWO.swapaxes(0, 1), [0, 1]),
    "positions.ome.tif": lambda p: ome_tiff(p, ("a", TWO[0], TYX), ("GFP label", TWO[1], TYX)),
    "slide.ome.tif": lambda p: ome_tiff(
        p, ("macro image", noise(5, 6), {}), ("a", TWO[0], TYX), ("b", TWO[1], TYX), ("x.vsi - label", noise(7, 6), {})
    ),
    "shaped.tif": lambda p: tifffile.imwrite(p, TWO, photometric="minisblack", metadata={"axes": "PTYX"}),
    "datasets.h5": hdf5_datasets,
    "axis.zarr": lambda p: zarr.create_array(p, data=TWO, dimension_names=["position", "time", "y", "x"]),
    "collection.zarr": bioformats2raw,
}


@pytest.mark.parametrize("name", SEVERAL)
def test_each_position_tile_or_view_is_a_series(name, tmp_path):
    SEVERAL[name](tmp_path / name)
    for index, array in enumerate(TWO):
        image = read_image(tmp_path / name, series=index)
        assert image.dims == ("t", "y", "x")
        np.testing.assert_array_equal(image, array)
    with pytest.raises(InputError, match=rf"{name}: holds 2 separate images.*series=0"):
        read_image(tmp_path / name)


@pytest.mark.parametrize("series", [2, -1, "0", 0.5])
def test_a_series_that_is_not_there(series, tmp_path):
    SEVERAL["images.lif"](tmp_path / "a.lif")
    with pytest.raises(InputError, match="holds series 0 to 1"):
        read_image(tmp_path / "a.lif", series=series)


def test_a_czi_has_only_the_series_and_slices_that_were_recorded(tmp_path):
    array = noise(2, 2, 3, 10, 12)
    imitations.czi(tmp_path / "a.czi", array, "SBZYX", keep=lambda at: at["S"] == at["B"] and at["Z"] <= 1 + at["S"])
    first, second = list_series(tmp_path / "a.czi")
    np.testing.assert_array_equal(first.image(), array[0, 0, :2])
    np.testing.assert_array_equal(second.image(), array[1, 1])
    assert second.entry.name == "scene 1, block 1"


@pytest.mark.parametrize("lazy", [False, True])
def test_wavelengths_are_channels(lazy, tmp_path):
    array = noise(3, 4, 2, 10, 12)
    imitations.lif(tmp_path / "a.lif", ("a", array[:, 0, 0].copy(), "λYX"), ("b", array, "ΛZCYX"))
    alone, with_detectors = (series.image(lazy=lazy) for series in list_series(tmp_path / "a.lif"))
    assert (alone.dims, with_detectors.dims) == (("c", "y", "x"), ("c", "z", "y", "x"))
    channels = array.swapaxes(1, 2).reshape(6, 4, 10, 12)
    np.testing.assert_array_equal(with_detectors[3:5, 1], channels[3:5, 1])
    np.testing.assert_array_equal(with_detectors, channels)


FOREIGN = {
    "phase.czi": lambda p, a: imitations.czi(p, a, "HYX"),
    "loop.lif": lambda p, a: imitations.lif(p, ("a", a, "LYX")),
    "lifetime.tif": lambda p, a: tifffile.imwrite(p, a, metadata={"axes": "HYX"}),
    "polarisation.zarr": lambda p, a: zarr.create_array(p, data=a, dimension_names=["polarisation", "y", "x"]),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_an_unknown_axis_is_named_and_only_the_user_may_rename_it(name, tmp_path):
    array = noise(5, 10, 12)
    FOREIGN[name](tmp_path / name, array)
    with pytest.raises(InputError, match=f"has the axis '{name.partition('.')[0]}'.*`axes`"):
        read_image(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name, axes="TYX"), array)


def test_an_xarrays_positions_are_not_slices(model3d):
    with pytest.raises(InputError, match="has the axis 'position'"):
        model3d.predict(xr.DataArray(noise(5, 10, 12), dims=["position", "y", "x"]))


XZ = {
    "a.tif": lambda p, a: tifffile.imwrite(p, a, metadata={"axes": "ZX"}),
    "a.lif": lambda p, a: imitations.lif(p, ("a", a, "ZX")),
    "rows.czi": lambda p, a: imitations.czi(p, a[:, None], "ZYX"),
}


@pytest.mark.parametrize("name", XZ)
def test_an_xz_scan_is_a_plane(name, tmp_path, cli, run2d, model, model3d, image, clean):
    XZ[name](tmp_path / name, image)
    scan = read_image(tmp_path / name)
    labels = model.predict(scan)
    assert scan.dims == labels.dims == ("z", "x")
    np.testing.assert_array_equal(labels, clean)
    with pytest.raises(InputError, match=r"axes ZX.*model is 3D"):
        model3d.predict(scan)
    cli("predict", run2d, tmp_path / name, "--out", tmp_path / "out", "--also", "csv,rois,overlay")
    (result,) = (tmp_path / "out").glob("*.tif")
    np.testing.assert_array_equal(read_image(result), clean)
    assert read_image(result).attrs["spacing"] == pytest.approx({} if name == "a.tif" else {"y": 2, "x": 0.25})
    assert result.with_suffix(".csv").read_text().startswith("id,centre_z,centre_x,area")


def test_a_line_scan_over_time_is_no_plane(tmp_path, model, image):
    imitations.lif(tmp_path / "a.lif", ("a", image, "TX"))
    with pytest.raises(InputError, match="axes TX, which span no plane"):
        model.predict(read_image(tmp_path / "a.lif"))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_inspect_lists_a_plate_and_names_the_well_that_is_missing(version, tmp_path, cli):
    imitations.plate(tmp_path / "p.zarr", {"A/1": TWO[0, :1], "B/7": TWO[1, :2]}, version)
    assert cli("inspect", tmp_path / "p.zarr").out.splitlines()[3].split()[:4] == ["2", "B/7/1", "B7", "YX"]
    np.testing.assert_array_equal(read_image(tmp_path / "p.zarr/B/7", series=1), TWO[1, 1])
    shutil.rmtree(tmp_path / "p.zarr/A/1")
    shown = cli("inspect", tmp_path / "p.zarr", "--json", code=2)
    missing, _, last = json.loads(shown.out)["images"]
    assert "lists A/1, but does not hold it" in missing["fault"] and missing["fault"] in shown.err
    expected = {"index": 2, "name": "B/7/1", "axes": "YX", "shape": [10, 12], "pixel_size": {"y": 0.5, "x": 0.25}}
    assert {key: last[key] for key in expected} == expected


def test_an_ome_tiff_gives_each_image_its_own_pixel_size_and_well(tmp_path):
    ome_tiff(tmp_path / "a.tif", *((f"field {n}", TWO[n, 0], {"PhysicalSizeX": n + 1}) for n in range(2)))
    well = '<Plate><Well Row="26" Column="6"><WellSample><ImageRef ID="Image:1"/></WellSample></Well></Plate>'
    tifffile.tiffcomment(
        tmp_path / "a.tif", tifffile.tiffcomment(tmp_path / "a.tif").replace("</OME>", well + "</OME>")
    )
    found = [(series.stored.spacing, series.stored.well) for series in list_series(tmp_path / "a.tif")]
    assert found == [({"x": 1}, ""), ({"x": 2}, "AA7")]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("part", [slice(None), slice(1, 2)])
def test_an_ome_tiff_may_keep_a_series_in_another_file(compression, part, tmp_path, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)
    pixels = 'DimensionOrder="XYCZT" Type="uint16" SizeX="12" SizeY="10" SizeC="1" SizeZ="1" SizeT="3"'
    images = "".join(
        f'<Image ID="Image:{n}"><Pixels ID="Pixels:{n}" {pixels}><Channel ID="Channel:{n}"/><TiffData PlaneCount="3">'
        f'<UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData></Pixels></Image>'
        for n in range(2)
    )
    for n, array in enumerate(TWO):
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{n}">{images}</OME>'
        tifffile.imwrite(
            tmp_path / f"{n}.ome.tif",
            array,
            description=xml,
            metadata=None,
            photometric="minisblack",
            compression=compression,
        )
    for index, array in enumerate(TWO):
        np.testing.assert_array_equal(read_image(tmp_path / "1.ome.tif", series=index)[part], array[part])


def test_too_many_series_are_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(400_000, 400_000, 2, 2), dtype="u1", dimension_names=list("pvyx"))
    with pytest.raises(InputError, match="limit"):
        read_image(tmp_path / "a.zarr", series=0)


def test_training_names_a_file_with_several_images(data, cli):
    ome_tiff(data / "images/cells_00.tif", ("a", noise(64, 64), {}), ("b", noise(64, 64), {}))
    assert "cells_00.tif: holds 2 separate images" in cli("inspect", data, code=2).err


def test_training_takes_xz_scans_as_planes(data, cli):
    before = json.loads(cli("inspect", data, "--json").out)
    for path in (data / "images").iterdir():
        tifffile.imwrite(path, tifffile.imread(path), metadata={"axes": "ZX"})
    assert json.loads(cli("inspect", data, "--json").out)["train"] == before["train"]
