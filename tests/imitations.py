"""Write small files with the layout of vendors' formats."""

import json
import struct
from itertools import product
from types import SimpleNamespace
from unittest import mock

import h5py
import numpy as np
import pytest
import tifffile
import zarr

SPACING = {"z": 2.0, "y": 0.5, "x": 0.25}  # µm, in every imitation
INTERVAL = 30.0  # seconds
LIF_IDS = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "A": 6, "Λ": 9, "M": 10, "L": 11}


def noise(*shape, dtype="u2"):
    return np.random.default_rng(sum(shape)).integers(1, 250, shape).astype(dtype)


def hdf5(path, array, **attrs):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/raw", data=array, compression="gzip").attrs.update(attrs)


def lsm(path, plane):
    """One image and its thumbnail, with Zeiss's info tag."""
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    values = {"MagicNumber": 67127628, "StructureSize": info.itemsize, "VoxelSizeX": 2.5e-7, "VoxelSizeY": 5e-7}
    values |= {"DimensionX": plane.shape[1], "DimensionY": plane.shape[0]}
    for key, value in (values | {"DimensionZ": 1, "DimensionChannels": 1, "DimensionTime": 1}).items():
        info[key] = value
    with tifffile.TiffWriter(path) as writer:
        writer.write(plane, metadata=None, extratags=[(34412, 1, info.itemsize, info.tobytes(), True)])
        writer.write(np.zeros((8, 8, 3), "u1"), metadata=None, subfiletype=1)


def czi(path, array, axes="YX", names=None, keep=lambda index: True):
    """`axes` ends in YX, or in YXA for colour. Scenes lie side by side. `keep` may leave planes out."""
    library = pytest.importorskip("pylibCZIrw.czi")
    outer = axes[: axes.index("Y")]
    with library.create_czi(str(path)) as file:
        file._create_plane = lambda plane, scene: {"T": 0, "Z": 0, "C": 0, "S": 0} | plane  # it knows only these
        for place in np.ndindex(array.shape[: len(outer)]):
            index = dict(zip(outer, place, strict=True))
            if keep(index):
                file.write(np.atleast_3d(array[place]), location=(500 * index.get("S", 0) - 7, 3), plane=index)
        file.write_metadata(scale_x=2.5e-7, scale_y=5e-7, scale_z=2e-6, channel_names=names)


def lif(path, *images):
    """Each image is (name, array, axes). S is blue, green and red. An array's `base` may pad its rows."""
    elements, blocks = "", b""
    for number, (name, array, axes) in enumerate(images):
        pixels = (array.base if array.base is not None and "S" in axes else array).tobytes()
        block = f"MemBlock_{number}"
        elements += f"""<Element Name="{name}"><Data><Image><ImageDescription>{_lif_description(array, axes)}
            </ImageDescription></Image></Data><Memory Size="{len(pixels)}" MemoryBlockID="{block}"/></Element>"""
        blocks += struct.pack("<IIBQBI", 0x70, 2 * len(block) + 14, 0x2A, len(pixels), 0x2A, len(block))
        blocks += block.encode("utf-16-le") + pixels
    xml = f"""<LMSDataContainerHeader Version="2"><Element Name="file"><Children>{elements}</Children></Element>
        </LMSDataContainerHeader>"""
    path.write_bytes(struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks)


def _lif_description(array, axes):
    steps = {axis.upper(): (size * 1e-6, "m") for axis, size in SPACING.items()} | {"T": (INTERVAL, "s")}
    offsets, dimensions = [0], ""
    for axis, length, stride in zip(axes, array.shape, array.strides, strict=True):
        if axis in "CS":
            offsets = range(0, length * stride, stride)
            continue
        step, unit = steps.get(axis, (0, ""))
        dimensions += f"""<DimensionDescription DimID="{LIF_IDS[axis]}" NumberOfElements="{length}" Origin="0"
            Length="{(length - 1) * step}" Unit="{unit}" BytesInc="{stride}" BitInc="0"/>"""
    channels = "".join(
        f"""<ChannelDescription DataType="0" ChannelTag="{3 - number if "S" in axes else 0}" Min="0" Max="255"
        Resolution="{8 * array.itemsize}" NameOfMeasuredQuantity="" Unit="" LUTName="LUT{number}" IsLUTInverted="0"
        BytesInc="{offset}" BitInc="0"/>"""
        for number, offset in enumerate(offsets)
    )
    return f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"


def nd2(path, array, axes, monkeypatch):
    """No open library writes ND2, so this stands in for the reader's file object. Returns the stand-in."""
    library = pytest.importorskip("nd2")
    sizes = dict(zip(axes, array.shape, strict=True))
    frames = array.reshape(-1, *(length for axis, length in sizes.items() if axis in "CYXS"))
    calibrated = SimpleNamespace(axesCalibrated=(True, True, "Z" in axes))
    channels = [SimpleNamespace(channel=SimpleNamespace(name=f"dye {c}"), volume=calibrated) for c in range(sizes["C"])]
    points = [SimpleNamespace(name=f"spot {p}") for p in range(sizes.get("P", 0))]
    loops = {"XYPosLoop": SimpleNamespace(points=points), "TimeLoop": SimpleNamespace(periodMs=1000 * INTERVAL)}
    file = mock.create_autospec(library.ND2File, instance=True)
    file.configure_mock(sizes=sizes, dtype=array.dtype, is_rgb="S" in axes, is_legacy=False)
    file.metadata = SimpleNamespace(channels=channels)
    file.experiment = [SimpleNamespace(type=kind, parameters=parameters) for kind, parameters in loops.items()]
    file.__enter__.return_value, file.__exit__.return_value = file, False
    file.voxel_size.return_value = SimpleNamespace(**SPACING)
    file.read_frame.side_effect = frames.__getitem__
    monkeypatch.setattr(library, "ND2File", lambda path: file)
    path.touch()
    return file


