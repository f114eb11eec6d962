"""A run repeats, resumes, and survives faults."""

import errno
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from embedseg_zoo import Config, Model
from embedseg_zoo.dataset.sources.synthetic import write_cells
from embedseg_zoo.training import folder
from embedseg_zoo.training.loss.terms import Loss
from support import COMMAND, same_model

pytestmark = pytest.mark.slow


def test_the_stored_config_repeats_the_run(tmp_path, data, tiny, cli):
    cli("train", data, "--out", tmp_path / "a", "--config", tiny, "--steps", 6, "--seed", 3)
    stored = Config.load(tmp_path / "a/config.yaml")
    assert {key for key, value in stored if value is None} == {
        "minutes",
        "axes",
        "channels",
        "init",
        "shares",
        "connected_components",
    }
    assert (stored.crop, stored.seed) == ((32, 32), 3)
    cli("train", data, "--out", tmp_path / "b", "--config", tmp_path / "a/config.yaml")
    cli("train", data, "--out", tmp_path / "c", "--config", tmp_path / "a/config.yaml", "--seed", 4)
    assert same_model(tmp_path / "a", tmp_path / "b")
    assert not same_model(tmp_path / "a", tmp_path / "c")


def test_a_stopped_run_resumes_to_exactly_the_unbroken_model(tmp_path, data, tiny, cli):
    options = ["--config", tiny, "--steps", "300", "--seed", "5"]
    cli("train", data, "--out", tmp_path / "whole", *options)
    run = tmp_path / "broken"
    for number, resume in ((signal.SIGKILL, []), (signal.SIGINT, ["--resume"])):
        before = folder.load_checkpoint(run).state.step if resume else 0
        with subprocess.Popen(
            [*COMMAND, "train", data, "--out", run, *options, *resume], stderr=subprocess.PIPE, text=True
        ) as process:
            while not (run / "model.safetensors").exists() or folder.load_checkpoint(run).state.step < before + 30:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(number)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == {signal.SIGKILL: -9, signal.SIGINT: 130}[number]
        assert folder.load_checkpoint(run).state.step < 300
        assert Model.load(run).predict(np.zeros((20, 20))).shape == (20, 20)
    cli("train", data, "--out", run, *options, "--resume")
    assert same_model(run, tmp_path / "whole")
    steps = [point.step for point in folder.load_checkpoint(run).state.history]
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
    assert Model.load(tmp_path / "run")._bundle.spec.steps == 8
    assert not list((tmp_path / "run").glob(".partial*"))
    cli(*arguments, tmp_path / "run", "--resume")
    assert same_model(tmp_path / "run", tmp_path / "whole")


def test_a_run_that_was_killed_in_its_start_trial_resumes_and_keeps_an_edited_config(tmp_path, data, cli):
    code = """import os, sys
from embedseg_zoo.cli.main import main
from embedseg_zoo.training.starts.trial import Trial
Trial.best_of = lambda *_: os._exit(9)
main(sys.argv[1:])"""
    run = tmp_path / "run"
    arguments = ["train", data, "--out", run, "--steps", "1"]
    assert subprocess.run([sys.executable, "-c", code, *arguments]).returncode == 9
    assert "Trying whether" in cli(*arguments, "--resume").err
    assert folder.load_checkpoint(run).state.step == 1
    (run / "config.yaml").write_text("steps: 500")
    cli(*arguments, "--resume")
    assert (run / "config.yaml").read_text() == "steps: 500"
