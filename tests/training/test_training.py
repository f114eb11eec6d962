import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch

from embedseg_zoo import Config, InputError, Model, export, train
from embedseg_zoo.dataset.synthetic import cells, write_cells
from embedseg_zoo.network.erfnet import Down
from embedseg_zoo.training import folder, learner, loop
from embedseg_zoo.training.learner import Learner
from embedseg_zoo.training.loss import Loss
from embedseg_zoo.zoo.runner import run_package
from support import COMMAND, TINY, agreement


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY)
    return tmp_path / "tiny.yaml"


def weights(run):
    return Model.load(run)._trained.network.state_dict()


def same_model(a, b):
    return (a / "model.safetensors").read_bytes() == (b / "model.safetensors").read_bytes()


def test_models_find_touching_cells_in_2d_and_3d(model, model3d):
    image, truth = cells((150, 170), 77)
    assert agreement(truth, model.predict(image)) > 0.85
    assert agreement(truth, model.predict(image, tta=True)) > 0.85
    volume, truth = cells((32, 48, 56), 77, 6)
    assert agreement(truth, model3d.predict(volume)) > 0.7
    assert agreement(truth, model3d.predict(volume, tta=True)) > 0.7


def test_a_binning_model_finds_large_cells_in_tiles_and_in_packages(tmp_path):
    write_cells(tmp_path / "data", 4, (200, 200), 0, 22)
    model = train(tmp_path / "data", tmp_path / "run", Config(crop=(128, 128), batch_size=3, steps=200))
    assert model._trained.spec.network.shrink == (2, 2)
    image, truth = cells((331, 403), 9, 22)
    labels = model.predict(image)
    assert agreement(truth, labels, 0.7) > 0.8
    assert agreement(labels, model.predict(image, tile=128), 0.9) > 0.95
    for kind in ("torchscript", "onnx"):
        ((found,),) = run_package(export(model, tmp_path / f"{kind}.zip", weights=kind), [image[None]])
        assert agreement(labels, found.astype(int), 0.95) == 1


def test_tta_gets_thresholds_of_its_own_if_the_run_affords_them(tmp_path, data, tiny, model, image, clean):
    assert train(data, tmp_path / "run", Config.load(tiny), steps=5)._trained.spec.tta_thresholds is None
    spec = model._trained.spec
    spec = spec.model_copy(update={"tta_thresholds": spec.tta_thresholds.model_copy(update={"min_size": 10**6})})
    strict = Model(replace(model._trained, spec=spec))
    assert not strict.predict(image, tta=True).any()
    np.testing.assert_array_equal(strict.predict(image), clean)


