"""Open zip files from strangers."""

import re
import stat
import zipfile
from pathlib import Path

from embedseg_zoo.errors import InputError, reading

MAX_MEMBERS = 200_000
# Only near-constant bytes deflate a thousandfold. Empty masks do too, but not by the gigabyte.
MAX_RATIO = 500
BYTES_AT_ANY_RATIO = 2**28


def open_zip(path: Path, max_bytes: int) -> zipfile.ZipFile:
    """Open it, unless a member would leave its folder or all would unpack to over `max_bytes`.

    zipfile never yields more of a member than its header claims, so the claims bound the real size.
    """
    with reading(path):
        archive = zipfile.ZipFile(path)
    limit = min(max_bytes, BYTES_AT_ANY_RATIO + MAX_RATIO * path.stat().st_size)
    if objection := _objection(archive.infolist(), limit):
        archive.close()
        raise InputError(f"{path}: refused, because {objection}.")
    return archive


def _objection(members: list[zipfile.ZipInfo], max_bytes: int) -> str | None:
    for member in members:
        if _escapes(member):
            return f"the path {member.filename!r} leaves its folder"
    total = sum(member.file_size for member in members)
    if total > max_bytes or len(members) > MAX_MEMBERS:
        return f"its unpacked size is too large: {total:,} bytes in {len(members):,} files"
    if len({member.filename for member in members}) < len(members):
        return "it holds two files of one name"
    return None


def _escapes(member: zipfile.ZipInfo) -> bool:
    name = member.filename.replace("\\", "/")
    is_absolute = re.match(r"/|[A-Za-z]:", name) is not None
    unix_mode = member.external_attr >> 16
    return is_absolute or ".." in name.split("/") or stat.S_ISLNK(unix_mode)
