"""`inspect_data`: what a data folder or an image file holds, before any work is done on it."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from embedseg_zoo.errors import InputError
from embedseg_zoo.planning.config import Config, reading_of
from embedseg_zoo.readers.formats import is_zarr
from embedseg_zoo.readers.series.contents import describe_file
from embedseg_zoo.storage.atomic import check_writable


def inspect_data(
    data: str | PathLike[str], config: Config | None = None, *, out: str | PathLike[str] | None = None
) -> dict[str, Any]:
    """Check labelled data, or list the images in one file, as the command `inspect` does.

    Args:
        data: A data folder, as for `train`, or an image file.
        config: The settings that training would be given. For a file, only `axes` counts.
        out: A folder in which to draw the labelled images with their outlines.

    Returns:
        What `inspect --json` prints. For a data folder, that is its statistics, the `settings` that training would
            choose, and its `faults` and `warnings`; with `out`, `contact_sheets` adds the pictures' paths. For a file,
            `images` has an entry for each image, whose `fault` says why it cannot be read, or is None.

    Raises:
        InputError: `data` is neither, or `out` cannot be written.
    """
    path, config = Path(data), config or Config()
    if not path.is_file() and not is_zarr(path):
        return _inspect_folder(path, config, None if out is None else Path(out))
    if out is not None:
        raise InputError(f"{path}: is one image, but --out draws labelled data. Give a data folder.")
    return {"file": str(path), "images": list(map(asdict, describe_file(path, config.axes)))}


def _inspect_folder(folder: Path, config: Config, out: Path | None) -> dict[str, Any]:
    # Imported late, so that listing a file does not wait for them.
    from embedseg_zoo.dataset.sources.folders import folder_dataset
    from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
    from embedseg_zoo.planning.summary import summarise

    if out is not None:
        check_writable(out)
    data = gather_stats(folder_dataset(folder), reading_of(config), val_fraction=config.val_fraction)
    summary = summarise(data, config)
    if out is not None:
        from embedseg_zoo.dataset.stats.contact_sheet import write_contact_sheets

        summary["contact_sheets"] = list(write_contact_sheets(data, out))
    return summary
