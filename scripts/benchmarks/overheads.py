"""How much of the time goes to anything but the network, in training and in prediction."""

import copy
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import torch
from numpy.typing import NDArray
from torch.utils.flop_counter import FlopCounterMode

from embedseg_zoo import Config, Model
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats, gather_stats
from embedseg_zoo.model import bundle_of
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.training.distributed import DistributedContext
from embedseg_zoo.training.loss.terms import Loss
from embedseg_zoo.training.optimisation.learner import Learner
from embedseg_zoo.training.starts.start import fresh_start
from scripts.common.measuring import best_time

WARM_UP_STEPS, TIMED_STEPS = 10, 50
SETTLING_STEPS = 50  # a new network embeds many pixels near each centre, which slows the loss
END_OF_RUN = 0.999  # the learning rate is then nearly 0, so the network stays as it was trained
TIMED_PREDICTIONS = 5
COUNTED_SIDE = 64  # operations are counted on an image this wide, and scaled up
MATRIX_SIDE = 2048


class ForwardPass(NamedTuple):
    """The network's own part in a prediction."""

    share_of_time: float
    flops: float  # operations a second


def share_outside_network(data: Path, model: Model) -> float:
    """The share of a training step that goes to drawing a batch, and to the loss with its gradient."""
    bundle, cpu = bundle_of(model), torch.device("cpu")
    surveyed = gather_stats(folder_dataset(data))
    plan = resolve(Config(), surveyed, bundle.spec)
    learner = Learner(
        copy.deepcopy(bundle.network), Loss.of(plan, cpu), plan.optimiser, DistributedContext(cpu), seed=0
    )
    drawing = learning = loss_alone = 0.0
    with scratch_file(Path(tempfile.gettempdir())) as scratch:
        cache = ExampleCache(surveyed.examples(surveyed.train), scratch, plan.network.binning)
        stream = batches(cache, plan.sampling)
        for step in range(WARM_UP_STEPS + TIMED_STEPS):
            if step == WARM_UP_STEPS:
                drawing = learning = loss_alone = 0.0
            start = time.perf_counter()
            batch = next(stream)
            drawing += time.perf_counter() - start

            start = time.perf_counter()
            learner.step(iter([batch]), step, END_OF_RUN)
            learning += time.perf_counter() - start

            output = learner.network(batch.images).detach().requires_grad_()
            start = time.perf_counter()
            learner.loss(output, batch).backward()
            loss_alone += time.perf_counter() - start
    return (drawing + loss_alone) / (drawing + learning)


def voxels_per_second(data: DatasetStats, config: Config) -> float:
    """The rate of whole training steps from scratch, with the drawing of their batches."""
    start, cpu = fresh_start(config, data, parent=None), torch.device("cpu")
    plan = start.plan
    learner = Learner(start.network, Loss.of(plan, cpu), plan.optimiser, DistributedContext(cpu), seed=0)
    with scratch_file(Path(tempfile.gettempdir())) as scratch:
        stream = batches(ExampleCache(data.examples(data.train), scratch, plan.network.binning), plan.sampling)
        ends = []
        for step in range(SETTLING_STEPS + TIMED_STEPS):
            learner.step(stream, step, progress=0)
            ends.append(time.perf_counter())
        voxels = next(stream).images.numel()
    return voxels * TIMED_STEPS / (ends[-1] - ends[SETTLING_STEPS - 1])


@contextmanager
def timed_forward_passes() -> Iterator[list[float]]:
    """A list that gains the seconds of each forward pass."""
    forward = ErfNet.forward
    passes: list[float] = []

    def timed_forward(network: ErfNet, batch: torch.Tensor) -> torch.Tensor:
        start = time.perf_counter()
        output = forward(network, batch)
        passes.append(time.perf_counter() - start)
        return output

    with patch.object(ErfNet, "forward", timed_forward):
        yield passes


def forward_pass(model: Model, image: NDArray[Any]) -> ForwardPass:
    """Time the network within `predict`, on an image with one channel."""
    start = time.perf_counter()
    with timed_forward_passes() as passes:
        for _ in range(TIMED_PREDICTIONS):
            model.predict(image)
    whole_seconds = time.perf_counter() - start
    operations = _operations_per_pixel(model) * image.size * TIMED_PREDICTIONS
    return ForwardPass(sum(passes) / whole_seconds, operations / sum(passes))


def peak_flops() -> float:
    """The operations a second of a large matrix product, which is about the most that this CPU can do."""
    matrix = torch.randn(MATRIX_SIDE, MATRIX_SIDE)
    return 2 * MATRIX_SIDE**3 / best_time(lambda: matrix @ matrix, repeats=5)


def _operations_per_pixel(model: Model) -> float:
    batch = torch.zeros(1, 1, *[COUNTED_SIDE] * model.ndim)
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        bundle_of(model).network(batch)
    return float(counter.get_total_flops()) / batch.numel()
