"""What the measuring scripts share."""

import os
import platform
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

COMMAND = [sys.executable, "-m", "embedseg_zoo"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float  # peak resident memory


def cost_of(*command: Any) -> Cost:
    """Run a command, with its output on stderr. Linux only, for the unit of ru_maxrss."""
    start = time.monotonic()
    process = subprocess.Popen(list(map(str, command)), stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.monotonic() - start, usage.ru_maxrss * 1024 / 1e9)


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {os.environ.get('OMP_NUM_THREADS') or len(os.sched_getaffinity(0))} core(s)"


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))
