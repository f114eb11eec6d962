"""A caller follows a run, and stops it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from embedseg_zoo import Config, train
from embedseg_zoo.model import bundle_of
from embedseg_zoo.training.folder import load_checkpoint
from support import same_model


def test_a_run_in_a_thread_reports_every_step_stops_on_request_and_resumes(tmp_path, data, tiny):
    config, whole, parts = Config.load(tiny), [], []
    train(data, tmp_path / "whole", config, steps=24, on_progress=whole.append)
    assert [(each.step, each.fraction) for each in whole] == [(step, step / 24) for step in range(1, 25)]
    assert 0 < whole[0].seconds < whole[-1].seconds
    history = load_checkpoint(tmp_path / "whole").state.history
    validated = [(point.step, point.ap50, point.ap_mean) for point in history if point.ap50 is not None]
    assert [(each.step, each.ap50, each.mean_ap) for each in whole if each.ap50 is not None] == validated
    assert [step for step, *_ in validated] == [16, 24]

    stop = threading.Event()

    def follow(progress):
        parts.append(progress)
        if progress.step == 7:
            stop.set()

    with ThreadPoolExecutor(1) as thread:
        options = {"steps": 24, "on_progress": follow, "should_stop": stop.is_set}
        model = thread.submit(train, data, tmp_path / "run", config, **options).result()
    assert bundle_of(model).spec.steps == len(parts) == 7
    assert "stopped early" in (tmp_path / "run/report.html").read_text()

    train(data, tmp_path / "run", resume=True, on_progress=parts.append)
    assert [(each.step, each.loss) for each in parts] == [(each.step, each.loss) for each in whole]
    assert same_model(tmp_path / "run", tmp_path / "whole")


def test_a_failing_callback_leaves_a_run_that_resumes(tmp_path, data, tiny):
    with pytest.raises(ZeroDivisionError):
        train(data, tmp_path / "run", Config.load(tiny), steps=3, on_progress=lambda now: 1 / (now.step - 2))
    seen = []
    train(data, tmp_path / "run", resume=True, on_progress=seen.append)
    assert [each.step for each in seen] == [3]
