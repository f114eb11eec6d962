"""Imitations of each vendor's format give their pixels, axes and metadata, a region at a time."""

import pickle
import subprocess
import sys

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile

import imitations
from embedseg_zoo import InputError, read_image
from imitations import INTERVAL, SPACING, noise

DYES = ("dye 0", "dye 1")
TCZYX = noise(3, 2, 4, 20, 22)
TZCYX = np.ascontiguousarray(TCZYX.swapaxes(1, 2))
OME = {"axes": "TCZYX", "TimeIncrement": 0.5, "TimeIncrementUnit": "min", "Channel": {"Name": list(DYES)}}
OME |= {f"PhysicalSize{axis.upper()}": size for axis, size in SPACING.items()}
HYPERSTACK = {"axes": "TZCYX", "unit": "um", "spacing": 2, "finterval": 30000, "tunit": "ms", "Labels": list(DYES) * 12}
IMAGEJ = {"imagej": True, "metadata": HYPERSTACK}
OMERO = {"channels": [{"label": name} for name in DYES]}
# Each file's axes, pixels and channel names, and how it is written.
FILES = {
    "a.czi": ("tzcyx", TZCYX, DYES, lambda p, a: imitations.czi(p, a, "TZCYX", dict(enumerate(DYES)))),
    "a.lif": ("tczyx", TCZYX, ("LUT0", "LUT1"), lambda p, a: imitations.lif(p, ("image", a, "TCZYX"))),
    "a.ims": ("tczyx", TCZYX, DYES, lambda p, a: imitations.imaris(p, a, compression="gzip")),
    "a.nii": ("tzyx", TCZYX[:, 0], (), imitations.nifti),
    "a.NII.GZ": ("zyx", TCZYX[0, 0], (), imitations.nifti),
    "a.mrc": ("zyx", TCZYX[0, 0], (), imitations.mrc),
    "a.qptiff": ("cyx", TCZYX[0, :, 0], DYES, imitations.qptiff),
    "qptiff.unheard-of": ("cyx", TCZYX[0, :, 0], DYES, imitations.qptiff),
    "a.ome.tif": ("tczyx", TCZYX, DYES, lambda p, a: tifffile.imwrite(p, a, metadata=OME, compression="zlib")),
    "a.tif": ("tzcyx", TZCYX, DYES, lambda p, a: tifffile.imwrite(p, a, resolution=(4, 2), **IMAGEJ)),
    "a.zarr": ("tczyx", TCZYX, DYES, lambda p, a: imitations.ome_zarr(p, a, "tczyx", omero=OMERO)),
}  # fmt: skip


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)


