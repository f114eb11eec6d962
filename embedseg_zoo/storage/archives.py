"""Open zip files from strangers."""

import re
import stat
import zipfile
from pathlib import Path

from embedseg_zoo.errors import InputError, reading

MAX_MEMBERS = 200_000


def open_zip(path: Path, max_bytes: int) -> zipfile.ZipFile:
    """Open it, unless a member would leave its folder or all would unpack to over `max_bytes`.

    zipfile never yields more of a member than its header claims, so the claims bound the real size.
    """
    with reading(path):
        archive = zipfile.ZipFile(path)
    members = archive.infolist()
    total = sum(member.file_size for member in members)
    faults = [f"the path {member.filename!r} leaves its folder" for member in members if _escapes(member)]
    # Only near-constant bytes deflate a thousandfold; empty masks do too, but not by the gigabyte.
    if total > min(max_bytes, 2**28 + 500 * path.stat().st_size) or len(members) > MAX_MEMBERS:
        faults.append(f"its unpacked size is too large: {total:,} bytes in {len(members):,} files")
    if len({member.filename for member in members}) < len(members):
        faults.append("it holds two files of one name")
    if faults:
        archive.close()
        raise InputError(f"{path}: refused, because {faults[0]}.")
    return archive


def _escapes(member: zipfile.ZipInfo) -> bool:
    name = member.filename.replace("\\", "/")
    return bool(re.match(r"/|[A-Za-z]:", name)) or ".." in name.split("/") or stat.S_ISLNK(member.external_attr >> 16)