def test_the_stored_config_repeats_the_run(tmp_path, data, tiny, cli):
    cli("train", data, "--out", tmp_path / "a", "--config", tiny, "--steps", 6, "--seed", 3)
    stored = Config.load(tmp_path / "a/config.yaml")
    assert {key for key, value in stored if value is None} == {"minutes", "axes", "channels"}
    assert (stored.crop, stored.seed) == ((32, 32), 3)
    cli("train", data, "--out", tmp_path / "b", "--config", tmp_path / "a/config.yaml")
    cli("train", data, "--out", tmp_path / "c", "--config", tmp_path / "a/config.yaml", "--seed", 4)
    assert same_model(tmp_path / "a", tmp_path / "b")
    assert not same_model(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize("shape", [(40, 40), (12, 24, 24)])
@pytest.mark.parametrize("centre", ["medoid", "learned"])
def test_the_papers_recipe_trains(shape, centre, tmp_path):
    write_cells(tmp_path / "data", 3, shape, 0, 5)
    trained = train(
        tmp_path / "data", tmp_path / "run", Config(centre=centre, virtual_batches=2), recipe="paper", steps=2
    )._trained
    assert (trained.spec.thresholds.seed, trained.spec.network.branched) == (0.9, True)
    assert all(decoder.head.weight.any() for decoder in trained.network.decoders)


@pytest.mark.parametrize(
    "case", ["one image", "empty masks", "huge object", "overlapping", "unlabelled", "time series"]
)
def test_awkward_data_trains(case, tmp_path, data, tiny, cli):
    for i, path in enumerate(sorted((data / "masks").iterdir())):
        labels, image = tifffile.imread(path).astype("i2"), data / "images" / path.name
        if case == "empty masks":
            labels *= i < 2
        elif case == "huge object":
            labels[2:-2, 2:-2] = 1
        elif case == "overlapping":
            labels = np.stack([(labels == n) | np.roll(labels == n, 5, 1) for n in range(1, 6)]).astype("u1")
        elif case == "unlabelled":
            labels[:32] = -1
        elif case == "time series":
            labels = np.stack([labels] * 2)
            tifffile.imwrite(image, np.stack([tifffile.imread(image)] * 2), imagej=True, metadata={"axes": "TYX"})
        tifffile.imwrite(path, labels)
        if case == "one image" and i:
            path.unlink()
            image.unlink()
    messages = cli("train", data, "--out", tmp_path / "run", "--config", tiny, "--steps", 40).err
    history = folder.load_checkpoint(tmp_path / "run")[0].history
    assert np.mean([point.loss for point in history[-5:]]) < np.mean([point.loss for point in history[:3]])
    assert Model.load(tmp_path / "run")._trained.spec.validation.held_out == (case != "one image")
    assert ("too high" in messages) == (case == "one image")


def test_training_learns_in_bfloat16(tmp_path, data, tiny, monkeypatch):
    """Forced, so that it also runs, emulated, on a CPU without it."""
    monkeypatch.setattr(learner, "autocast", lambda device: torch.autocast("cpu", torch.bfloat16))
    train(data, tmp_path / "run", Config.load(tiny), steps=40, device="cpu")
    history = folder.load_checkpoint(tmp_path / "run")[0].history
    assert np.mean([point.loss for point in history[-5:]]) < 0.9 * np.mean([point.loss for point in history[:3]])


def test_the_first_stage_runs_channels_last_and_in_bfloat16_on_one_channel():
    with torch.autocast("cpu", torch.bfloat16):
        out = Down(1, 8, (2, 2))(learner._as_input(torch.rand(2, 1, 8, 8), torch.channels_last))
    assert out.dtype == torch.bfloat16 and out.is_contiguous(memory_format=torch.channels_last)


def test_minutes_bound_the_whole_run_and_the_schedule_ends_with_them(tmp_path, data, tiny, monkeypatch):
    """On a clock that ticks only with the steps."""
    now, seen, step = [0.0], [], Learner.step

    def slow_step(self, batches, number, progress):
        now[0] += 2
        seen.append(progress)
        return step(self, batches, number, progress)

    monkeypatch.setattr(Learner, "step", slow_step)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    train(data, tmp_path / "run", Config.load(tiny), minutes=5)
    assert 250 < now[0] < 300
    np.testing.assert_allclose(seen, np.arange(len(seen)) / len(seen), atol=0.01)


def test_the_best_checkpoint_is_kept_not_the_last(tmp_path, data, tiny, monkeypatch):
    values = iter([0.2, 0.9] + [0.5] * 99)
    monkeypatch.setattr(loop, "VALIDATION_RATIO", 0)
    monkeypatch.setattr(
        loop, "score", lambda *a, real=loop.score: loop.Score(real(*a).thresholds, np.full((1, 9), next(values)))
    )
    assert train(data, tmp_path / "run", Config.load(tiny), steps=5)._trained.spec.steps == 2
    tensors = folder.load_checkpoint(tmp_path / "run")[1]
    torch.testing.assert_close(dict(weights(tmp_path / "run")), tensors["best"])
    assert not torch.equal(tensors["best"]["decoders.0.head.bias"], tensors["average"]["decoders.0.head.bias"])


def test_init_fine_tunes_a_package(tmp_path, package, run2d, cli):
    cli("train", run2d.with_name("data"), "--out", tmp_path / "run", "--init", package("mask"), "--steps", 3)
    assert Model.load(tmp_path / "run")._trained.spec.validation.ap[0] > 0.7
    write_cells(tmp_path / "rgb", 2, (40, 40), 0, 5)
    tifffile.imwrite(tmp_path / "rgb/images/cells_00.tif", np.random.default_rng(0).integers(0, 255, (40, 40, 3), "u1"))
    assert "--channels" in cli("train", tmp_path / "rgb", "--out", tmp_path / "b", "--init", run2d, code=2).err


def test_a_stopped_run_resumes_to_exactly_the_unbroken_model(tmp_path, data, tiny, cli):
    options = ["--config", tiny, "--steps", "300", "--seed", "5"]
    cli("train", data, "--out", tmp_path / "whole", *options)
    run = tmp_path / "broken"
    for number, resume in ((signal.SIGKILL, []), (signal.SIGINT, ["--resume"])):
        before = folder.load_checkpoint(run)[0].step if resume else 0
        with subprocess.Popen(
            [*COMMAND, "train", data, "--out", run, *options, *resume], stderr=subprocess.PIPE, text=True
        ) as process:
            while not (run / "model.safetensors").exists() or folder.load_checkpoint(run)[0].step < before + 30:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(number)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == {signal.SIGKILL: -9, signal.SIGINT: 130}[number]
        assert folder.load_checkpoint(run)[0].step < 300
        assert Model.load(run).predict(np.zeros((20, 20))).shape == (20, 20)
    cli("train", data, "--out", run, *options, "--resume")
    assert same_model(run, tmp_path / "whole")
    steps = [point.step for point in folder.load_checkpoint(run)[0].history]
    assert np.diff([0, *steps]).max() <= 30


def test_a_run_is_never_overwritten_or_changed_on_the_way(tmp_path, data, tiny, cli):
    arguments = ["train", data, "--out", tmp_path / "run", "--config", tiny]
    assert "no run to resume" in cli(*arguments, "--resume", code=2).err
    cli(*arguments, "--steps", 2)
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert "--resume" in cli(*arguments, "--steps", 2, code=2).err
    assert "steps 2, not 9" in cli(*arguments, "--steps", 9, "--resume", code=2).err
    with folder.locked(tmp_path / "run"):
        assert "another training" in cli(*arguments, "--resume", code=2).err
    write_cells(data, 5, (64, 64), 0, 6)
    assert "other data" in cli(*arguments, "--resume", code=2).err
    assert same_model(tmp_path / "run", tmp_path / "copy")


@pytest.mark.parametrize("fault", ["not finite", "disk is full"])
def test_a_fault_leaves_the_last_checkpoint_whole(fault, tmp_path, data, tiny, cli, monkeypatch):
    arguments = ["train", data, "--config", tiny, "--steps", 20, "--out"]
    cli(*arguments, tmp_path / "whole")
    calls, loss, write = [], Loss.__call__, Path.write_bytes

    def failing_loss(*arguments):
        calls.append(1)
        return loss(*arguments) * (float("nan") if len(calls) > 8 and fault == "not finite" else 1)

    def failing_write(path, content):
        if len(calls) > 8:
            write(path, content[:99])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Loss, "__call__", failing_loss)
        patch.setattr(Path, "write_bytes", failing_write)
        assert fault in cli(*arguments, tmp_path / "run", code=2).err
    assert Model.load(tmp_path / "run")._trained.spec.steps == 8
    assert not list((tmp_path / "run").glob(".partial*"))
    cli(*arguments, tmp_path / "run", "--resume")
    assert same_model(tmp_path / "run", tmp_path / "whole")


