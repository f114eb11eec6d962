"""`train`: from a data folder to a run folder."""

import copy
import logging
import math
import tempfile
import time
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import torch

from embedseg_zoo.dataset.survey import Survey, survey
from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.halo import measure_halo
from embedseg_zoo.model import Model, ModelSource, trained_of
from embedseg_zoo.models.spec import Spec, Thresholds
from embedseg_zoo.models.weights import MODEL_FILE, Trained, build_network
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.config import Config, overridden
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.store import Store
from embedseg_zoo.storage.atomic import write_file, writing
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.training import folder
from embedseg_zoo.training.folder import State
from embedseg_zoo.training.learner import Learner
from embedseg_zoo.training.loop import Loop, scored
from embedseg_zoo.training.report import render_report
from embedseg_zoo.training.team import Team, join_team
from embedseg_zoo.training.validation import score, validation_set, window

log = logging.getLogger(__name__)

SAMPLE_PIXELS = {2: 2**16, 3: 2**18}
# So that validation cannot eat a short budget: about what two cores get through in a few seconds.
VALIDATION_PIXELS_PER_MINUTE = 3e6


def train(
    data: str | PathLike[str],
    out: str | PathLike[str],
    config: Config | None = None,
    *,
    recipe: Literal["fast", "paper"] | None = None,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int | None = None,
    init: ModelSource | None = None,
    resume: bool = False,
    device: str | None = None,
) -> Model:
    """Train on the folder `data`, write the run folder `out`, and return the best model.

    `recipe`, `minutes`, `steps` and `seed` override `config`. `init` is a model to fine-tune.
    Ctrl-C raises KeyboardInterrupt once `out` holds a usable model and a checkpoint to `resume` from.
    """
    config = overridden(config, recipe=recipe, minutes=minutes, steps=steps, seed=seed)
    return train_since(time.monotonic(), Path(data), Path(out), config, init, resume, device)


