"""Files of the kinds that users report, some of them from real microscopes. They are no part of the repository."""

import csv
import json

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from embedseg_zoo import read_image
from embedseg_zoo.readers.metadata.channels import pick_channels


@pytest.fixture(scope="module")
def files(real):
    folder = real.parent / "cases" / "files"
    if not folder.is_dir():
        pytest.skip("the cases are not in ../shared/cases")
    return folder


def czi_scenes(path):
    with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
        return [np.stack([file.read(plane={"Z": z}, scene=scene)[..., 0] for z in range(2)]) for scene in range(2)]


def lif_images(path):
    with pytest.importorskip("liffile").LifFile(path) as file:
        return [image.asarray() for image in file.images]


def tiff_series(path):
    with tifffile.TiffFile(path) as file:
        return [series.asarray() for series in file.series]


def imaris_volume(path):
    with h5py.File(path) as file:
        return [file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"][:]]


PLANE, VOLUME = ("YX", 128, 160), ("ZYX", 6, 128, 160)
# Each file's images, and the same images as the format's own library reads them.
RIGHT = {
    "two_scenes.czi": ([("ZYX", 2, 251, 251)] * 2, czi_scenes),
    "mosaic.lif": ([("TZCYX", 2, 3, 2, 64, 64)] * 4, lambda path: lif_images(path)[0].swapaxes(0, 1)),
    "xz_scans.lif": ([("ZX", 512, 512), ("TZX", 10, 128, 128), ("YZX", 38, 64, 128)], lif_images),
    "channels.nd2": ([("CYX", 4, 256, 256)], lambda path: [pytest.importorskip("nd2").imread(path)]),
    "stack.nd2": ([("ZYX", 11, 128, 128)], lambda path: [pytest.importorskip("nd2").imread(path)]),
    "micromanager_positions.ome.tif": ([("TYX", 10, 256, 256)] * 2, lambda path: tiff_series(path)[0].swapaxes(0, 1)),
    "two_positions.ome.tif": ([PLANE] * 2, tiff_series),
    "slide_with_label.ome.tif": ([PLANE], lambda path: tiff_series(path)[:1]),
    "scan.qptiff": ([("CYX", 2, 128, 160)], lambda path: tiff_series(path)[:1]),
    "plate.zarr": ([PLANE] * 2, lambda path: [zarr.open(path / f"A/{n}/0/0", mode="r")[:] for n in (1, 2)]),
    "xz.tif": ([("ZX", 128, 160)], tiff_series),
    "volume.ims": ([VOLUME], imaris_volume),
    "volume.nii.gz": ([VOLUME], lambda path: [pytest.importorskip("nibabel").load(path).get_fdata().T]),
    "volume.mrc": ([VOLUME], lambda path: [pytest.importorskip("mrcfile").read(path)]),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_image_is_the_librarys_own_array(name, files, cli, monkeypatch):
    forms, library = RIGHT[name]
    arrays = library(files / name)
    listed = json.loads(cli("inspect", files / name, "--json").out)["images"]
    assert [(image["axes"], *image["shape"]) for image in listed] == forms
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)
    for index, array in enumerate(arrays):
        image = read_image(files / name, series=index)
        np.testing.assert_array_equal(image[1:, ..., 5::3], array[1:, ..., 5::3])
        np.testing.assert_array_equal(image, array)


def test_metadata_of_real_files(files):
    channels = read_image(files / "channels.nd2").attrs
    assert channels["spacing"] == pytest.approx({"y": 0.3234, "x": 0.3234}, abs=1e-4)
    assert channels["channel_names"] == ("Mono", "DAPI", "FITC BP", "TRITC BP")
    assert read_image(files / "stack.nd2").attrs["spacing"]["z"] == 6
    assert read_image(files / "two_scenes.czi", series=1).attrs["spacing"]["z"] == pytest.approx(0.3)
    assert read_image(files / "micromanager_positions.ome.tif", series=1).attrs["frame_interval"] == 5
    with pytest.importorskip("liffile").LifFile(files / "mosaic.lif") as file:
        steps = {axis.lower(): abs(at[1] - at[0]) for axis, at in file.images[0].coords.items()}
    tile = read_image(files / "mosaic.lif", series=3).attrs
    assert tile["frame_interval"] == pytest.approx(steps.pop("t"))
    assert tile["spacing"] == pytest.approx({axis: step * 1e6 for axis, step in steps.items()})


def test_blue_only_is_one_channel(files):
    blue = np.asarray(Image.open(files / "blue_only.png"))[..., 2]
    np.testing.assert_array_equal(pick_channels(read_image(files / "blue_only.png"), 1, None).squeeze(), blue)


def test_a_batch_of_cases(files, cli, run2d, tmp_path):
    names = ["plate.zarr", "xz.tif", "blue_only.png", "z_slices", "slide_with_label.ome.tif", "volume.nii.gz"]
    cli("predict", run2d, *(files / name for name in names), "--out", tmp_path, "--also", "csv")
    cli("predict", run2d, files / "z_slices", "--stack", "z", "--out", tmp_path)
    cli("predict", run2d, files / "xz_scans.lif", "--series", "1", "--out", tmp_path)
    planes = ["plate_s0", "plate_s1", "xz", "blue_only", "slide_with_label.ome", "z000", "z001", "z002", "z003"]
    assert {path.stem: tifffile.imread(path).shape for path in tmp_path.glob("*.tif")} == {
        **dict.fromkeys(planes, (128, 160)),
        "volume": (6, 128, 160),
        "z_slices": (4, 128, 160),
        "xz_scans_s1": (10, 128, 128),
    }
    with (tmp_path / "plate_s1.csv").open() as file:
        assert {(row["series"], row["well"]) for row in csv.DictReader(file)} == {("1", "A2")}
