"""Starting from another model's weights, and choosing the start."""

import json
import logging
import signal

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.draw import disk

from embedseg_zoo import Config, InputError, Model, evaluate, train
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.synthetic import cells, write_cells
from embedseg_zoo.model import bundle_of
from embedseg_zoo.models.roles import as_inputs
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.training.data import only_strip, without_strip
from embedseg_zoo.training.starts import parents, trial
from embedseg_zoo.training.starts.transfer import transferred
from support import agreement

pytestmark = pytest.mark.slow

SMALL = Config(crop=(64, 64), batch_size=2)


@pytest.fixture(scope="module")
def parent():
    return load_shipped("nuclei-v3")


@torch.no_grad()
def fields_of(network, image):
    return FieldNet(network).eval()(torch.from_numpy(image)[None])[0].numpy()


def changed(spec, network=None, **changes):
    return spec.model_copy(update=changes | {"network": spec.network.model_copy(update=network or {})})


def test_another_radius_gives_the_same_fields(parent):
    image = normalise(cells((64, 96), 0)[0][None])
    network = transferred(parent, changed(parent.spec, radius=(5.0, 5.0)))
    assert network.radius == [5, 5]
    np.testing.assert_allclose(fields_of(network, image), fields_of(parent.network, image), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("name", "channels"), [("nuclei", 1), ("nuclei", 3), ("cells", 2)])
def test_a_general_model_starts_by_seeing_what_it_saw(name, channels):
    general = load_shipped(name)
    image = normalise(np.stack([cells((64, 96), seed)[0] for seed in range(channels)]))
    network = transferred(general, changed(general.spec, channels=channels))
    expected = fields_of(general.network, as_inputs(image, name))
    np.testing.assert_allclose(fields_of(network, image), expected, rtol=1e-3, atol=1e-3)


def test_a_fine_tuned_model_still_finds_sizes_and_remembers_its_channel(tmp_path):
    def with_noise(image):
        return np.stack([np.random.default_rng(0).poisson(20, image.shape), image])

    pairs = [(with_noise(image), truth) for image, truth in (cells((128, 128), seed, 10) for seed in range(2))]
    model = train(pairs, tmp_path / "run", Config(channels=(1,), batch_size=4), steps=30, init="nuclei")
    for radius, side in ((4, 100), (60, 500)):
        image, truth = cells((side, side), 5, radius, 0.2)
        assert agreement(truth, model.predict(with_noise(image))) > 0.75


@pytest.mark.parametrize(("radius", "channels"), [(40, 1), (10, 3), (10, 20)])
def test_a_start_takes_the_size_and_channels_of_the_new_data(radius, channels, tmp_path):
    image, truth = cells((8 * radius, 9 * radius), 0, radius)
    image = np.stack([image] + [image + channel for channel in range(1, channels)])
    config = Config(axes="CYX", learning_rate=1e-9, batch_size=2)
    model = train([(image, truth)], tmp_path / "run", config, steps=1, init="nuclei-v3")
    spec = bundle_of(model).spec
    assert (spec.channels, spec.radius[0]) == (channels, pytest.approx(radius, rel=0.3))
    assert (max(spec.network.binning) > 1) == (radius == 40)
    assert spec.ancestors[0].card.citations
    if channels == 1:  # more channels displace some filters, which takes a few steps to mend
        assert agreement(truth, model.predict(image[0])) > 0.7


def test_auto_reports_its_choice_and_the_config_repeats_it(data, tmp_path, cli):
    (tmp_path / "small.yaml").write_text("crop: [64, 64]\nbatch_size: 2")
    result = cli("train", data, "--out", tmp_path / "a", "--steps", 10, "--config", tmp_path / "small.yaml")
    init = Config.load(tmp_path / "a/config.yaml").init
    assert init in ("nuclei", "cells") and f"Starting from the model {init}" in result.err
    assert "Starting" not in cli("train", data, "--out", tmp_path / "b", "--config", tmp_path / "a/config.yaml").err
    first, again = (bundle_of(tmp_path / run).network.state_dict() for run in "ab")
    assert all(torch.equal(first[name], again[name]) for name in first)


def test_a_3d_run_starts_from_the_3d_model_and_repeats_from_its_config(tmp_path):
    pairs = [cells((16, 64, 64), seed, 6) for seed in range(2)]
    first = train(pairs, tmp_path / "a", Config(crop=(16, 64, 64), batch_size=1), steps=1)
    again = train(pairs, tmp_path / "b", Config.load(tmp_path / "a/config.yaml"))
    assert (first.ndim, again.ndim) == (3, 3)
    assert bundle_of(first).spec.ancestors == bundle_of(again).spec.ancestors != ()


def test_a_2d_start_on_volumes_says_what_it_will_do(tmp_path, caplog):
    pairs = [cells((4, 64, 64), seed, 6) for seed in range(2)]
    assert train(pairs, tmp_path / "run", SMALL, steps=1, init="nuclei").ndim == 2
    assert "a 2D model is trained on the volumes' slices" in caplog.text


@pytest.mark.parametrize(
    ("version", "name", "meant"),
    [
        (3, "nuclei", "nuclei-v3"),
        (4, "nuclei", "nuclei-v4"),
        (5, "nuclei", "nuclei"),
        (4, "cells", "cells-v5"),
        (5, "cells", "cells-v5"),
        (6, "nuclei", "nuclei"),
        (6, "cells", "cells"),
    ],
)
def test_a_config_that_named_an_earlier_model_still_starts_from_it(version, name, meant, data, tmp_path):
    later_keys = {"follow_offsets"} | ({"log_input", "size_output"} if version == 3 else set())
    network = load_shipped(meant).spec.network.model_dump(mode="json", exclude=later_keys)
    stored = {"format_version": version, "init": name, "network": network, "augment": "full", "steps": 1}
    (tmp_path / "config.yaml").write_text(json.dumps(stored | {"crop": [64, 64], "batch_size": 2}))
    model = train(data, tmp_path / "run", Config.load(tmp_path / "config.yaml"))
    assert bundle_of(model).spec.ancestors[0].name == f"EmbedSeg {name}"
    assert Config.load(tmp_path / "run/config.yaml").init == meant
    assert not bundle_of(model).spec.network.follow_offsets


