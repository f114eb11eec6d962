import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from filelock import FileLock

from embedseg_zoo import Config, Model, export, train
from embedseg_zoo.cli.main import main
from embedseg_zoo.dataset.sources.synthetic import cells, write_cells

IN_WORKER = "PYTEST_XDIST_WORKER" in os.environ
if IN_WORKER:  # threads that wait for each other crawl when the cores are shared
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)

# These train a model, read the real data or start another program. Whatever needs one of them is slow.
SLOW_FIXTURES = {"screen", "run2d", "run3d", "tiny", "real", "drawn", "local_zoo"}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def trained_once(tmp_path_factory, name, cells_arguments, config):
    """One run for all workers. EMBEDSEG_ZOO_TEST_RUNS names a folder that keeps it for the next time."""
    base = tmp_path_factory.getbasetemp()
    folder = Path(os.environ.get("EMBEDSEG_ZOO_TEST_RUNS") or (base.parent if IN_WORKER else base)) / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "run").exists():
            write_cells(folder / "data", *cells_arguments)
            train(folder / "data", folder / "run", config, init=None)
    return folder / "run"


@pytest.fixture(scope="session")
def real():
    """The folder of real microscopy data, which is no part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data is not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Any exception but bad input fails the test."""

    def run(*arguments, code=0):
        capsys.readouterr()
        try:
            result = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            result = stop.code
        out, err = capsys.readouterr()
        assert result == code, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def data(tmp_path):
    write_cells(tmp_path / "data", 4, (64, 64), 0, 6)
    return tmp_path / "data"


@pytest.fixture(scope="session")
def run2d(tmp_path_factory):
    return trained_once(tmp_path_factory, "2d", (8, (128, 128), 0), Config(crop=(64, 64), batch_size=6, steps=400))


@pytest.fixture(scope="session")
def run3d(tmp_path_factory):
    network = {
        "widths": [16, 24, 32], "strides": [[2, 2, 2]] * 3, "dilations": [[1]] * 3, "dropout": [0] * 3,
        "decoder_blocks": [1, 1], "factorise": False, "skips": True, "branched": False,
    }  # fmt: skip
    config = Config(crop=(24, 32, 32), batch_size=3, steps=300, network=network)
    return trained_once(tmp_path_factory, "3d", (6, (32, 48, 48), 0, 6), config)


@pytest.fixture(scope="session")
def model(run2d):
    return Model.load(run2d)


@pytest.fixture(scope="session")
def model3d(run3d):
    return Model.load(run3d)


@pytest.fixture(scope="session")
def image():
    return cells((90, 110), 50)[0].astype("uint8")


@pytest.fixture(scope="session")
def clean(model, image):
    """What every other form of `image` must give."""
    labels = model.predict(image)
    assert labels.max() > 5
    return labels


@pytest.fixture(scope="session")
def package(run2d, run3d, tmp_path_factory):
    """Exports on first use. Tests must not change what it returns."""
    folder = tmp_path_factory.mktemp("packages")

    def get(output="labels", weights="torchscript", ndim=2):
        path = folder / f"{output}-{weights}-{ndim}d.zip"
        return path if path.exists() else export({2: run2d, 3: run3d}[ndim], path, output=output, weights=weights)

    return get


@pytest.fixture(scope="session")
def carded(run2d, tmp_path_factory):
    folder = tmp_path_factory.mktemp("carded")
    (folder / "card.yaml").write_text(
        "name: Generated cells\ndescription: Round cells.\nauthors: [The test suite]\nlicence: MIT\n"
        "maintainers: [{github_user: example}]\ncitations: [{text: Data, url: 'https://example.org/data'}]\n"
    )
    return export(run2d, folder / "carded.zip", card=folder / "card.yaml")
