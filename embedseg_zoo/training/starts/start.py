"""The point from which a run starts: new weights, another model's, or a checkpoint."""

import math
from dataclasses import dataclass

import torch

from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.bundle import ModelBundle, build_network
from embedseg_zoo.models.model_config import MAX_HALO, InputConfig, ModelConfig, Parent
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.config import Config
from embedseg_zoo.planning.crops import rounded_up
from embedseg_zoo.planning.plan import Plan
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.training.distributed import world_size
from embedseg_zoo.training.folder import CHECKPOINT_FILE, Checkpoint, State, Tensors
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.starts.transfer import transferred

# Until the halo is measured at the end, a generous guess in object radii, up to the most that a spec may hold.
GUESSED_HALO_RADII = 4


@dataclass(frozen=True)
class Start:
    """Making one changes nothing on disk, so several can be made for one data set and compared."""

    plan: Plan
    state: State
    network: ErfNet
    saved: Tensors | None = None  # a checkpoint's weights and moments, to be loaded over `network`


def fresh_start(config: Config, data: DatasetStats, parent: ModelBundle | None) -> Start:
    """Step 0, with the weights of `parent`, or else with random ones."""
    plan = resolve(config, data, parent.spec if parent else None)
    spec = ModelConfig(
        network=plan.network,
        channels=data.kind.channels,
        channel_names=data.channel_names,
        radius=plan.object_radius,
        spacing=data.spacing,
        quarter_turns=plan.sampling.quarter_turns,
        thresholds=plan.thresholds.initial,
        halo=_guessed_halo(plan),
        ancestors=_ancestors(parent) if parent else (),
        input=_input_config(plan, data),
        drops_specks=plan.sampling.finds_sizes,
    )
    # A shipped parent is named, so that the config repeats the run anywhere. A user's own is only a path on this disk.
    init = parent.name if parent and parent.is_shipped else None
    settings = plan.as_config(config).model_copy(update={"init": init})
    state = State(config=settings, spec=spec, data=data.fingerprint, processes=world_size())
    torch.manual_seed(config.seed)
    network = transferred(parent, spec) if parent else build_network(spec)
    return Start(plan, state, network)


def resumed_start(request: Request, data: DatasetStats, checkpoint: Checkpoint) -> Start:
    """Where the checkpoint left off. Raises InputError unless the run goes on as it began."""
    run, state = request.run, checkpoint.state
    _check_same_settings(request, state)
    if data.fingerprint != state.data:
        raise InputError(
            f"{run} was started on other data. Resume with the same, or start a new run with --init {run}."
        )
    if world_size() != state.processes:
        raise InputError(f"{run} was started with {state.processes} process(es). Resume with as many.")
    with reading(run / CHECKPOINT_FILE):
        plan = Plan.of(state.config)
    return Start(plan, state, build_network(state.spec), checkpoint.tensors)


def storable(name: str) -> str:
    """A file's name may hold bytes that are no text, and that JSON cannot store."""
    return name.encode(errors="replace").decode()


def _input_config(plan: Plan, data: DatasetStats) -> InputConfig:
    used, stored = data.reading.channels, {stats.stored_channels for stats in data.train}
    remembers = used is not None and len(stored) == 1
    return InputConfig(
        roles=data.reading.roles,
        sizes="pyramid" if plan.sampling.finds_sizes else "fixed",
        file_channels=stored.pop() if remembers else None,
        used_channels=used if used and remembers else (),
    )


def _guessed_halo(plan: Plan) -> tuple[int, ...]:
    return tuple(
        min(math.ceil(GUESSED_HALO_RADII * radius / stride) * stride, MAX_HALO)
        for radius, stride in zip(plan.object_radius, plan.network.multiple, strict=True)
    )


def _ancestors(parent: ModelBundle) -> tuple[Parent, ...]:
    card = parent.spec.card
    name = card.name if card and card.name else storable(parent.name)
    return (Parent(name=name, card=card), *parent.spec.ancestors)


def _check_same_settings(request: Request, state: State) -> None:
    for key in sorted(request.config.model_fields_set - {"format_version", "init"}):
        asked, stored = getattr(request.config, key), getattr(state.config, key)
        if key == "crop" and asked and len(asked) == state.spec.ndim:
            asked = rounded_up(asked, state.spec.network)
        if asked is not None and asked != stored:
            raise InputError(
                f"{request.run} was started with {key} {stored}, not {asked}. Resume without changing it, "
                f"or start a new run from it with --init {request.run}."
            )
