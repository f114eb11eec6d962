"""`train`: from labelled images to a model."""

import time
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.dataset.sources.arrays import Array, array_dataset
from embedseg_zoo.dataset.sources.mixtures import mixed_dataset
from embedseg_zoo.model import Model, ModelSource, bundle_of
from embedseg_zoo.planning.config import Config
from embedseg_zoo.training.callbacks import Callbacks, TrainingProgress
from embedseg_zoo.training.folder import is_unstarted
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.run import run_training
from embedseg_zoo.training.starts.parents import read_init


def train(
    data: str | PathLike[str] | Sequence[str | PathLike[str]] | Iterable[tuple[Array, Array]],
    out: str | PathLike[str],
    config: Config | None = None,
    *,
    recipe: Literal["fast", "paper"] | None = None,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int | None = None,
    init: ModelSource | None = "auto",
    resume: bool = False,
    device: str | None = None,
    on_progress: Callable[[TrainingProgress], object] | None = None,
    should_stop: Callable[[], bool] | None = None,
    started: float | None = None,
) -> Model:
    """Train a model on labelled images. It may be called from any thread, one training at a time.

    Args:
        data: A folder with `images` and `masks`, or with `train` and `val` folders that hold those.
            Or a list of such folders. Or pairs `(image, mask)` of NumPy or xarray arrays,
            of which some are set aside for validation.
        out: A new or empty folder for the run: the model, its settings, a report and a checkpoint.
        config: The settings. Those that it leaves open are chosen from the data.
        recipe: Overrides `config.recipe`.
        minutes: The time for the whole call. It overrides the budget in `config`; without any, it is 10,
            or 200 epochs with the recipe "paper".
        steps: A fixed number of steps in place of `minutes`, which repeats exactly.
        seed: Overrides `config.seed`.
        init: A model to fine-tune: a `Model`, a run folder, a package, or a shipped model's name.
            None starts from scratch. "auto" takes `config.init` if that is set. Otherwise, with the recipe "fast",
            it briefly tries both the best shipped general model and scratch, and goes on with the better.
        resume: Continue the run in `out`, with the same data.
        device: "cpu", "cuda", "cuda:1" or "mps". By default, the best one that works.
        on_progress: Called after every step, in the thread that trains. It should return quickly.
            It is not called while "auto" tries scratch.
        should_stop: Asked after every step; the `is_set` of a `threading.Event` will do. Once it is true,
            the best model so far is written and returned, and `resume` can continue the run.
        started: The `time.monotonic()` from which `minutes` count, if that is before this call.

    Returns:
        The model that did best on the validation images.

    Raises:
        InputError: The data, a setting, the device or `out` cannot be used.
        KeyboardInterrupt: After Ctrl-C, once `out` holds a usable model and a checkpoint to `resume` from.
    """
    started = time.monotonic() if started is None else started
    config = (config or Config()).updated(recipe=recipe, minutes=minutes, steps=steps, seed=seed)
    resume = resume and not is_unstarted(Path(out))  # a kill before the first checkpoint left nothing to go on from
    request = Request(
        config=config,
        dataset=_dataset_of(data, config),
        run=Path(out),
        init=bundle_of(init) if isinstance(init, Model) else read_init(None if resume else init, config),
        resume=resume,
        device=device,
        started=started,
    )
    run_training(request, Callbacks(on_progress, should_stop))
    return Model.load(out, device=device)


def _dataset_of(data: str | PathLike[str] | Iterable[Any], config: Config) -> Dataset:
    if isinstance(data, str | PathLike):
        data = [data]
    if isinstance(data, Sequence) and data and all(isinstance(item, str | PathLike) for item in data):
        return mixed_dataset([Path(item) for item in data], config.val_fraction, config.shares)
    return array_dataset(cast(Iterable[tuple[Array, Array]], data))
