"""What a run starts from: pairs in a folder or in memory, and perhaps another model."""

import errno
import io
import tempfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from embedseg_zoo import Config, InputError, Model, train
from embedseg_zoo.dataset.sources.files import FilePair
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.model import bundle_of
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.model_config import Parent
from embedseg_zoo.training.callbacks import Callbacks
from embedseg_zoo.training.folder import load_checkpoint
from embedseg_zoo.training.prepare import prepare
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.starts.parents import Init


def save_pairs(folder, pairs):
    for kind, arrays in zip(("images", "masks"), zip(*pairs, strict=True), strict=True):
        (folder / kind).mkdir(parents=True)
        for i, array in enumerate(arrays):
            np.save(folder / kind / f"{i}.npy", array)
    return folder


def prepared(data, run, config, parent=Init.NONE):
    return prepare(
        Request(folder_dataset(data), run, config, parent, resume=False, device="cpu", started=0), Callbacks()
    )


def test_arrays_train_the_model_that_their_files_do(tmp_path, tiny):
    pairs = [cells((40, 50), seed, 5) for seed in range(4)]
    train(save_pairs(tmp_path / "data", pairs), tmp_path / "files", Config.load(tiny), steps=3)
    attrs = {"channel_names": ("DAPI",)}
    named = [(xr.DataArray(a, dims=("y", "x"), attrs=attrs), xr.DataArray(b.T, dims=("x", "y"))) for a, b in pairs]
    model = train(iter(named), tmp_path / "arrays", Config.load(tiny), steps=3)
    files, arrays = (load_checkpoint(tmp_path / run).tensors["network"] for run in ("files", "arrays"))
    assert all(files[name].equal(arrays[name]) for name in files)
    assert bundle_of(model).spec.channel_names == ("DAPI",)
    with pytest.raises(InputError, match="other data"):
        train(pairs[1:], tmp_path / "arrays", resume=True)


def test_each_pair_is_read_once(tmp_path, data, tiny, monkeypatch):
    read, seen = FilePair.read, []
    monkeypatch.setattr(FilePair, "read", lambda pair, axes: seen.append(pair.image) or read(pair, axes))
    with prepared(data, tmp_path / "new/run", Config.load(tiny)):
        assert sorted(seen) == sorted((data / "images").iterdir())
    assert not list(tmp_path.rglob(".scratch*"))


def test_memory_does_not_grow_with_the_data(tmp_path, tiny):
    image, labels = (np.kron(array, np.ones((8, 8), "u2")) for array in cells((32, 32), 0, 5))
    config, peaks = Config.load(tiny).model_copy(update={"val_fraction": 0.01}), []
    for count in (2, 4, 24):  # the first also loads modules
        data = save_pairs(tmp_path / str(count), [(image + i, labels) for i in range(count)])
        tracemalloc.start()
        with prepared(data, data / "run", config):
            peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 5 * image.nbytes


def test_a_full_disk_is_not_blamed_on_the_images(tmp_path, data, cli, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    message = cli("train", data, "--out", tmp_path / "run", code=2).err
    assert message == f"error: {tmp_path / 'run'}: cannot be written, the disk is full. Free some space.\n"


def test_a_fine_tuned_model_names_its_ancestors(tmp_path, data, tiny):
    first = train(data, tmp_path / "first", Config.load(tiny), steps=1)
    assert bundle_of(first).spec.ancestors == ()
    second = bundle_of(train(data, tmp_path / "second", Config(crop=(32, 32)), steps=1, init=first))
    assert second.spec.ancestors == (Parent(name="first"),)
    card = Card(name="Our cells", license="MIT")
    carded = Model(replace(second, spec=second.spec.model_copy(update={"card": card})))
    with prepared(data, tmp_path / "third", Config(), bundle_of(carded)) as session:
        assert session.state.spec.ancestors == (Parent(name="Our cells", card=card), Parent(name="first"))
        assert session.state.spec.card is None
