"""Run tiles on a Dask cluster."""

import functools
import logging
import os
import signal
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

from embedseg_zoo.errors import InputError, optional
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.segment import Runner
from embedseg_zoo.inference.tiling.tiles import Task, TileResult, segment_tile
from embedseg_zoo.models.bundle import ModelBundle

CONNECT_SECONDS = 15
# Enough to keep every thread busy, and few enough that memory stays bounded.
TILES_UNDER_WAY_PER_THREAD = 2


@contextmanager
def run_on_dask(
    bundle: ModelBundle, device: str | None, workers: int | None, scheduler: str | None
) -> Iterator[Runner]:
    """Start `workers` processes here, or join `scheduler`. Dask runs a lost worker's tiles again."""
    distributed = _distributed()
    with ExitStack() as stack:
        if workers is not None:
            with _ctrl_c_withheld():
                scheduler = stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot connect. Is `dask scheduler` running there?") from error
        yield functools.partial(_run_tasks, client, bundle.to_bytes(), device)


def _distributed() -> ModuleType:
    return optional("distributed", "dask", "--workers or --scheduler")


@contextmanager
def _ctrl_c_withheld() -> Iterator[None]:
    """Threads and processes that start in this block never see Ctrl-C, which a terminal sends to them all.

    So the workers print no tracebacks, and are stopped by us instead.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # or it would start with the first worker, and lift the mask
    mask_before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask_before)


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """The address of a new scheduler on this machine, whose workers share its cores."""
    threads = max(1, (os.cpu_count() or 1) // workers)
    # Dask's own setting for malloc would turn off `keep_freed_memory`.
    environment = {"OMP_NUM_THREADS": threads, "MKL_NUM_THREADS": threads, "MALLOC_TRIM_THRESHOLD_": None}
    settings = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in environment.items()}
    with (
        optional("dask", "dask", "--workers").config.set(settings),
        _distributed().LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def _run_tasks(
    client: Any, model: bytes, device: str | None, tasks: Iterable[tuple[int, Task]]
) -> Iterator[tuple[int, TileResult]]:
    running: set[Any] = set()
    for number, task in tasks:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            running.add(client.submit(_run_in_worker, model, device, number, task, pure=False))
        threads = max(1, sum(client.nthreads().values()))
        while len(running) > TILES_UNDER_WAY_PER_THREAD * threads:
            yield _take_next_result(client, running)
    while running:
        yield _take_next_result(client, running)


def _take_next_result(client: Any, running: set[Any]) -> tuple[int, TileResult]:
    """Wait for any of the `running` futures, and remove it from them."""
    distributed = _distributed()
    future = next(distributed.as_completed(running, loop=client.loop, raise_errors=False))
    running.remove(future)
    try:
        result: tuple[int, TileResult] = future.result()
    except distributed.KilledWorker as error:
        raise InputError("Workers keep dying, probably for lack of memory. Try a smaller --tile.") from error
    return result


def _run_in_worker(model: bytes, device: str | None, number: int, task: Task) -> tuple[int, TileResult]:
    return number, segment_tile(_cached_engine(model, device), task)


@functools.lru_cache(maxsize=1)
def _cached_engine(model: bytes, device: str | None) -> Engine:
    return Engine.of(ModelBundle.from_bytes(model, "the model"), device)
