"""Any ordinary way to save an image gives the clean file's result, or a message that names the cause."""

import io
import itertools
import json
import struct
import zlib

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image

import imitations
from embedseg_zoo import InputError, read_image
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.readers.metadata.axes import frames, pixels, with_axes
from imitations import hdf5
from support import agreement


def rgb(a, alpha=()):
    return np.stack([a, a, a, *(np.full_like(a, value) for value in alpha)], -1)


def palette_png(path, array, colours):
    picture = Image.fromarray(array).convert("P")
    picture.putpalette(np.asarray(colours, "u1").tobytes())
    picture.save(path)


FIRE = np.random.default_rng(0).integers(0, 256, (256, 3))
SHUFFLE = np.random.default_rng(0).permutation(256).astype("u1")
tif = tifffile.imwrite
FORMS = {
    "imagej.tif": lambda p, a: tif(p, a, imagej=True),
    "a.ome.tif": lambda p, a: tif(p, a[None, None, None], ome=True, metadata={"axes": "TZCYX"}),
    "big.tif": lambda p, a: tif(p, a, bigtiff=True),
    "lzw.tiff": lambda p, a: tif(p, a, compression="lzw"),
    "tiled.tif": lambda p, a: tif(p, a, compression="zstd", tile=(32, 32)),
    "motorola.tif": lambda p, a: tif(p, a.astype("u2") * 256, byteorder=">"),
    "palette.tif": lambda p, a: tif(p, a, colormap=(FIRE.T * 256).astype("u2")),
    "rgb.tif": lambda p, a: tif(p, rgb(a)),
    "planar.tif": lambda p, a: tif(p, np.stack([a] * 3), photometric="rgb", planarconfig="separate"),
    "rgba.tif": lambda p, a: tif(p, rgb(a, [255])),
    "singletons.tif": lambda p, a: tif(p, a[None, :, :, None]),
    "signed.tif": lambda p, a: tif(p, a.astype("i2") - 1000),
    "tiny.tif": lambda p, a: tif(p, a.astype("f4") * 2.0**-60),
    "offset.tif": lambda p, a: tif(p, a + 2.0**40),
    "half.tif": lambda p, a: tif(p, a.astype("f2")),
    "Größe 1.5 µm é.TIF": lambda p, a: tif(p, a),
    "grey.PNG": lambda p, a: Image.fromarray(a).save(p),
    "deep.png": lambda p, a: Image.fromarray(a.astype("u2") + 3000).save(p),
    "deep-rgb.png": lambda p, a: p.write_bytes(imagecodecs.png_encode(rgb(a.astype("u2")))),
    "rgba.png": lambda p, a: Image.fromarray(rgb(a, [255])).save(p),
    "grey-alpha.png": lambda p, a: Image.fromarray(a).convert("LA").save(p),
    "palette.png": lambda p, a: palette_png(p, a, FIRE),
    "inverted-palette.png": lambda p, a: palette_png(p, a, rgb(255 - np.arange(256))),
    "optimised.png": lambda p, a: palette_png(p, SHUFFLE[a], rgb(np.argsort(SHUFFLE))),
    "array.npy": lambda p, a: np.save(p, np.asfortranarray(a[None].astype(">i8"))),
    "plain.h5": hdf5,
    "named.hdf5": lambda p, a: hdf5(p, a.T, axes="xy"),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_way_of_saving_changes_nothing(name, tmp_path, cli, run2d, image, clean):
    FORMS[name](tmp_path / name, image)
    cli("predict", run2d, tmp_path / name, "--out", tmp_path / "out")
    assert agreement(clean, tmp_path / "out" / f"{name.rpartition('.')[0]}.tif", 0.98) == 1


def test_jpeg_and_a_few_nans_keep_the_objects(tmp_path, model, image, clean):
    Image.fromarray(rgb(image)).save(tmp_path / "a.jpg", quality=98)
    assert agreement(clean, model.predict(read_image(tmp_path / "a.jpg")), 0.8) == 1
    holed = image.astype("f4")
    holed[::17, ::19], holed[5, 5] = np.nan, np.inf
    assert agreement(clean, model.predict(holed), 0.8) == 1


FIJI = {
    "image_3D_calibrated": ({"z": 7, "y": 207, "x": 207}, [0.52, 0.13, 0.13]),
    "xy_8bit__mitocheck_incenp_t1_labels": ({"y": 364, "x": 260}, [0.1] * 2),
    "xy_8bit__nup_bgsubtracted": ({"y": 512, "x": 512}, [0.2636] * 2),
    "xyc_16bit__cell_dna_mts_actin": ({"c": 3, "y": 350, "x": 350}, [0.1325] * 2),
    "xyc_16bit__hela-cells": ({"y": 512, "x": 672, "c": 3}, [0.0515] * 2),
    "xyt_8bit__em_fly_eye": ({"t": 2, "y": 322, "x": 400}, []),
    "xyzc_16bit__spots": ({"z": 17, "c": 2, "y": 88, "x": 89}, [0.4, 0.0941, 0.0941]),
    "xyzc_8bit_spheres": ({"z": 25, "c": 2, "y": 50, "x": 50}, [2, 1, 1]),
}


@pytest.mark.parametrize("name", FIJI)
def test_files_from_fiji(name, real):
    found = read_image(real / "fiji" / f"{name}.tif")
    assert list(found.sizes.items()) == list(FIJI[name][0].items())
    assert list(found.attrs["spacing"].values()) == pytest.approx(FIJI[name][1], rel=1e-3)
    np.testing.assert_array_equal(found, tifffile.imread(real / "fiji" / f"{name}.tif"))
    if "labels" in name:
        assert len(np.unique(found)) - 1 == 7


CALIBRATED = {
    "a.lsm": imitations.lsm,
    "a.czi": imitations.czi,
    "a.lif": lambda p, a: imitations.lif(p, ("image", a, "YX")),
    "a.ome.tif": lambda p, a: tif(
        p, a, metadata={"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    ),
    "imagej.tif": lambda p, a: tif(p, a, imagej=True, resolution=(4000, 2000), metadata={"unit": "mm"}),
    "plain.tif": lambda p, a: tif(p, a, resolution=(40000, 20000), resolutionunit="CENTIMETER"),
    "a.h5": lambda p, a: hdf5(
        p, a, element_size_um=[9, 0.5, 0.25], axistags=json.dumps({"axes": [{"key": k} for k in "yx"]})
    ),
}


@pytest.mark.parametrize("name", CALIBRATED)
def test_pixel_sizes(name, tmp_path, image):
    CALIBRATED[name](tmp_path / name, image)
    found = read_image(tmp_path / name)
    assert found.dims == ("y", "x")
    assert found.attrs["spacing"] == pytest.approx({"y": 0.5, "x": 0.25})
    np.testing.assert_array_equal(found, image)


@pytest.mark.parametrize("seed", range(40))
def test_any_axis_order_gives_the_same_frames(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", [0, 2**24][seed // 4 % 2])
    whole = random.integers(0, 999, (*random.integers(1, 5, 3), *random.integers(2, 9, 2)), np.uint16)
    order = random.permutation(5)
    axes, array = "".join("tzcyx"[i] for i in order), whole.transpose(order)
    path = tmp_path / ["a.npy", "a.h5", "a.zarr", "a.tif"][seed % 4]
    if seed % 4 == 0:
        np.save(path, array)
    elif seed % 4 == 1:
        hdf5(path, array, axes=axes)
    elif seed % 4 == 2:
        zarr.create_array(path, data=array, dimension_names=list(axes))
    else:
        outer = [i for i in order if i < 3]
        tif(
            path,
            whole.transpose(*outer, 3, 4),
            photometric="minisblack",
            metadata={"axes": "".join("TZC"[i] for i in outer) + "YX"},
        )
    fitted = with_axes(read_image(path, axes=axes.upper() if seed % 4 == 0 else None), 2, whole.shape[2], None)
    np.testing.assert_array_equal(
        [pixels(frame) for _, frame in frames(fitted, 2)], whole.reshape(-1, *whole.shape[2:])
    )


@pytest.mark.parametrize("order", list(itertools.permutations("ZYX")))
def test_xarray_in_xarray_out(order, model3d):
    volume = cells((16, 24, 32), 9, 6)[0]
    named = xr.DataArray(volume, dims=list("ZYX"), coords={"X": np.arange(32) * 2}).transpose(*order)
    labels = model3d.predict(named)
    assert (labels.dims, labels.X[-1]) == (order, 62)
    np.testing.assert_array_equal(labels.transpose(*"ZYX"), model3d.predict(volume))


def test_unnamed_axes_are_asked_for(tmp_path, cli, run2d, image, clean):
    tif(tmp_path / "stack.tif", np.stack([image, image[::-1]]))
    arguments = ["predict", run2d, tmp_path / "stack.tif", "--out", tmp_path / "out"]
    message = cli(*arguments, code=2).err
    assert "stack.tif" in message and "--axes" in message
    for wrong in ("YX", "QYX", "YYX"):
        assert wrong in cli(*arguments, "--axes", wrong, code=2).err
    cli(*arguments, "--axes", "CYX", "--channels", "0")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "stack.tif"), clean)


@pytest.mark.parametrize("axis", "TZ")
def test_series_go_plane_by_plane(axis, tmp_path, cli, run2d, image, clean):
    tif(tmp_path / "a.tif", np.stack([image, image // 2 * 2]), imagej=True, metadata={"axes": f"{axis}YX"})
    assert "plane by plane" in cli("predict", run2d, tmp_path / "a.tif", "--out", tmp_path / "out").err
    labels = read_image(tmp_path / "out" / "a.tif")
    assert labels.dims == (axis.lower(), "y", "x")
    np.testing.assert_array_equal(labels[0], clean)
    assert agreement(clean, labels[1]) == 1
    assert labels.values[1][labels.values[1] > 0].min() == clean.max() + 1


@pytest.mark.parametrize("depth", [1, 3, 7])
def test_thin_volumes(depth, tmp_path, cli, run3d, model3d):
    volume = cells((16, 40, 40), 9, 6)[0][5 : 5 + depth]
    tif(tmp_path / "a.tif", volume, **({"photometric": "rgb", "planarconfig": "separate"} if depth == 3 else {}))
    cli("predict", run3d, tmp_path / "a.tif", "--out", tmp_path / "out")
    labels = model3d.predict(volume)
    assert labels.shape == volume.shape
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "a.tif").reshape(volume.shape), labels)
    assert depth < 7 or labels.max() > 1


def test_a_plane_does_not_fit_a_3d_model(model3d, image):
    with pytest.raises(InputError, match="model is 3D"):
        model3d.predict(image)


def test_a_wrong_channel_count_suggests_channels(tmp_path, cli, run2d, image, clean):
    tif(tmp_path / "two.tif", np.stack([image[::-1], image]), imagej=True, metadata={"axes": "CYX"})
    arguments = ["predict", run2d, tmp_path / "two.tif", "--out", tmp_path / "out"]
    for extra in ([], ["--channels", "2"], ["--channels", "0,1"]):
        message = cli(*arguments, *extra, code=2).err
        assert "two.tif" in message and "--channels" in message
    cli(*arguments, "--channels", "1")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "two.tif"), clean)


@pytest.mark.parametrize("name", [*FORMS, *CALIBRATED])
def test_a_damaged_file_is_named(name, tmp_path, image):
    path = tmp_path / name
    (FORMS | CALIBRATED)[name](path, image)
    whole = path.read_bytes()
    for broken in (b"", b"not an image", whole[:40], whole[: len(whole) // 2]):
        path.write_bytes(broken)
        with pytest.raises(InputError, match=name):
            read_image(path).load()


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {"metadata": None, "compression": "zlib"}, {}])
def test_part_of_a_stack_does_not_pass_for_all_of_it(options, tmp_path, image):
    tif(tmp_path / "a.tif", np.stack([image] * 9), **options)
    whole = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif").write_bytes(whole[: len(whole) * 2 // 3])
    with pytest.raises(InputError, match=r"a\.tif"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize("side", [100_000, 2**31 - 1])
def test_a_header_that_claims_too_much_is_refused(side, tmp_path, image):
    tif(tmp_path / "a.tif", image, compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(side)
    png = bytearray(imagecodecs.png_encode(image))
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", (side, side), "u1", chunks=(64, 64))
    zarr.create_array(tmp_path / "a.zarr", shape=(side, side, side), chunks=(8, 8, 8), dtype="u1")
    for name in ("a.tif", "a.png", "a.h5", "a.zarr"):
        with pytest.raises(InputError, match=f"{name}.*limit"):
            read_image(tmp_path / name)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "u1", "fortran_order": False, "shape": (side, side)})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with pytest.raises(InputError, match=r"a\.npy"):
        read_image(tmp_path / "a.npy")


@pytest.mark.parametrize("array", [np.zeros(5), np.zeros((0, 5)), np.zeros((5, 5), complex), np.array([[{}, {}]] * 2)])
def test_arrays_that_are_no_images(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=r"a\.npy"):
        read_image(tmp_path / "a.npy")
