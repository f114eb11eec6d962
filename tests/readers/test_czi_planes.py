"""The short way to a CZI's planes, held against Zeiss's library."""

import numpy as np
import pytest

from embedseg_zoo import InputError, read_image
from embedseg_zoo.readers.formats.czi_planes import plane_key, whole_planes

library = pytest.importorskip("pylibCZIrw.czi")


@pytest.mark.parametrize("compression", ["uncompressed:", "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"])
@pytest.mark.parametrize(("dtype", "samples"), [("u1", 1), ("u2", 1), ("f4", 1), ("u1", 3), ("u2", 3)])
def test_planes_are_what_the_library_wrote(tmp_path, compression, dtype, samples):
    path = tmp_path / "a.czi"
    written = np.random.default_rng(0).integers(0, 60_000, (2, 3, 21, 35, samples)).astype(dtype)
    with library.create_czi(str(path), compression_options=compression) as file:
        for scene, frame in np.ndindex(2, 3):
            file.write(written[scene, frame], (50 * scene - 9, 4), {"T": frame}, scene=scene)
    planes = whole_planes(path)
    assert len(planes) == 6
    for scene, frame in np.ndindex(2, 3):
        pixels = planes[plane_key({"S": scene, "T": frame})].pixels(path)
        np.testing.assert_array_equal(pixels, written[scene, frame])


def test_mosaics_and_planes_that_do_not_fill_the_scene_are_put_in_their_place(tmp_path):
    path, tile = tmp_path / "a.czi", np.full((20, 30, 1), 7, np.uint8)
    with library.create_czi(str(path)) as file:
        for frame, left in [(0, 0), (0, 30), (1, 30), (2, 0)]:
            file.write(tile, (left, 0), {"T": frame})
    assert read_image(path).values[:, 0, ::30].tolist() == [[7, 7], [0, 7], [7, 0]]


@pytest.mark.parametrize("signature", [b"\x28\xb5\x2f\xfd", b"SUBB"], ids=["zstd", "sub-block"])
def test_a_damaged_plane_is_an_error(tmp_path, signature):
    path = tmp_path / "a.czi"
    with library.create_czi(str(path), compression_options="zstd0:") as file:
        file.write(np.ones((20, 30, 1), np.uint8))
    path.write_bytes(path.read_bytes().replace(signature, b"oops"))
    with pytest.raises(InputError, match=r"a\.czi"):
        read_image(path)
