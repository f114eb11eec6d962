"""Measure time and memory, and print the results as Markdown tables. Linux only."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

COMMAND = [sys.executable, "-m", "embedseg_zoo"]
GIGABYTE = 1e9
MAXRSS_UNIT = 1024  # bytes, on Linux


@dataclass(frozen=True)
class Cost:
    """What a command took."""

    seconds: float
    gigabytes: float  # peak resident memory


def cost_of(*command: object) -> Cost:
    """Run a command. Its output goes to stderr, so that stdout holds only our tables."""
    start = time.monotonic()
    process = subprocess.Popen([str(word) for word in command], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)  # unlike `wait`, this tells the child's peak memory
    seconds = time.monotonic() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, usage.ru_maxrss * MAXRSS_UNIT / GIGABYTE)


def best_time(work: Callable[[], object], repeats: int = 2) -> float:
    """The seconds of the fastest of several calls, which is the one that was disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def hardware() -> str:
    """The CPU's name, and the number of cores that torch will use."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = os.environ.get("OMP_NUM_THREADS") or len(os.sched_getaffinity(0))
    return f"{names[0] if names else platform.machine()}, {cores} core(s)"


def header(*titles: str) -> None:
    """Begin a table."""
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    """Print a row of the table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
