"""Large files are read as they are indexed, and are parsed once however often that is."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import imitations
from embedseg_zoo import InputError, read_image, series_names
from embedseg_zoo.readers.arrays.lazy import lazy_variable
from embedseg_zoo.readers.arrays.stored import Stored, region_shape
from embedseg_zoo.readers.series import recent
from imitations import noise

MOVIE = noise(12, 9, 10)


@pytest.fixture(autouse=True)
def lazily(monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)


def aged(path):
    """As if it was written a while ago."""
    for file in [path, *path.rglob("*")]:
        os.utime(file, (1e9, 1e9))
    return path


def movie(path, frames=MOVIE):
    tifffile.imwrite(path, frames, compression="zlib", metadata={"axes": "TYX"})
    return path


def many_series(path, planes=MOVIE):
    with tifffile.TiffWriter(path) as writer:
        for plane in planes:
            writer.write(plane, compression="zlib")
    return path


def test_lazy_indexing_gives_what_numpy_does():
    read = mock.Mock(side_effect=MOVIE.__getitem__)
    lazy = lazy_variable("a", Stored(MOVIE.shape, MOVIE.dtype, tuple("tyx"), read))
    assert lazy[2:][::3, 4:][1].values.tolist() == MOVIE[5, 4:].tolist()
    assert [region_shape(call.args[0]) for call in read.call_args_list] == [(1, 5, 10)]

    random = np.random.default_rng(0)
    plain = xr.Variable(lazy.dims, MOVIE)
    for _ in range(200):
        key = []
        for length in MOVIE.shape:
            start, stop = random.integers(-length, length, 2).tolist()
            step = int(random.choice([1, 2, 5]))
            choices = [start, slice(start, stop, step), slice(None, None, -step), random.integers(-length, length, 3)]
            key.append(choices[random.integers(4)])
        np.testing.assert_array_equal(lazy[tuple(key)], plain[tuple(key)], strict=True)
    np.testing.assert_array_equal(lazy.T[::-1, 2], plain.T[::-1, 2], strict=True)
    assert isinstance(lazy.compute().data, np.ndarray)


def test_a_compressed_tiff_is_parsed_once_and_is_not_left_open(tmp_path):
    path = movie(tmp_path / "a.tif")
    opened = []
    original = tifffile.TiffFile
    with mock.patch("tifffile.TiffFile", lambda path: opened.append(original(path)) or opened[-1]):
        image = pickle.loads(pickle.dumps(read_image(path)))
        with ThreadPoolExecutor(3) as pool:
            np.testing.assert_array_equal(list(pool.map(np.asarray, image)), MOVIE)
    assert [tiff.filehandle.closed for tiff in opened] == [True]


def test_a_czi_is_parsed_once(tmp_path):
    imitations.czi(tmp_path / "a.czi", MOVIE, "TYX")
    library = pytest.importorskip("pylibCZIrw.czi")
    with mock.patch.object(library, "CziReader", wraps=library.CziReader) as parse:
        np.testing.assert_array_equal([frame.values for frame in read_image(tmp_path / "a.czi")], MOVIE)
    assert parse.call_count == 1


def test_a_real_nd2_is_parsed_once():
    path = Path(__file__).resolve().parents[3] / "shared/cases/files/stack.nd2"
    if not path.exists():
        pytest.skip("the cases are not in ../shared/cases")
    library = pytest.importorskip("nd2")
    expected = library.imread(path)
    with mock.patch.object(library, "ND2File", wraps=library.ND2File) as parse:
        np.testing.assert_array_equal([plane.values for plane in read_image(path)], expected)
    assert parse.call_count == 1


def test_reading_each_series_lists_them_once(tmp_path):
    path = aged(many_series(tmp_path / "a.tif"))
    with mock.patch.object(recent, "list_series", wraps=recent.list_series) as listing:
        planes = [read_image(path, series=index).values for index in range(len(series_names(path)))]
    np.testing.assert_array_equal(planes, MOVIE)
    assert listing.call_count == 1


def test_pyramids_are_searched_for_only_if_a_series_is_reduced(tmp_path):
    with tifffile.TiffWriter(tmp_path / "b.tif") as writer:
        writer.write(MOVIE[0, :8])
        writer.write(MOVIE[0, :8:2, ::2], subfiletype=1)
    with mock.patch("tifffile.tifffile.pyramidize_series", wraps=tifffile.tifffile.pyramidize_series) as search:
        assert (len(series_names(many_series(tmp_path / "a.tif"))), search.call_count) == (12, 0)
        assert (len(series_names(tmp_path / "b.tif")), search.call_count) == (1, 1)
        assert tifffile.tifffile.pyramidize_series is search


def test_a_file_that_changed_is_parsed_again(tmp_path):
    image = read_image(movie(tmp_path / "a.tif"))
    path = aged(many_series(tmp_path / "b.tif"))
    np.testing.assert_array_equal([image[1], read_image(path, series=1)], MOVIE[[1, 1]])
    movie(tmp_path / "a.tif", MOVIE // 100)
    many_series(path, MOVIE[:, :4])
    np.testing.assert_array_equal(image[1], MOVIE[1] // 100)
    np.testing.assert_array_equal(read_image(path, series=1), MOVIE[1, :4])
    path.unlink()
    with pytest.raises(InputError, match="no such file"):
        read_image(path, series=1)


def collection(path, keys, version):
    def attributes(**metadata):
        return metadata if version == "0.4" else {"ome": metadata}

    root = zarr.create_group(
        path, zarr_format=2 if version == "0.4" else 3, attributes=attributes(**{"bioformats2raw.layout": 3})
    )
    root.create_group("OME", attributes=attributes(series=keys))
    for key, plane in zip(keys, MOVIE, strict=False):
        imitations.ome_zarr(path / key, plane, "yx", version)
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("keys", [["scene_b", "scene_a"], ["1", "0"]])
def test_a_collection_has_the_series_that_it_lists(keys, version, tmp_path, caplog):
    caplog.set_level("INFO", "embedseg_zoo")
    path = aged(collection(tmp_path / "a.zarr", keys, version))
    np.testing.assert_array_equal([read_image(path, series=index) for index in range(2)], MOVIE[:2])
    assert "OME/series" in caplog.text


def test_a_series_that_changed_within_a_zarr_is_described_again(tmp_path):
    path = aged(collection(tmp_path / "a.zarr", ["a", "b"], "0.5"))
    assert read_image(path, series=1).shape == (9, 10)
    (array,) = (each for each in (path / "b").iterdir() if each.is_dir() and each.name in ("0", "s0"))
    zarr.create_array(array, data=MOVIE[0, :4], overwrite=True)
    np.testing.assert_array_equal(read_image(path, series=1), MOVIE[0, :4])
