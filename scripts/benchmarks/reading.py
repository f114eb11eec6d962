"""Whether the time to read a file grows in proportion to its frames, or to its series.

    python -m scripts.benchmarks.reading [--count 300] [--only tif]

Each kind of file is written with `count` frames or series, and with ten times as many. It is then opened and read one
frame or series at a time. The exit code is 1 if the larger file takes twelve times as long, or more.
No open library writes ND2, and the LIF and Imaris files of the tests are imitations, so those are not measured.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import h5py
import numpy as np
import tifffile
import zarr
from numpy.typing import NDArray

from embedseg_zoo import read_image, series_names
from scripts.common.measuring import hardware, header, row

GROWTH, MOST_SLOWDOWN = 10, 12
PLANE = (256, 256)
REPEATS = 3

Planes = NDArray[np.uint8]
Writer = Callable[[Path, Planes], object]


def tiff_frames(path: Path, planes: Planes, **options: Any) -> None:
    tifffile.imwrite(path, planes, metadata={"axes": "TYX"}, **options)


def tiff_series(path: Path, planes: Planes, **options: Any) -> None:
    with tifffile.TiffWriter(path) as writer:
        for plane in planes:
            writer.write(plane, **options)


def hdf5_frames(path: Path, planes: Planes) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("movie", data=planes, chunks=(1, *PLANE), compression="gzip")


def hdf5_series(path: Path, planes: Planes) -> None:
    with h5py.File(path, "w") as file:
        for number, plane in enumerate(planes):
            file.create_dataset(f"{number:06}", data=plane, compression="gzip")


def zarr_frames(path: Path, planes: Planes) -> None:
    zarr.create_array(path, data=planes, chunks=(1, *PLANE))


def zarr_series(path: Path, planes: Planes) -> None:
    root = zarr.create_group(path, attributes={"ome": {"bioformats2raw.layout": 3}})
    image: Any = {"multiscales": [{"axes": ["y", "x"], "datasets": [{"path": "0"}]}]}
    for number, plane in enumerate(planes):
        root.create_group(str(number), attributes={"ome": image}).create_array("0", data=plane)


def czi(path: Path, planes: Planes, *, as_scenes: bool, compression: str | None = None) -> None:
    from pylibCZIrw.czi import create_czi

    with create_czi(str(path), compression_options=compression) as file:
        for number, plane in enumerate(planes):
            place = {"scene": number, "location": (number * PLANE[1], 0)} if as_scenes else {"plane": {"T": number}}
            file.write(plane[..., None], **place)


FRAMES: dict[str, Writer] = {
    "frames.tif": tiff_frames,
    "frames_zlib.tif": partial(tiff_frames, compression="zlib"),
    "frames_zlib.ome.tif": partial(tiff_frames, compression="zlib"),
    "frames.h5": hdf5_frames,
    "frames.zarr": zarr_frames,
    "frames.npy": np.save,
    "frames.czi": partial(czi, as_scenes=False),
}
SERIES: dict[str, Writer] = {
    "series.ome.tif": tiff_series,
    "series_zlib.tif": partial(tiff_series, compression="zlib"),
    "series_zlib.ome.tif": partial(tiff_series, compression="zlib"),
    "series.h5": hdf5_series,
    "series.zarr": zarr_series,
    "series.czi": partial(czi, as_scenes=True),
    "series_zstd.czi": partial(czi, as_scenes=True, compression="zstd1:"),
}


def each_frame(path: Path) -> list[int]:
    with patch("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0):  # or a small count would be read at once
        movie = read_image(path)
    return [int(frame.values[0, 0]) for frame in movie]


def each_series(path: Path) -> list[int]:
    return [int(read_image(path, series=index).values[0, 0]) for index in range(len(series_names(path)))]


def cpu_seconds(name: str, count: int) -> float:
    """The least that reading takes, with opening the file."""
    planes = np.zeros((count, *PLANE), np.uint8)
    planes[:, 0, 0] = np.arange(count)
    write, read = (FRAMES[name], each_frame) if name in FRAMES else (SERIES[name], each_series)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder) / name
        write(path, planes)
        times = []
        for _ in range(REPEATS):
            start = time.process_time()
            corners = read(path)
            times.append(time.process_time() - start)
            if corners != planes[:, 0, 0].tolist():
                raise RuntimeError(f"{name} was read wrongly")
    return min(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300, help="the frames or series in the smaller file")
    parser.add_argument("--only", default="", help="measure only the files whose names hold this")
    given = parser.parse_args()
    names = [name for name in FRAMES | SERIES if given.only in name]
    if not find_spec("pylibCZIrw"):
        print("CZI is not measured, because pylibCZIrw is not installed.")
        names = [name for name in names if not name.endswith(".czi")]

    print(hardware())
    header("File", f"ms each, among {given.count}", f"among {GROWTH * given.count}", "Ratio of the whole times")
    ratios = []
    for name in names:
        few, many = (cpu_seconds(name, count) for count in (given.count, GROWTH * given.count))
        ratios.append(many / few)
        row(name, f"{1000 * few / given.count:.2f}", f"{1000 * many / GROWTH / given.count:.2f}", f"{many / few:.1f}")
    return int(max(ratios, default=0) >= MOST_SLOWDOWN)


if __name__ == "__main__":
    sys.exit(main())
