"""The first stage of a run: check the data, choose the start, take the folder, and set all up for the first step."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import torch

from embedseg_zoo.dataset.copies import read_once
from embedseg_zoo.dataset.facts import InputKind, Reading
from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.dataset.scratch import scratch_file
from embedseg_zoo.dataset.survey import Survey, survey
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.network.devices import pick_device
from embedseg_zoo.planning.config import Config
from embedseg_zoo.training import folder
from embedseg_zoo.training.material import Material
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.start import Start, fresh_start, resumed_start
from embedseg_zoo.training.team import join_team

log = logging.getLogger(__name__)


@contextmanager
def prepare(request: Request) -> Iterator[Session]:
    """A session that is ready for its next step. Nothing is written before the data has passed its checks."""
    run = request.run
    pick_device(request.device)  # a mistyped device is reported before the data is read
    if not request.resume:
        folder.check_unused(run)
    with ExitStack() as whole_run:
        whole_run.enter_context(torch.random.fork_rng(devices=[]))  # the caller's random numbers stay as they were

        # The copies of the images as they were read are needed only until the material is made from them.
        with scratch_file(run) as copies:
            data, start = _choose_start(replace(request, dataset=read_once(request.dataset, copies)))
            team = whole_run.enter_context(join_team(request.device, start.network))
            team.wait_for_all()  # all have looked at the folder before the leader fills it
            if team.leads:
                whole_run.enter_context(folder.locked(run))
            team.wait_for_all()
            material = Material.of(data, start.plan, whole_run.enter_context(scratch_file(run)))

        session = Session(run, start, material, team, request.started)
        if team.leads:
            session.save()
            folder.save_config(run, start.state.config)
        log.info(
            "Training on %d images with %d objects, validating on %d; crops of %s, on %s.",
            len(data.train),
            len(data.sizes),
            len(material.validation.examples),
            " × ".join(map(str, start.plan.sampling.crop)),
            team.device,
        )
        yield session


def _choose_start(request: Request) -> tuple[Survey, Start]:
    """Survey the data as the starting model needs it, and plan the run."""
    if request.resume:
        checkpoint = folder.load_checkpoint(request.run)
        data = _sound_survey(request.dataset, checkpoint.state.config, checkpoint.state.spec)
        return data, resumed_start(request, data, checkpoint)
    data = _sound_survey(request.dataset, request.config, request.parent.spec if request.parent else None)
    return data, fresh_start(request.config, data, request.parent)


def _sound_survey(dataset: Dataset, config: Config, model: Spec | None) -> Survey:
    """Raises one InputError that lists all the data's faults."""
    required = InputKind(model.ndim, model.channels) if model else None
    data = survey(dataset, Reading(config.axes, config.channels), val_fraction=config.val_fraction, required=required)
    if data.faults:
        heading = f"{dataset.name} has {len(data.faults)} fault(s):"
        raise InputError("\n  ".join([heading, *data.faults, *data.warnings]))
    for warning in data.warnings:
        log.warning("%s", warning)
    return data
