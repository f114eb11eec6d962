"""Download the data sets of the EmbedSeg paper."""

import logging
import os
import shutil
from pathlib import Path

import httpx

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.storage.archives import open_zip
from embedseg_zoo.storage.atomic import scratch_folder, writing

log = logging.getLogger(__name__)

SOURCE = "https://github.com/juglab/EmbedSeg/releases/download/v0.1.0"
# The environment variable that names a mirror.
SOURCE_VARIABLE = "EMBEDSEG_ZOO_DATA_URL"
NAMES = (
    "dsb-2018", "bbbc010-2012", "usiigaci-2017", "Mouse-Organoid-Cells-CBG", "Platynereis-Nuclei-CBG",
    "Mouse-Skull-Nuclei-CBG", "Platynereis-ISH-Nuclei-CBG",
)  # fmt: skip
# So that a faulty server cannot fill a large disk.
MAX_BYTES = 64 * 2**30
TIMEOUT_SECONDS = 60


def fetch(name: str, out: str | os.PathLike[str]) -> Path:
    """Download one of the paper's data sets, whole or not at all.

    Args:
        name: Such as "dsb-2018". The error for a wrong name lists them all.
        out: The set becomes the folder `out / name`.

    Returns:
        That folder.

    Raises:
        InputError: The name is unknown, the folder exists, or the download failed.
    """
    out = Path(out)
    if name not in NAMES:
        raise InputError(f"{name}: no such data set. Choose one of {', '.join(NAMES)}.")
    target = out / name
    if target.exists():
        raise InputError(f"{target}: already exists. Remove it, or choose another --out.")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        with scratch_folder(out) as scratch:
            archive, unpacked = Path(scratch, f"{name}.zip"), Path(scratch, "unpacked")
            source = os.environ.get(SOURCE_VARIABLE, SOURCE).rstrip("/")
            _download(f"{source}/{name}.zip", archive)
            _unpack(archive, unpacked)
            # An archive may hold one folder with the set's name.
            content = unpacked / name if (unpacked / name).is_dir() else unpacked
            content.rename(target)
    if not (target / "test").is_dir():
        log.warning(
            "%s has no test split. For a final score, move some images and their masks to %s before you train.",
            name,
            target / "test",
        )
    return target


def _unpack(path: Path, folder: Path) -> None:
    limit = min(MAX_BYTES, shutil.disk_usage(path.parent).free)
    with open_zip(path, limit) as archive, reading(path):
        archive.extractall(folder, [name for name in archive.namelist() if not name.startswith("__MACOSX/")])


def _download(url: str, path: Path) -> None:
    try:
        with (
            httpx.stream("GET", url, follow_redirects=True, timeout=TIMEOUT_SECONDS) as response,
            path.open("wb") as file,
        ):
            if response.is_error:
                raise InputError(f"{url}: the server answered {response.status_code}. Try again later.")
            size = int(response.headers.get("content-length", 0)) or None
            with progress_bar(path.name, size, unit="B", unit_scale=True) as bar:
                for chunk in response.iter_bytes():
                    bar.update(file.write(chunk))
                    if file.tell() > MAX_BYTES:
                        raise InputError(f"{url}: larger than the limit of {MAX_BYTES // 2**30} GiB.")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InputError(f"{url}: the download failed ({error}). Check the connection and try again.") from error