def test_two_processes_train_one_model_under_torchrun(tmp_path, data, tiny):
    launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    launch += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", "-m", "embedseg_zoo"]
    loopback = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    options = ["--config", tiny, "--steps", "30", "--device", "cpu"]
    result = subprocess.run(
        [*launch, "train", data, "--out", tmp_path / "two", *options],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | loopback,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Model:") == 1
    state = folder.load_checkpoint(tmp_path / "two")[0]
    assert (state.processes, state.step) == (2, 30)
    assert state.history[-1].loss < state.history[0].loss
    train(data, tmp_path / "one", Config.load(tiny), steps=30)
    # The leader sees the same crops as a lone process, so any real difference is the other's gradients.
    assert (
        weights(tmp_path / "one")["encoder.0.0.conv.weight"] - weights(tmp_path / "two")["encoder.0.0.conv.weight"]
    ).abs().max() > 0.005


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lerning_rate: 1", "unknown key 'lerning_rate'. Did you mean 'learning_rate'"),
        ("crop: [64]", "crop is [64], but the data is 2D"),
        ("batch_size: 0", "batch_size"),
        ("learning_rate: 0,01", "learning_rate is '0,01'"),
        ("learning_rate: .nan", "learning_rate"),
        ("steps: 5\nminutes: 2", "not both"),
        ("seed: 1\nseed: 2", "line 2"),
        ("crop:\n\t- 3", "line 2"),
        ("- a list", "key: value"),
        ("format_version: 99\nnew: 1", "Upgrade"),
        ("seed: !!python/object/apply:os.getpid []", "seed"),
    ],
)
def test_a_bad_config_is_explained(text, words, tmp_path, data, cli):
    (tmp_path / "bad.yaml").write_text(text)
    assert words in cli("train", data, "--out", tmp_path / "run", "--config", tmp_path / "bad.yaml", code=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_config_reads_however_it_was_saved(encoding, tmp_path):
    text = "# µm\r\nlearning_rate: 1e-3\r\ncrop: [64, 64]\r\nminutes:\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    assert Config.load(tmp_path / "a.yaml") == Config(learning_rate=0.001, crop=(64, 64))
    (tmp_path / "a.yaml").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match="line 1: not UTF-8"):
        Config.load(tmp_path / "a.yaml")
