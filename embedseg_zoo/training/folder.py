"""The run folder: its files, its lock and its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout
from torch import Tensor

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.planning.config import Config, stated_settings
from embedseg_zoo.storage.atomic import clear_partials, write_file, writing
from embedseg_zoo.storage.records import FORMAT_VERSION, Record, parse
from embedseg_zoo.storage.tensors import pack, unpack
from embedseg_zoo.storage.yaml_files import dump_yaml

CONFIG_FILE = "config.yaml"
CHECKPOINT_FILE = "checkpoint.safetensors"
REPORT_FILE = "report.html"
_LOCK = ".lock"

# Groups of named tensors, such as a network's state dict.
Tensors = dict[str, dict[str, Tensor]]


class Point(Record):
    """One point of the training curves. `loss` is the mean since the point before; scores are on validation."""

    step: int
    seconds: float
    loss: float
    ap50: float | None = None
    ap_mean: float | None = None


class State(Record):
    """Where a run stands: the header of its checkpoint."""

    format_version: int = FORMAT_VERSION
    config: Config  # with no setting left open
    spec: ModelConfig  # of the best model so far
    data: str  # the data set's fingerprint
    processes: int
    step: int = 0
    seconds: float = 0
    progress: float = 0  # the share of the budget that is spent
    validated_at: int = 0  # the step of the last validation
    best: float | None = None  # the highest `Score.value` so far
    history: tuple[Point, ...] = ()


class Checkpoint(NamedTuple):
    state: State
    tensors: Tensors


def is_unstarted(run: Path) -> bool:
    """Whether `run` is a folder with nothing but hidden files, as a kill before the first checkpoint leaves it."""
    return run.is_dir() and all(path.name.startswith(".") for path in run.iterdir())


def check_unused(run: Path) -> None:
    """Raise InputError unless `run` is absent or unstarted."""
    if not run.exists() or is_unstarted(run):
        return
    advice = "Continue it with --resume, or choose" if (run / CHECKPOINT_FILE).exists() else "Choose"
    raise InputError(f"{run}: already exists and is not empty. {advice} another --out.")


@contextmanager
def locked(run: Path) -> Iterator[None]:
    """Make the folder and keep a second training out of it. The lock ends with its process."""
    lock = FileLock(run / _LOCK, timeout=0)
    with writing(run):
        run.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"{run}: another training is running in it. Stop that, or choose another --out.") from None
    try:
        clear_partials(run)
        yield
    finally:
        lock.release()


def save_config(run: Path, config: Config) -> None:
    """A resumed run has the same settings, and the user may have edited the file for their next run."""
    if not (run / CONFIG_FILE).exists():
        write_file(run / CONFIG_FILE, dump_yaml(stated_settings(config)))


def save_checkpoint(run: Path, state: State, tensors: Tensors) -> None:
    write_file(run / CHECKPOINT_FILE, pack(state.model_dump(), **tensors))


def load_checkpoint(run: Path) -> Checkpoint:
    path = run / CHECKPOINT_FILE
    if not path.is_file():
        raise InputError(f"{run}: holds no run to resume. Check --out, or leave out --resume to start one.")
    with reading(path):
        header, tensors = unpack(path.read_bytes(), path)
    return Checkpoint(parse(State, header, path), tensors)
