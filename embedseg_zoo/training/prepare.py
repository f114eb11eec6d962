"""The first stage of a run: check the data, choose the start, take the folder, and set all up for the first step."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import torch

from embedseg_zoo.dataset.caching.copies import read_once
from embedseg_zoo.dataset.caching.scratch import Scratch, scratch_file
from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.dataset.stats.dataset_stats import NOTHING_SET_ASIDE, DatasetStats, gather_stats
from embedseg_zoo.dataset.stats.image_stats import InputKind
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.network.devices import pick_device
from embedseg_zoo.planning.config import Config, reading_of
from embedseg_zoo.planning.plan import Plan
from embedseg_zoo.storage.atomic import check_writable
from embedseg_zoo.training import folder
from embedseg_zoo.training.callbacks import Callbacks, deferred_interrupt
from embedseg_zoo.training.data import TrainingData
from embedseg_zoo.training.distributed import join_processes
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.starts.parents import Init, models_worth_trying
from embedseg_zoo.training.starts.start import Start, fresh_start, resumed_start
from embedseg_zoo.training.starts.trial import Candidate, Trial

log = logging.getLogger(__name__)


@contextmanager
def prepare(request: Request, callbacks: Callbacks) -> Iterator[Session]:
    """A session that is ready for its next step. Nothing is written before the data has passed its checks."""
    run = request.run
    pick_device(request.device)  # a mistyped device is reported before the data is read
    check_writable(run)
    if not request.resume:
        folder.check_unused(run)
    with ExitStack() as whole_run:
        whole_run.enter_context(torch.random.fork_rng(devices=[]))  # the caller's random numbers stay as they were

        # The copies of the images as they were read are needed only until the training data is made from them.
        with scratch_file(run) as copies:
            data, starts = _possible_starts(replace(request, dataset=read_once(request.dataset, copies)))
            _pass_on_warnings(data, starts[0].plan)
            distributed = whole_run.enter_context(join_processes(request.device, starts[0].network))
            distributed.wait_for_all()  # all have looked at the folder before the main process fills it
            if distributed.is_main:
                whole_run.enter_context(folder.locked(run))
            distributed.wait_for_all()
            candidates = _with_training_data(starts, data, whole_run.enter_context(scratch_file(run)))

        (start, training_data), *pretrained = candidates
        if pretrained:
            with deferred_interrupt(callbacks.interrupted):
                start, training_data = Trial(distributed, callbacks, request.started).best_of(pretrained, candidates[0])
        session = Session(run, start, training_data, distributed, request.started)
        if distributed.is_main:
            session.save()
            folder.save_config(run, start.state.config)
        _announce(data, session)
        yield session


class _Starts(NamedTuple):
    """The first start is the one to take, unless `--init auto` finds one of the others, all pretrained, better."""

    data: DatasetStats
    starts: list[Start]


def _with_training_data(starts: list[Start], data: DatasetStats, scratch: Scratch) -> list[Candidate]:
    """Starts that see the images alike share their training data."""
    made: dict[object, TrainingData] = {}
    candidates = []
    for start in starts:
        plan = start.plan
        view = (plan.network.binning, plan.sampling.finds_sizes and data.kind.ndim == 3)
        if view not in made:
            made[view] = TrainingData.of(data, plan, scratch)
        candidates.append(Candidate(start, made[view]))
    return candidates


def _possible_starts(request: Request) -> _Starts:
    """Read the data as the starting model needs it, and plan the run."""
    config, dataset = request.config, request.dataset
    if request.resume:
        checkpoint = folder.load_checkpoint(request.run)
        data = _without_faults(
            dataset, _gather_stats(dataset, checkpoint.state.config, _kind_of(checkpoint.state.spec))
        )
        return _Starts(data, [resumed_start(request, data, checkpoint)])
    if isinstance(request.init, ModelBundle):
        data = _without_faults(dataset, _stats_for_parent(dataset, config, request.init.spec))
        if data.kind.ndim == 2 and any("Z" in stats.axes for stats in data.train):
            log.warning(
                "The --init model is 2D, so a 2D model is trained on the volumes' slices. "
                "For a 3D model, leave --init out, or give --init nuclei-volume."
            )
        return _Starts(data, [fresh_start(config, data, request.init)])

    data = _without_faults(dataset, _gather_stats(dataset, config))
    parents = models_worth_trying(config, data.kind.ndim) if request.init is Init.AUTO else []
    return _Starts(data, [fresh_start(config, data, parent) for parent in (None, *parents)])


def _kind_of(model: ModelConfig) -> InputKind:
    return InputKind(model.ndim, model.channels)


def _gather_stats(dataset: Dataset, config: Config, required: InputKind | None = None) -> DatasetStats:
    return gather_stats(dataset, reading_of(config), val_fraction=config.val_fraction, required=required)


def _stats_for_parent(dataset: Dataset, config: Config, parent: ModelConfig) -> DatasetStats:
    """The data as the parent takes it or, if it does not fit that, with channels of its own."""
    if parent.input.roles != "fixed":  # it suits any channels, so the data keeps its own
        own = _gather_stats(dataset, config)
        if own.kind.ndim == parent.ndim:
            return own
        return _gather_stats(dataset, config, InputKind(parent.ndim, own.kind.channels))
    as_parent = _gather_stats(dataset, config, _kind_of(parent))
    if not as_parent.faults:
        return as_parent
    own = _gather_stats(dataset, config)
    return own if not own.faults and own.kind.ndim == parent.ndim else as_parent


def _without_faults(dataset: Dataset, data: DatasetStats) -> DatasetStats:
    """Raises one InputError that lists all the data's faults."""
    if data.faults:
        heading = f"{dataset.name} has {len(data.faults)} fault(s):"
        raise InputError("\n  ".join([heading, *data.faults, *data.warnings]))
    return data


def _pass_on_warnings(data: DatasetStats, plan: Plan) -> None:
    for warning in data.warnings:
        if warning != NOTHING_SET_ASIDE or plan.validate_on != "strips":
            log.log(logging.INFO if warning in data.notes else logging.WARNING, "%s", warning)


def _announce(data: DatasetStats, session: Session) -> None:
    on_strips = session.plan.validate_on == "strips"
    learned = data.train + data.val if on_strips else data.train
    log.info(
        "Training on %d images with %d objects, validating on %s; crops of %s, on %s.",
        len(learned),
        sum(stats.objects for stats in learned),
        "a strip of each" if on_strips else len(session.training_data.validation.examples),
        " × ".join(map(str, session.plan.sampling.crop)),
        session.distributed.device,
    )