def imaris(path, tczyx, **compression):
    """Padded to whole chunks, with a coarser level and a thumbnail, and text as arrays of characters."""

    def describe(group, **values):
        file.require_group(group).attrs.update({k: np.frombuffer(str(v).encode(), "S1") for k, v in values.items()})

    frames, channels, depth, height, width = tczyx.shape
    with h5py.File(path, "w") as file:
        for level, t, c in product(range(2), range(frames), range(channels)):
            group = f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}"
            volume = tczyx[t, c, :, :: level + 1, :: level + 1]
            padded = np.pad(volume, [(0, -length % 8) for length in volume.shape])
            file.create_dataset(f"{group}/Data", data=padded, chunks=(8, 8, 8), **compression)
            describe(group, **dict(zip(["ImageSizeZ", "ImageSizeY", "ImageSizeX"], volume.shape, strict=True)))
            describe(f"DataSetInfo/Channel {c}", Name=f"dye {c}")
            describe("DataSetInfo/TimeInfo", **{f"TimePoint{t + 1}": f"2020-01-01 10:{t // 2:02}:{t % 2 * 30:02}.000"})
        extents = {"ExtMax0": 10 + width * 0.25, "ExtMax1": 10 + height * 0.5, "ExtMax2": 10 + depth * 2}
        describe("DataSetInfo/Image", ExtMin0=10, ExtMin1=10, ExtMin2=10, Unit="um", **extents)
        file["Thumbnail/Data"] = np.zeros((8, 32), "u1")


def nifti(path, array):
    import nibabel

    image = nibabel.Nifti1Image(array.T, np.eye(4))
    image.header.set_zooms([0.25, 0.5, 2, INTERVAL][: array.ndim])
    image.header.set_xyzt_units("micron", "sec")
    nibabel.save(image, path)


def mrc(path, array):
    import mrcfile

    mrcfile.write(path, array, voxel_size=(2500, 5000, 20000), overwrite=True)


def qptiff(path, cyx):
    """A tiled pyramid, with a thumbnail after the first level, and the overview and the label at the end."""

    def write(pixels, kind, name="", **options):
        text = f"<ImageType>{kind}</ImageType><Name>{name}</Name>"
        text = f"<PerkinElmer-QPI-ImageDescription>{text}</PerkinElmer-QPI-ImageDescription>"
        file.write(pixels, description=text, software="PerkinElmer-QPI", metadata=None, **options)

    with tifffile.TiffWriter(path) as file:
        for c, plane in enumerate(cyx):
            write(plane, "FullResolution", f"dye {c}", tile=(16, 16), resolution=(40000, 20000), resolutionunit=3)
        write(noise(9, 9, 3, dtype="u1"), "Thumbnail")
        for plane in cyx:
            write(plane[::2, ::2], "ReducedResolution", tile=(16, 16), subfiletype=1)
        write(noise(11, 30, 3, dtype="u1"), "Overview")
        write(noise(12, 12, 3, dtype="u1"), "Label")


def micromanager(path, tpyx, positions):
    """The planes of `positions`, as Micro-Manager writes them: an index and a summary, and 162 bytes of tags each."""
    frames, count, height, width = tpyx.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": frames, "Positions": count, "ChNames": ["GFP"]}
    summary = json.dumps(summary | {"StagePositions": [{"Label": f"Pos{p}"} for p in range(count)]}).encode()
    summary += b" " * (len(summary) % 2)
    planes, note = list(product(range(frames), positions)), b'{"a": "plane"}\0\0'
    first, step = 40 + len(summary), 162 + 2 * height * width + len(note)
    body, index = b"", b""
    for number, (t, p) in enumerate(planes):
        at = first + number * step
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: at + 162, 274: 1, 277: 1, 278: height}
        tags |= {279: 2 * height * width, 284: 1, 296: 1}
        body += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        body += struct.pack("<HHIII", 51123, 2, 14, at + step - len(note), (at + step) * (number + 1 < len(planes)))
        body += tpyx[t, p].astype("<u2").tobytes() + note
        index += struct.pack("<5I", 0, 0, t, p, at)
    header = struct.pack("<2sH9I", b"II", 42, first, 54773648, first + len(body), 0, 0, 0, 0, 2355492, len(summary))
    path.write_bytes(header + summary + body + struct.pack("<II", 3453623, len(planes)) + index)


def ome_zarr(path, array, axes, version="0.4", **more):
    units = {"t": ("time", "second"), "c": ("channel", None)}
    described = [
        dict(zip(["name", "type", "unit"], [a, *units.get(a, ("space", "micrometer"))], strict=True)) for a in axes
    ]
    scale = {"type": "scale", "scale": [(SPACING | {"t": INTERVAL}).get(axis, 1) for axis in axes]}
    pyramid = {"axes": described, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
    _ome_group(path, version, multiscales=[pyramid], **more).create_array("0", data=array)


def plate(path, wells, version="0.4"):
    """`wells` maps a path such as "B/7" to its fields' planes."""
    _ome_group(path, version, plate={"wells": [{"path": well} for well in wells]})
    for well, fields in wells.items():
        if not (path / well).parent.exists():
            _ome_group((path / well).parent, version)
        _ome_group(path / well, version, well={"images": [{"path": str(n)} for n in range(len(fields))]})
        for number, plane in enumerate(fields):
            ome_zarr(path / well / str(number), plane, "yx", version)


def _ome_group(path, version, **metadata):
    if version == "0.4":
        return zarr.create_group(path, zarr_format=2, attributes=metadata)
    return zarr.create_group(path, attributes={"ome": {"version": version, **metadata}})
