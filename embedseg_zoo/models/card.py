"""The model card: what its makers say about a model."""

import re
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.records import FORMAT_VERSION, Record, parse
from embedseg_zoo.storage.yaml_files import read_yaml


def _listed(value: Any) -> Any:
    """A single item may be written without a list."""
    return [value] if isinstance(value, str | dict) else value


def _named(value: Any) -> Any:
    """A person may be written as just a name."""
    return {"name": value} if isinstance(value, str) else value


class Person(Record):
    name: str | None = None
    affiliation: str | None = None
    email: str | None = None
    orcid: str | None = None
    github_user: str | None = None


class Citation(Record):
    text: str
    doi: str | None = None
    url: str | None = None

    @model_validator(mode="after")
    def _findable(self) -> Self:
        if not self.doi and not self.url:
            raise ValueError("a citation needs a doi or a url")
        return self

    @property
    def bare_doi(self) -> str | None:
        """Without the address or the label that people copy along with it."""
        return self.doi and re.sub(r"^(https?://(dx\.)?doi\.org/|doi: *)", "", self.doi.strip(), flags=re.IGNORECASE)


People = Annotated[tuple[Annotated[Person, BeforeValidator(_named)], ...], BeforeValidator(_listed)]
Words = Annotated[tuple[str, ...], BeforeValidator(_listed)]
# Other words that people write for a key.
_SPELLINGS = {"licence": "license", "cite": "citations", "limitations": "limits"}


class Card(Record):
    """See model_cards/template.yaml."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    name: str = ""
    version: str = Field(default="0.1.0", pattern=r"^\d+(\.\d+){0,2}$")
    description: str = Field(default="", max_length=1024)
    authors: People = ()
    maintainers: People = ()
    license: str = ""
    citations: Annotated[tuple[Citation, ...], BeforeValidator(_listed)] = ()
    tags: Words = ()
    training_data: str = ""
    scores: str = ""
    intended_use: str = ""
    limits: str = ""
    modality: str = ""
    target_structure: Words = ()
    git_repo: str = ""
    links: Words = ()

    @classmethod
    def load(cls, path: Path) -> Self:
        values = read_yaml(path)
        for other, key in _SPELLINGS.items():
            if other in values and key in values:
                raise InputError(f"{path}: has both {other!r} and {key!r}. Keep one.")
        card = parse(cls, {_SPELLINGS.get(key, key): value for key, value in values.items()}, path)
        return card.model_copy(update={"license": _as_spdx_spells(card.license)}) if card.license else card


def _as_spdx_spells(licence: str) -> str:
    """The zoo takes an identifier only in its own letter case. Text that is no identifier stays as it is."""
    from bioimageio.spec.model.v0_5 import LicenseId  # slow to import, and only a card file needs it

    identifiers: tuple[str, ...] = get_args(LicenseId.root_model.model_fields["root"].annotation)
    return next((identifier for identifier in identifiers if identifier.lower() == licence.lower()), licence)
