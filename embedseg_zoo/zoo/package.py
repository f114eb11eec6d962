"""Read one of our packages, without running any of it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.sources import MAX_PACKAGE_BYTES
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.models.weights import MODEL_FILE, Trained
from embedseg_zoo.storage.archives import open_zip
from embedseg_zoo.storage.records import check_version
from embedseg_zoo.storage.yaml_files import MAX_BYTES
from embedseg_zoo.zoo.names import RDF


@dataclass(frozen=True)
class Package:
    path: Path
    files: dict[str, bytes]
    rdf: dict[str, Any]
    spec: Spec
    output: str

    def damage(self) -> str | None:
        """The first file that the description names but that is absent or altered."""
        named = [{"source": name} for name in [self.rdf.get("documentation"), *self.rdf.get("covers", [])]]
        for entry in _file_entries([named, {key: value for key, value in self.rdf.items() if key != "config"}]):
            name = str(entry["source"])
            if name not in self.files:
                return f"{name} is missing"
            if entry.get("sha256") not in (None, hashlib.sha256(self.files[name]).hexdigest()):
                return f"{name} does not match its checksum"
        return None


def _file_entries(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and "source" in node and not isinstance(node["source"], dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _file_entries(child)


def read_package(path: Path) -> Package:
    with open_zip(path, MAX_PACKAGE_BYTES) as archive, reading(path):
        files = {member.filename: archive.read(member) for member in archive.infolist() if not member.is_dir()}
        if RDF not in files or MODEL_FILE not in files:
            missing = MODEL_FILE if RDF in files else RDF
            raise InputError(f"{path}: has no {missing}, so it is not a whole package that embedseg-zoo exported.")
        # The runner would read such a file in place of the one that is checked here.
        if others := [name for name in files if name.lower().endswith((".yaml", ".yml")) and name != RDF]:
            raise InputError(f"{path}: has a second description, {others[0]}. Export it again from this package.")
        if len(files[RDF]) > MAX_BYTES or any(isinstance(token, yaml.AliasToken) for token in yaml.scan(files[RDF])):
            raise InputError(
                f"{path}: its {RDF} is not one that embedseg-zoo wrote. Export it again from this package."
            )
        rdf = yaml.safe_load(files[RDF])
        ours = rdf["config"]["embedseg_zoo"]
        check_version(ours, path)
        return Package(path, files, rdf, Trained.from_bytes(files[MODEL_FILE], path).spec, str(ours["output"]))