@pytest.mark.parametrize("parent", ["nuclei", "cells", "nuclei-v3", "nuclei-v4", "cells-v5", "nuclei-2d"])
def test_a_run_follows_offsets_from_its_first_step_even_if_its_parents_centres_have_drifted(parent, data, tmp_path):
    model = train(data, tmp_path / "run", SMALL, steps=1, init=parent)
    image, truth = cells((160, 160), 7, 10, 0.25)
    assert bundle_of(model).spec.network.follow_offsets
    assert agreement(truth, model.predict(image)) >= 0.8


@pytest.mark.parametrize(
    ("init", "recipe", "follows"), [("none", "fast", True), ("none", "paper", False), ("nuclei-2d", "fast", True)]
)
def test_which_other_runs_follow_offsets(init, recipe, follows, data, tmp_path):
    model = train(data, tmp_path / "run", SMALL.updated(recipe=recipe), steps=1, init=init)
    assert bundle_of(model).spec.network.follow_offsets == follows


def test_auto_takes_scratch_over_weights_that_do_not_help(data, tmp_path, monkeypatch, caplog):
    useless = load_shipped("nuclei-v3")
    with torch.no_grad():
        useless.network.decoders[0].head.bias[-1] = -1000  # it never sees an object
    monkeypatch.setattr(parents, "load_shipped", lambda _: useless)
    monkeypatch.setattr(trial, "TRIAL_SHARE", 0.9)
    with caplog.at_level(logging.INFO, "embedseg_zoo"):
        model = train(data, tmp_path / "run", SMALL, steps=60)
    assert "Starting from scratch" in caplog.text
    assert bundle_of(model).spec.ancestors == ()


def test_ctrl_c_in_a_trial_leaves_a_model_and_a_run_to_resume(data, tmp_path):
    steps = []

    def interrupt(progress):
        steps.append(progress.step)
        if progress.step == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        train(data, tmp_path / "run", SMALL, steps=1000, on_progress=interrupt)
    assert steps == [1, 2]
    assert Model.load(tmp_path / "run").ndim == 2
    assert (tmp_path / "run/checkpoint.safetensors").exists()


def test_none_and_the_papers_recipe_start_from_scratch(data, tmp_path, cli):
    cli("train", data, "--out", tmp_path / "a", "--steps", 1, "--init", "none")
    train(data, tmp_path / "b", SMALL, steps=1, init=None)
    train(data, tmp_path / "c", SMALL.model_copy(update={"virtual_batches": 1}), recipe="paper", steps=1)
    assert [bundle_of(tmp_path / run).spec.ancestors for run in "abc"] == [()] * 3


def test_a_network_that_cannot_take_the_weights_is_refused(data, tmp_path):
    network = load_shipped("nuclei-2d").spec.network
    with pytest.raises(InputError, match="init=None"):
        train(data, tmp_path / "run", Config(network=network), steps=1, init="nuclei")


def test_a_few_large_images_are_validated_on_strips(tmp_path, cli):
    write_cells(tmp_path / "data", 2, (96, 240), 0)
    result = cli("train", tmp_path / "data", "--out", tmp_path / "run", "--steps", 1, "--init", "none")
    assert "Training on 2 images" in result.err and "a strip of each" in result.err
    validation = bundle_of(Model.load(tmp_path / "run")).spec.validation
    assert validation.held_out and validation.images == 2
    assert "almost none of the validation objects" in result.err

    image, truth = cells((96, 240), 0)
    example = Example("a", image[None], truth[None].astype(np.int32))
    learned, scored = without_strip(example).layers[0], only_strip(example).layers[0]
    start = 240 - scored.shape[1]
    assert (learned[:, start:] == -1).all() and scored.any()
    np.testing.assert_array_equal(np.hstack([learned[:, :start], scored]) > 0, truth > 0)


def test_a_strip_that_is_labelled_otherwise_does_not_set_the_thresholds(tmp_path):
    """Its small objects are left out, so by itself it would choose a minimum size that drops all small ones."""
    truth = np.zeros((160, 320), np.int32)
    for number, (row, column) in enumerate(np.ndindex(5, 10), start=1):
        truth[disk((16 + 32 * row, 16 + 32 * column), 6 if row % 2 else 11)] = number
    image = ndimage.gaussian_filter((truth > 0) * 100.0, 1) + np.random.default_rng(0).normal(10, 2, truth.shape)
    is_small = np.bincount(truth.ravel())[truth] < 200
    labelled = np.where(is_small & (np.arange(320) >= 256), 0, truth)

    config = Config(validate_on="strips", crop=(64, 64), learning_rate=1e-9, tune=("min_size",))
    model = train([(image, labelled)], tmp_path / "run", config, steps=1, init="nuclei-2d")
    assert evaluate(truth, model.predict(image))["ap"][0] == 1
    # The score that is reported is still the strip's, where the small objects count as invented.
    assert bundle_of(model).spec.validation.ap[0] < 0.9


def test_a_run_with_time_for_few_steps_says_so(data, tmp_path, cli):
    assert "more --minutes" in cli("train", data, "--out", tmp_path / "run", "--minutes", 0.001).err