def train_since(
    started: float, data: Path, run: Path, config: Config, init: ModelSource | None, resume: bool, device: str | None
) -> Model:
    """`train`, with the clock of `config.minutes` running since the time.monotonic() `started`."""
    with ExitStack() as stack:
        team = stack.enter_context(join_team(device))
        stack.enter_context(torch.random.fork_rng(devices=[]))
        tensors = None
        if resume:
            state, tensors = folder.load_checkpoint(run)
            found = _surveyed(data, state.config, state.spec)
            _check_same(run, state, config, found, team)
            network = build_network(state.spec)
        else:
            folder.check_unused(run)
            start = None if init is None else trained_of(init)
            found = _surveyed(data, config, start.spec if start else None)
            state = _first_state(resolve(config, found, start.spec if start else None), found, team)
            torch.manual_seed(config.seed)
            network = copy.deepcopy(start.network) if start else build_network(state.spec)
        config = state.config

        team.agree(0)  # all have looked at the folder before the leader fills it
        if team.leads:
            stack.enter_context(folder.locked(run))
        team.agree(0)
        with writing(run):
            scratch = stack.enter_context(tempfile.TemporaryFile(dir=run))
        store = Store(found.read(found.train, config), scratch, run, state.spec.network.binning)
        budget = VALIDATION_PIXELS_PER_MINUTE * (config.minutes or math.inf)
        val = validation_set(found.read(found.val or found.train, config), state.spec.radius, budget)
        shown = sorted(val, key=lambda example: example.layers.max())[len(val) * 3 // 4]
        pixels = SAMPLE_PIXELS[found.ndim] * min(math.prod(state.spec.network.binning), 4)
        sample = shown.image[(slice(None), *window(shown, pixels, state.spec.radius))]
        state = state.model_copy(update={"spec": state.spec.model_copy(update={"sample_name": _text(shown.name)})})

        best, learner = copy.deepcopy(network), Learner(network, config, team)
        if tensors is not None:
            with reading(run / folder.CHECKPOINT_FILE):
                learner.restore(tensors)
                best.load_state_dict(tensors["best"])

        def save(state: State, best: ErfNet) -> None:
            folder.save_checkpoint(run, state, {**learner.state(), "best": best.state_dict()})
            if state.step:
                write_file(run / MODEL_FILE, Trained(state.spec, best, sample).to_bytes())

        if team.leads:
            save(state, best)
            write_file(run / folder.CONFIG_FILE, dump_yaml(config.model_dump(mode="json", exclude_none=True)))
        log.info(
            "Training on %d images with %d objects, validating on %d; crops of %s, on %s.",
            len(found.train), len(found.sizes), len(val), " × ".join(map(str, config.crop or ())), team.device,
        )  # fmt: skip
        loop = Loop(learner, state, best, val, bool(found.val), started - state.seconds)
        finished = loop.run(batches(store, config, state.step * (config.virtual_batches or 1), team.rank), save)
        if team.leads:
            _finish(run, loop, sample, team)
        team.agree(0)
    if not finished:
        log.warning("Stopped early. %s holds a usable model; continue with --resume.", run)
        raise KeyboardInterrupt
    return Model.load(run, device=device)


def _text(name: str) -> str:
    return name.encode(errors="replace").decode()


def _surveyed(data: Path, config: Config, spec: Spec | None) -> Survey:
    found = survey(data, config, *((spec.ndim, spec.channels) if spec else ()))
    if found.faults:
        raise InputError("\n  ".join([f"{data} has {len(found.faults)} fault(s):", *found.faults, *found.warnings]))
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def _first_state(config: Config, found: Survey, team: Team) -> State:
    assert config.network and config.object_radius
    spec = Spec(
        network=config.network,
        channels=found.channels,
        radius=config.object_radius,
        spacing=found.spacing,
        quarter_turns=bool(config.quarter_turns),
        thresholds=Thresholds(
            foreground=config.foreground_threshold or 0, seed=config.seed_threshold or 0, min_size=config.min_size or 0
        ),
        # A generous guess, until the halo is measured at the end.
        halo=tuple(
            min(math.ceil(4 * r / m) * m, 1024)
            for r, m in zip(config.object_radius, config.network.multiple, strict=True)
        ),
    )
    return State(config=config, spec=spec, data=found.fingerprint, processes=team.size)


def _check_same(run: Path, state: State, config: Config, found: Survey, team: Team) -> None:
    """A resumed run goes on as it began."""
    for key in sorted(config.model_fields_set - {"format_version"}):
        asked, stored = getattr(config, key), getattr(state.config, key)
        if key == "crop" and asked and len(asked) == found.ndim:  # it was rounded up to the network's stride
            asked = resolve(state.config.model_copy(update={key: asked}), found).crop
        if asked is not None and asked != stored:
            raise InputError(
                f"{run} was started with {key} {stored}, not {asked}. Resume without changing it, "
                f"or start a new run from it with --init {run}."
            )
    if found.fingerprint != state.data:
        raise InputError(
            f"{run} was started on other data. Resume with the same, or start a new run with --init {run}."
        )
    if team.size != state.processes:
        raise InputError(f"{run} was started with {state.processes} process(es). Resume with as many.")


def _finish(run: Path, loop: Loop, sample: Any, team: Team) -> None:
    """Tune the best model's thresholds, measure its halo, and write it with its report."""
    state, best, val = loop.state, loop.best, loop.val
    engine = Engine(best, team.device, state.spec.quarter_turns)
    fields = [engine.fields(example.image) for example in val]
    result = score(fields, val, state.config, True)
    spec = scored(state.spec, result, val, loop.held_out)
    if state.progress >= 1 and loop.affords_tta(state.step):
        # Averaging flattens the peaks of seediness, so other thresholds suit it.
        averaged = score((engine.fields(example.image, True) for example in val), val, state.config, True)
        spec = spec.model_copy(update={"tta_thresholds": averaged.thresholds})
    spec = spec.model_copy(update={"halo": measure_halo(engine, sample, spec)})
    write_file(run / MODEL_FILE, Trained(spec, best, sample).to_bytes())
    write_file(run / folder.REPORT_FILE, render_report(run.name, state, spec, val, fields, result))
