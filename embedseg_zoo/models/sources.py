"""Find a trained model by its name or path."""

from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models import shipped
from embedseg_zoo.models.bundle import MODEL_FILE, ModelBundle
from embedseg_zoo.storage.archives import open_zip

MAX_PACKAGE_BYTES = 2**30


def load_bundle(source: str | PathLike[str]) -> ModelBundle:
    """Open a run folder, a package that embedseg-zoo exported, or a shipped model such as "nuclei-2d".

    A user's own model comes before a shipped one of the same name. Nothing is unpickled, and no
    code in a package is run.

    Raises:
        InputError: There is no such model, or it is damaged.
    """
    name, path = fspath(source), Path(source)
    with reading(path):
        if (path / MODEL_FILE).is_file():
            data = (path / MODEL_FILE).read_bytes()
        elif path.is_file():
            data = _model_in_package(path)
        elif name in (*shipped.NAMES, *shipped.EARLIER):
            return load_shipped(name)
        else:
            fault = f"holds no {MODEL_FILE}" if path.is_dir() else "no such model"
            names = ", ".join(shipped.NAMES)
            raise InputError(f"{path}: {fault}. Give a run folder, an exported package, or one of {names}.")
    return replace(ModelBundle.from_bytes(data, source), name=path.resolve().name)


def load_shipped(name: str) -> ModelBundle:
    """The shipped model, even if the user has one of the same name."""
    return replace(ModelBundle.from_bytes(shipped.model_file(name).read_bytes(), name), name=name, is_shipped=True)


def _model_in_package(path: Path) -> bytes:
    with open_zip(path, MAX_PACKAGE_BYTES) as package:
        if MODEL_FILE not in package.namelist():
            raise InputError(f"{path}: not a package that embedseg-zoo exported. Run it with `bioimageio predict`.")
        return package.read(MODEL_FILE)
