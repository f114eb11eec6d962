"""Tell which format a file has."""

from pathlib import Path

from embedseg_zoo.readers.images import OPENERS, is_zarr


def is_image(path: Path) -> bool:
    """Whether the name is that of a format that can be read."""
    return is_zarr(path) if path.is_dir() else path.suffix.lower() in OPENERS


def image_stem(path: Path) -> str:
    """The name without its extension."""
    return path.stem
