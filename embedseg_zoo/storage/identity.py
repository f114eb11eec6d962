"""Tell whether two paths lead to the same file."""

import os
from collections.abc import Hashable
from pathlib import Path


def file_identity(path: Path) -> Hashable:
    """A key that is equal for all paths to one file or folder, and differs between files.

    The inode sees through hard links, and through names that differ only in case. Some network drives give
    every file the inode 0, and a file that is yet to be written has none. Their key is the resolved path.
    """
    try:
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    except OSError:
        pass
    return os.path.normcase(os.path.realpath(path))
