"""The budget, the choice of the best model, and several processes."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch

from embedseg_zoo import Config, Model, train
from embedseg_zoo.training import folder, loop
from embedseg_zoo.training.optimisation.learner import Learner
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.validation.scoring import Score

pytestmark = pytest.mark.slow


def weights_of(run):
    return Model.load(run)._bundle.network.state_dict()


def test_tta_gets_thresholds_of_its_own_if_the_run_affords_them(tmp_path, data, tiny, model, image, clean):
    assert train(data, tmp_path / "run", Config.load(tiny), steps=5)._bundle.spec.tta_thresholds is None
    spec = model._bundle.spec
    spec = spec.model_copy(update={"tta_thresholds": spec.tta_thresholds.model_copy(update={"min_size": 10**6})})
    strict = Model(replace(model._bundle, spec=spec))
    assert not strict.predict(image, tta=True).any()
    np.testing.assert_array_equal(strict.predict(image), clean)


def test_a_short_run_does_not_spend_its_time_on_checkpoints(tmp_path, data, tiny, monkeypatch):
    now, step = [0.0], Learner.step

    def timed_step(*arguments):
        now[0] += 0.5
        return step(*arguments)

    monkeypatch.setattr(Learner, "step", timed_step)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    train(data, tmp_path / "run", Config.load(tiny), minutes=0.5)
    assert len(folder.load_checkpoint(tmp_path / "run").state.history) == 6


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


@pytest.mark.parametrize(
    ("scores", "kept"),
    [([0.2, 0.9, 0.5, 0.5, 0.5], 2), ([0.2, 0.9, 0.89, 0.88, 0.5], 4), ([0.9, 0.87, 0.7, 0.6, 0.5], 2)],
)
def test_the_last_checkpoint_that_is_not_clearly_worse_is_kept(scores, kept, tmp_path, data, tiny, monkeypatch):
    values = iter(scores)
    monkeypatch.setattr(loop, "VALIDATION_RATIO", 0)
    monkeypatch.setattr(
        Session, "validate", lambda self: Score(self.plan.thresholds.initial, np.full((1, 9), next(values)))
    )
    assert train(data, tmp_path / "run", Config.load(tiny), steps=5)._bundle.spec.steps == kept
    tensors = folder.load_checkpoint(tmp_path / "run").tensors
    torch.testing.assert_close(dict(weights_of(tmp_path / "run")), tensors["best"])
    assert not torch.equal(tensors["best"]["decoders.0.head.bias"], tensors["average"]["decoders.0.head.bias"])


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
    state = folder.load_checkpoint(tmp_path / "two").state
    assert (state.processes, state.step) == (2, 30)
    assert state.history[-1].loss < state.history[0].loss
    train(data, tmp_path / "one", Config.load(tiny), steps=30)
    # The main process sees the same crops as a lone process, so any real difference is the other's gradients.
    assert (
        weights_of(tmp_path / "one")["encoder.0.0.conv.weight"]
        - weights_of(tmp_path / "two")["encoder.0.0.conv.weight"]
    ).abs().max() > 0.005
