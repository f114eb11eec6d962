import numpy as np
import pytest
import tifffile

from embedseg_zoo import Model
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.prediction import Predictor


@pytest.fixture(scope="session")
def shipped():
    return Model.load("nuclei-2d")


@pytest.fixture
def raw(tmp_path):
    """A folder with the images a, b and c."""
    (tmp_path / "raw").mkdir()
    for seed, name in enumerate("abc"):
        tifffile.imwrite(tmp_path / "raw" / f"{name}.tif", cells((64, 64), seed, radius=10)[0].astype(np.uint16))
    return tmp_path / "raw"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def segmented(monkeypatch):
    """The name and the channels of each image that reaches the network."""
    calls, predict = [], Predictor.predict

    def noting(self, image, options, channels=None, *rest):
        calls.append((image.attrs["source"].replace("\\", "/").rpartition("/")[2], channels))
        return predict(self, image, options, channels, *rest)

    monkeypatch.setattr(Predictor, "predict", noting)
    return calls
