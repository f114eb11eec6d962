"""The file beside a package that lets a broken upload go on. It never holds the token."""

import hashlib
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.atomic import write_file

SUFFIX = ".upload.json"


class Receipt(BaseModel):
    """Which upload this is, and how far it came."""

    service: str
    sha256: str  # of the zip
    update: str | None = None  # the model that gets a new version, if any
    artifact: str | None = None  # the draft's id
    sent: list[str] = []
    done: bool = False
    open_to_reviewers: bool = False  # a receipt without this key may belong to a draft that no reviewer can accept

    @classmethod
    def of(cls, package: Path, service: str, update: str | None) -> Self:
        """The receipt of this very upload, or a blank one if the zip, the server or the model is another."""
        blank = cls(service=service, sha256=hashlib.sha256(package.read_bytes()).hexdigest(), update=update)
        path = _beside(package)
        if not path.exists():
            return blank
        try:
            stored = cls.model_validate_json(path.read_bytes())
        except ValueError:
            raise InputError(f"{path}: is damaged. Delete it to start the upload anew.") from None
        is_same_upload = (stored.service, stored.sha256, stored.update) == (service, blank.sha256, update)
        return stored if is_same_upload else blank

    def save_beside(self, package: Path) -> None:
        """Write it, in place of any earlier one."""
        write_file(_beside(package), self.model_dump_json(indent=1))


def _beside(package: Path) -> Path:
    return package.with_name(package.name + SUFFIX)