@pytest.mark.parametrize("name", FILES)
def test_pixels_and_metadata(name, tmp_path, lazily):
    axes, array, channel_names, write = FILES[name]
    write(tmp_path / name, array)
    image = pickle.loads(pickle.dumps(read_image(tmp_path / name)))  # as it reaches a Dask worker
    assert (image.dims, image.dtype, image.attrs["channel_names"]) == (tuple(axes), array.dtype, channel_names)
    assert image.attrs["spacing"] == pytest.approx({axis: SPACING[axis] for axis in axes if axis in SPACING})
    if name != "a.czi":  # its writer stores no interval
        assert image.attrs["frame_interval"] == (INTERVAL if "t" in axes else None)
    random = np.random.default_rng(0)
    for _ in range(6):
        sides = [[int(at), slice(at, None), slice(at // 2, at + 1, 2)] for at in random.integers(0, array.shape)]
        key = tuple(side[random.integers(3)] for side in sides)
        np.testing.assert_array_equal(image[key], array[key])
    np.testing.assert_array_equal(image, array)


@pytest.mark.parametrize("name", ["a.czi", "a.lif", "a.ims", "a.nii", "a.mrc"])
def test_a_file_beyond_the_limit_is_read_plane_by_plane(name, tmp_path, lazily, monkeypatch):
    _, array, _, write = FILES[name]
    write(tmp_path / name, array)
    monkeypatch.setattr("embedseg_zoo.readers.arrays.limits.MAX_BYTES_AT_ONCE", 3000)
    image, last = read_image(tmp_path / name), (-1,) * (array.ndim - 2)
    np.testing.assert_array_equal(image[last], array[last])
    with pytest.raises(InputError, match="limit"):
        image.load()


@pytest.mark.parametrize("name", [name for name in FILES if name != "a.zarr"])
def test_a_file_that_was_cut_short_is_named(name, tmp_path):
    _, array, _, write = FILES[name]
    write(tmp_path / name, array)
    whole = (tmp_path / name).read_bytes()
    for broken in (b"", b"not an image", whole[:40], whole[: len(whole) // 2]):
        (tmp_path / name).write_bytes(broken)
        with pytest.raises(InputError, match=name):
            read_image(tmp_path / name).load()


@pytest.mark.parametrize("side", [30_000, 2**31 - 1])
def test_a_header_that_claims_too_much_is_refused(side, tmp_path):
    volume = TCZYX[0, 0]
    imitations.mrc(tmp_path / "a.mrc", volume)
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        file.header.nx = file.header.ny = side
    header = nibabel.Nifti2Header()
    header.set_data_shape((side, side, 2))
    for name in ("a.nii", "a.nii.gz"):
        with nibabel.openers.Opener(tmp_path / name, "wb") as file:
            header.write_to(file)
    imitations.imaris(tmp_path / "a.ims", volume[None, None])
    with h5py.File(tmp_path / "a.ims", "r+") as file:
        channel = file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"]
        del channel["Data"]
        channel.create_dataset("Data", (99, side, side), "u1", chunks=(1, 64, 64))
    for name in ("a.mrc", "a.nii", "a.nii.gz", "a.ims"):
        with pytest.raises(InputError, match=f"{name}.*(limit|ends before)"):
            read_image(tmp_path / name)


def test_nd2_is_read_frame_by_frame(tmp_path, lazily, monkeypatch):
    array = noise(3, 2, 4, 2, 5, 6)
    file = imitations.nd2(tmp_path / "a.nd2", array, "TPZCYX", monkeypatch)
    image = read_image(tmp_path / "a.nd2", series=1)
    np.testing.assert_array_equal(image[2, 3], array[2, 1, 3])
    assert file.read_frame.call_count == 1
    np.testing.assert_array_equal(image, array[:, 1])
    assert [image.attrs[key] for key in ("spacing", "frame_interval", "channel_names")] == [SPACING, INTERVAL, DYES]


def test_colour_stored_with_blue_first_is_rgb(tmp_path):
    padded = noise(6, 8, 3, dtype="u1")
    bgr = padded[:, :7]
    imitations.lif(tmp_path / "a.lif", ("image", bgr, "YXS"))
    imitations.czi(tmp_path / "a.czi", bgr, "YXA")
    for name in ("a.lif", "a.czi"):
        image = read_image(tmp_path / name)
        assert (image.dims, image.attrs["colour"]) == (("y", "x", "c"), True)
        np.testing.assert_array_equal(image, bgr[..., ::-1])


def test_a_czi_mosaic_is_joined_and_read_in_bands(tmp_path, lazily, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.formats.czi._PIXELS_PER_BAND", 200)
    whole = noise(40, 30)
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        for top in (0, 20):
            file.write(whole[top : top + 20, :, None], location=(-9, top - 5), compression_options="zstd0:")
    image = read_image(tmp_path / "a.czi")
    for step in (1, 3, 17):
        np.testing.assert_array_equal(image[1::step, 2::step], whole[1::step, 2::step])


def test_an_aperio_slide_is_its_finest_level(tmp_path):
    slide = noise(64, 96, 3, dtype="u1")
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        for pixels, text, options in [
            (slide, "96x64|AppMag = 20|MPP = 0.499", {"tile": (16, 16)}),
            (slide[::8, ::8], "96x64 -> 12x8", {}),
            (slide[::2, ::2], "96x64 -> 48x32", {"tile": (16, 16)}),
            (slide[:9, :9], "label 9x9", {"subfiletype": 1}),
            (slide[:9, :30], "macro 30x9", {"subfiletype": 9}),
        ]:
            file.write(pixels, description=f"Aperio Image Library\n{text}", metadata=None, **options)
    image = read_image(tmp_path / "a.svs")
    np.testing.assert_array_equal(image, slide)
    assert image.attrs["spacing"] == {"y": 0.499, "x": 0.499}


def test_imaris_with_lz4(tmp_path):
    imitations.imaris(tmp_path / "a.ims", TCZYX, **pytest.importorskip("hdf5plugin").LZ4())
    np.testing.assert_array_equal(read_image(tmp_path / "a.ims"), TCZYX)


def test_nifti_values_are_scaled_and_an_unknown_unit_is_no_pixel_size(tmp_path):
    image = nibabel.Nifti1Image(TCZYX[0, 0].T, np.eye(4))
    image.header.set_slope_inter(0.5, 10)
    nibabel.save(image, tmp_path / "a.nii")
    found = read_image(tmp_path / "a.nii")
    np.testing.assert_array_equal(found, TCZYX[0, 0] * 0.5 + 10)
    assert found.attrs["spacing"] == {}


def test_mrc_headers_say_what_the_axes_and_bytes_are(tmp_path):
    array = noise(4, 5, 6, dtype="u1")
    imitations.mrc(tmp_path / "a.mrc", array.view("i1"))
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        file.header.mapr, file.header.maps = 3, 2
    assert read_image(tmp_path / "a.mrc").dims == ("y", "z", "x")
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        file.set_image_stack()
    with (tmp_path / "a.mrc").open("r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    image = read_image(tmp_path / "a.mrc")
    assert image.dims == ("?0", "y", "x")
    np.testing.assert_array_equal(image, array)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").touch()
    with pytest.raises(InputError, match=r"a\.nd2.*\[microscopes\]"):
        read_image(tmp_path / "a.nd2")


def test_czi_on_a_python_without_its_wheel(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibCZIrw", None)
    monkeypatch.setattr("embedseg_zoo.readers.formats.czi._FIRST_PYTHON_WITHOUT_WHEEL", sys.version_info[:2])
    (tmp_path / "a.czi").touch()
    with pytest.raises(InputError, match=r"a\.czi.*up to 3\.13.*OME-TIFF"):
        read_image(tmp_path / "a.czi")


@pytest.mark.slow
def test_a_formats_library_is_imported_only_for_its_files(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", TCZYX[0, 0, 0])
    code = "import sys; from embedseg_zoo import read_image; read_image(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.tif"], text=True).split()
    assert "tifffile" in loaded
    assert not {"nibabel", "mrcfile", "nd2", "liffile", "pylibCZIrw", "h5py", "zarr", "PIL"} & set(loaded)
