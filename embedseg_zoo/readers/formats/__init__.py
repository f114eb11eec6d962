"""One module for each file format, and the choice between them.

Each module has a function that takes a path and describes every array in the file as a `Stored`. It imports
its library only when it is called, so that no format slows the start of a command. To add a format, write
such a function and enter it in `OPENERS`.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.stored import Entry
from embedseg_zoo.readers.formats import czi, hdf5, imaris, lif, mrc, nd2, ngff, nifti, npy, picture, tiff

Opener = Callable[[Path], Sequence[Entry]]

OPENERS: dict[str, Opener] = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8", ".lsm", ".qptiff", ".svs", ".stk"], tiff.open_tiff),
    **dict.fromkeys([".png", ".jpg", ".jpeg"], picture.open_picture),
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], hdf5.open_hdf5),
    ".npy": npy.open_npy,
    ".zarr": ngff.open_zarr,
    ".czi": czi.open_czi,
    ".nd2": nd2.open_nd2,
    ".lif": lif.open_lif,
    ".ims": imaris.open_imaris,
    **dict.fromkeys([".nii", ".nii.gz"], nifti.open_nifti),
    **dict.fromkeys([".mrc", ".mrcs", ".rec"], mrc.open_mrc),
    ".map": mrc.open_map,
}

# These begin like a TIFF, but what a TIFF reader finds in them is a preview, or a copy of another file.
_NOT_BY_CONTENT = (".vsi", ".nef", ".cr2", ".arw", ".dng", ".ovr", ".bak", ".tmp", ".part")
_SIGNATURE_BYTES = 4


def is_zarr(path: Path) -> bool:
    """Whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_image(path: Path) -> bool:
    """Whether `path` has the extension of a format that can be read, or is a Zarr or a TIFF by its content."""
    if path.is_dir():
        return is_zarr(path)
    if extension(path) == ".map":  # many other kinds of file are so named
        return mrc.has_stamp(path)
    return extension(path) in OPENERS or _signature(path) in tiff.SIGNATURES


def extension(path: Path) -> str:
    """The end of the name that tells the format, in lower case."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def image_stem(path: Path) -> str:
    """The name without its extension."""
    return path.name[: len(path.name) - len(extension(path))]


def open_file(path: Path) -> Sequence[Entry]:
    """Describe the arrays in a file, with the opener that its content or else its name calls for."""
    path.stat()  # a missing file is reported as missing, whatever its name
    signature = _signature(path)
    opener = OPENERS.get(extension(path))
    if is_zarr(path):
        opener = ngff.open_zarr
    elif signature in tiff.SIGNATURES:
        opener = tiff.open_tiff
    elif signature.startswith(picture.SIGNATURES):
        opener = picture.open_picture
    if opener is None:
        raise InputError(f"{path}: not a kind of file that can be read. Save it as one of {' '.join(OPENERS)}")
    return opener(path.absolute())


def _signature(path: Path) -> bytes:
    """The first bytes of a file whose content may tell its format."""
    if extension(path) in _NOT_BY_CONTENT or path.name.endswith("~") or not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError:
        return b""
