"""Reading and writing beside the network."""

import threading

import numpy as np
import pytest
import tifffile

from embedseg_zoo import Model
from embedseg_zoo.cli.main import main
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.batch import jobs, pipeline
from embedseg_zoo.inference.prediction import Predictor
from embedseg_zoo.readers.series.opening import Series

COUNT = 6
PATIENCE = 20  # seconds


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(COUNT):
        tifffile.imwrite(tmp_path / "in" / f"{number}.tif", cells((64, 64), number, radius=10)[0])
    return tmp_path


def predict(folder):
    return main(["predict", "nuclei-2d", str(folder / "in"), "--out", str(folder / "out")])


def before(monkeypatch, owner, name, action):
    original = getattr(owner, name)

    def both(*arguments, **options):
        action(*arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, both)


def number_of(image):
    return int(image.attrs["source"][-len("0.tif")])


def test_the_next_is_read_and_the_last_written_meanwhile_and_no_more(folder, monkeypatch):
    read, written = ([threading.Event() for _ in range(COUNT)] for _ in range(2))
    running = [threading.Event() for _ in range(COUNT)]

    def while_predicting(_, image, *rest):
        number = number_of(image)
        running[number].set()
        assert all(event.wait(PATIENCE) for event in read[: number + 2] + written[:number])
        assert not any(event.is_set() for event in read[number + 2 :])

    def while_writing(_, targets, *rest):
        number = int(targets.name)
        assert number == COUNT - 1 or running[number + 1].wait(PATIENCE)
        written[number].set()

    before(monkeypatch, Series, "image", lambda series, *_: read[int(series.path.stem)].set())
    before(monkeypatch, pipeline, "write_labels", while_writing)
    before(monkeypatch, Predictor, "predict", while_predicting)
    assert predict(folder) == 0


@pytest.mark.parametrize("largest_read_ahead", [0, 2**24])
def test_a_failure_at_any_stage_spares_the_others(folder, largest_read_ahead, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "LAZY_BYTES", largest_read_ahead)
    (folder / "in" / "2.tif").write_bytes(b"no image")
    with monkeypatch.context() as patch:
        before(patch, Predictor, "predict", lambda _, image, *rest: 1 / (number_of(image) - 4))
        before(patch, pipeline, "write_labels", lambda _, targets, *rest: 1 / (int(targets.name) - 1))
        assert predict(folder) == 2

    out, err = capsys.readouterr()
    assert [line.split(".tif")[0][-1] for line in out.splitlines()] == ["0", "3", "5"]
    assert [line.split(".tif")[0][-1] for line in err.split("failed:\n")[1].splitlines()] == ["1", "2", "4"]
    model = Model.load("nuclei-2d")
    for name in ("0.tif", "3.tif", "5.tif"):
        expected = model.predict(tifffile.imread(folder / "in" / name))
        assert expected.any()
        assert np.array_equal(tifffile.imread(folder / "out" / name), expected)
