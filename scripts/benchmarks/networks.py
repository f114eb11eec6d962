"""Measure our whole prediction beside the bare networks of InstanSeg and Cellpose, and print that table.

They are untrained, and their work after the network is left out, so the ratios are lower bounds on our lead.
"""

import argparse
import json
import subprocess
from functools import partial
from pathlib import Path

from embedseg_zoo import Model
from embedseg_zoo.network.allocator import KEPT_BYTES
from scripts.common.environments import DEFAULT_FOLDER, ROOT, TORCH, environment
from scripts.common.measuring import best_time, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, nuclei_2d

IMAGE_SIDE = 1024
MODELS = ("nuclei-2d", "nuclei")
# The peers get the same setting of the memory allocator as we give ourselves.
KEEP_FREED_MEMORY = [f"MALLOC_TRIM_THRESHOLD_={KEPT_BYTES}", f"MALLOC_MMAP_THRESHOLD_={KEPT_BYTES}"]


def peers_seconds(envs: Path) -> dict[str, float]:
    """The forward pass of each, in an environment of their own."""
    python = environment(envs / "networks", [TORCH], ["cellpose==3.1.*", "instanseg-torch"])
    command = ["env", *KEEP_FREED_MEMORY, str(python), "-m", "scripts.benchmarks.peers.run_networks", str(IMAGE_SIDE)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout
    seconds: dict[str, float] = json.loads(output.splitlines()[-1])
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018")
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    arguments = parser.parse_args()
    image = nuclei_2d(arguments.data, IMAGE_SIDE)
    peers = peers_seconds(arguments.envs)

    print(hardware())
    titles = [f"{name}, network alone: {seconds:.1f} s" for name, seconds in peers.items()]
    header(f"Image to labels, {IMAGE_SIDE}²", "Ours", *titles)
    for name in MODELS:
        ours = best_time(partial(Model.load(name, device="cpu").predict, image), repeats=3)
        row(f"`{name}`", f"{ours:.2f} s", *(f"over {seconds / ours:.1f}×" for seconds in peers.values()))


if __name__ == "__main__":
    main()
