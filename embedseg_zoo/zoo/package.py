"""Read one of our packages, without running any of it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.bundle import MODEL_FILE, ModelBundle
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.models.sources import MAX_PACKAGE_BYTES
from embedseg_zoo.storage.archives import open_zip
from embedseg_zoo.storage.records import check_version
from embedseg_zoo.storage.yaml_files import MAX_BYTES
from embedseg_zoo.zoo.names import RDF, WEBSITE_RDF


@dataclass(frozen=True)
class Package:
    """The contents of a zip or a folder that embedseg-zoo exported."""

    path: Path
    files: dict[str, bytes]
    rdf: dict[str, Any]  # the description, parsed
    spec: ModelConfig
    output: str  # as in `export --output`
    description_file: str = RDF  # its name in the package; in `files` it is always rdf.yaml

    @property
    def channel_names(self) -> list[str]:
        """Those of its input."""
        return list(self.rdf["inputs"][0]["axes"][1]["channel_names"])

    def damage(self) -> str | None:
        """What is wrong with the first file that the description names but that is absent or altered."""
        for entry in _file_entries(self.rdf):
            name = str(entry["source"])
            if name not in self.files:
                return f"{name} is missing"
            if entry.get("sha256") not in (None, hashlib.sha256(self.files[name]).hexdigest()):
                return f"{name} does not match its checksum"
        return None


def read_package(path: Path) -> Package:
    """Read a whole package into memory.

    Args:
        path: The zip, or the folder for QuPath.

    Returns:
        Its files and description. `Package.damage` says whether the two agree.

    Raises:
        InputError: If it is not a package of embedseg-zoo, or is from a newer version.
    """
    with reading(path):
        files = _files_of_folder(path) if path.is_dir() else _files_of_zip(path)
        description_file = WEBSITE_RDF if WEBSITE_RDF in files and RDF not in files else RDF
        if WEBSITE_RDF in files and files.setdefault(RDF, files[WEBSITE_RDF]) == files[WEBSITE_RDF]:
            del files[WEBSITE_RDF]
        for needed in (RDF, MODEL_FILE):
            if needed not in files:
                raise InputError(f"{path}: has no {needed}, so it is not a whole package that embedseg-zoo exported.")
        rdf = _only_description(files, path)
        ours = rdf["config"]["embedseg_zoo"]
        check_version(ours, path)
        spec = ModelBundle.from_bytes(files[MODEL_FILE], path).spec
        return Package(path, files, rdf, spec, str(ours["output"]), description_file)


def files_named_in(rdf: dict[str, Any]) -> set[str]:
    """The names of the files that a description refers to."""
    return {str(entry["source"]) for entry in _file_entries(rdf)}


def _files_of_zip(path: Path) -> dict[str, bytes]:
    with open_zip(path, MAX_PACKAGE_BYTES) as archive:
        return {member.filename: archive.read(member) for member in archive.infolist() if not member.is_dir()}


def _files_of_folder(path: Path) -> dict[str, bytes]:
    if not (path / RDF).is_file():
        return {}
    members = [member for member in sorted(path.iterdir()) if member.is_file() and not member.name.startswith(".")]
    if sum(member.stat().st_size for member in members) > MAX_PACKAGE_BYTES:
        raise InputError(f"{path}: is too large for a package. Move the other files out of it.")
    return {member.name: member.read_bytes() for member in members}


def _only_description(files: dict[str, bytes], path: Path) -> Any:
    # The runner would read a second one in place of the one that is checked here.
    if others := [name for name in files if name.lower().endswith((".yaml", ".yml")) and name != RDF]:
        raise InputError(f"{path}: has a second description, {others[0]}. Export it again from this package.")
    # With aliases, a small file can describe a structure that fills the memory.
    if len(files[RDF]) > MAX_BYTES or any(isinstance(token, yaml.AliasToken) for token in yaml.scan(files[RDF])):
        raise InputError(f"{path}: its {RDF} is not one that embedseg-zoo wrote. Export it again from this package.")
    return yaml.safe_load(files[RDF])


def _file_entries(rdf: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each reference to a file, as a mapping with its `source` and perhaps its `sha256`."""
    for name in [rdf.get("documentation"), *rdf.get("covers", [])]:
        if not isinstance(name, dict):  # format 0.5.4 gives these as bare names
            yield {"source": name}
    # The config is free in form, and the training data's source is a web address.
    yield from _nested_entries([value for key, value in rdf.items() if key not in ("config", "training_data")])


def _nested_entries(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if "source" in node and not isinstance(node["source"], dict):
            yield node
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _nested_entries(child)
