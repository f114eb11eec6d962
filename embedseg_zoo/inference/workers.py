"""Run blocks on a Dask cluster."""

import functools
import logging
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from embedseg_zoo.errors import InputError, optional
from embedseg_zoo.inference.blocks import Piece, Task, segment_block
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.segment import Runner
from embedseg_zoo.models.weights import Trained


@functools.lru_cache(maxsize=1)
def _engine(model: bytes, device: str | None) -> Engine:
    return Engine.of(Trained.from_bytes(model, "the model"), device)


def _work(model: bytes, device: str | None, number: int, task: Task) -> tuple[int, Piece]:
    return number, segment_block(_engine(model, device), task)


@contextmanager
def run_on_dask(trained: Trained, device: str | None, workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    """Start `workers` processes here, or join `scheduler`. Dask runs a lost worker's blocks again."""
    distributed = optional("distributed", "dask", "--workers or --scheduler")
    model = trained.to_bytes()
    with ExitStack() as stack:
        if workers is not None:
            threads = max(1, (os.cpu_count() or 1) // workers)
            environ: dict[str, int | None] = {
                f"distributed.nanny.pre-spawn-environ.{n}_NUM_THREADS": threads for n in ("OMP", "MKL")
            }
            environ["distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"] = None  # see keep_freed_memory
            stack.enter_context(optional("dask", "dask", "--workers").config.set(environ))
            local = distributed.LocalCluster(
                n_workers=workers, threads_per_worker=1, memory_limit=0, host="127.0.0.1", scheduler_port=0,
                dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
            )  # fmt: skip
            scheduler = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot connect. Is `dask scheduler` running there?") from error

        def run(tasks: Iterable[tuple[int, Task]]) -> Iterator[tuple[int, Piece]]:
            running: set[Any] = set()

            def drain(limit: int) -> Iterator[tuple[int, Piece]]:
                while len(running) > limit:
                    future = next(distributed.as_completed(running, loop=client.loop, raise_errors=False))
                    running.remove(future)
                    try:
                        yield future.result()
                    except distributed.KilledWorker as error:
                        raise InputError(
                            "Workers keep dying, probably for lack of memory. Try a smaller --tile."
                        ) from error

            for number, task in tasks:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    running.add(client.submit(_work, model, device, number, task, pure=False))
                # Only a few blocks for each worker are under way, so that memory stays bounded.
                yield from drain(2 * max(1, sum(client.nthreads().values())))
            yield from drain(0)

        yield run
