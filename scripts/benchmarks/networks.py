"""Time our whole prediction with each general model, beside the bare networks of InstanSeg and Cellpose.

Those are untrained, and their work after the network is left out, so the ratios are lower bounds on our lead.
Cellpose 4 is timed on one of its tiles, and that is multiplied by the tiles that cover the image without overlap.
"""

import argparse
import json
import subprocess
from functools import partial
from pathlib import Path

from embedseg_zoo import Model
from embedseg_zoo.models import shipped
from embedseg_zoo.network.allocator import KEPT_BYTES
from scripts.common.environments import DEFAULT_FOLDER, ROOT, TORCH, environment
from scripts.common.measuring import best_time, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, Image, nuclei_2d, nuclei_3d

# Our models take turns, so that all meet the same changes in a shared machine's speed.
ROUNDS = 8
IMAGE_SIDE = 1024
VOLUME_GRID = (1, 2, 2)  # embryos along z, y and x
# The first model of each is the one that the others are compared with.
MODELS_2D = ("nuclei-2d", "nuclei", "cells")
MODELS_3D = ("nuclei-3d", "nuclei-volume")
# For each script `peers/run_NAME.py`, what pip installs after torch.
PEER_INSTALLS = {
    "networks": ["cellpose==3.1.*", "instanseg-torch"],
    "cellpose4": ["--no-deps", "cellpose==4.2.*", "segment-anything", "numpy"],
}
# The peers get the same setting of the memory allocator as we give ourselves.
KEEP_FREED_MEMORY = [f"MALLOC_TRIM_THRESHOLD_={KEPT_BYTES}", f"MALLOC_MMAP_THRESHOLD_={KEPT_BYTES}"]


def peers_seconds(envs: Path) -> dict[str, float]:
    """The forward pass of each, in environments of their own."""
    seconds: dict[str, float] = {}
    for name, install in PEER_INSTALLS.items():
        python = environment(envs / name, [TORCH], install)
        script = f"scripts.benchmarks.peers.run_{name}"
        command = ["env", *KEEP_FREED_MEMORY, str(python), "-m", script, str(IMAGE_SIDE)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout
        seconds |= json.loads(output.splitlines()[-1])
    return seconds


def print_table(models: tuple[str, ...], image: Image, peers: dict[str, float]) -> None:
    """A row for each of the models that is shipped."""
    runs = {name: partial(Model.load(name, device="cpu").predict, image) for name in models if name in shipped.NAMES}
    rounds = [{name: best_time(run, repeats=1) for name, run in runs.items()} for _ in range(ROUNDS)]
    ours = {name: min(seconds[name] for seconds in rounds) for name in runs}
    baseline = models[0]
    shape = " × ".join(map(str, image.shape))
    titles = [f"{peer}, network alone: {seconds:.1f} s" for peer, seconds in peers.items()]
    header(f"Image to labels, {shape}", "Ours", f"Time against `{baseline}`", *titles)
    for name, seconds in ours.items():
        is_main = [f"over {theirs / seconds:.1f}×" for theirs in peers.values()]
        row(f"`{name}`", f"{seconds:.2f} s", f"{seconds / ours[baseline]:.2f}×", *is_main)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--without-peers", action="store_true", help="time only our own models")
    arguments = parser.parse_args()
    image = nuclei_2d(arguments.data, IMAGE_SIDE)
    volume = nuclei_3d(arguments.data, VOLUME_GRID)
    peers = {} if arguments.without_peers else peers_seconds(arguments.envs)

    print(hardware())
    print_table(MODELS_2D, image, peers)
    print_table(MODELS_3D, volume, peers={})


if __name__ == "__main__":
    main()
