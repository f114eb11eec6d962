"""Train and time the peers, and train ours, on the same images. `peers/protocol.py` describes the shared folder."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo import evaluate
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from scripts.common.environments import ROOT, environment
from scripts.common.measuring import COMMAND, cost_of

OUR_BUDGETS = (0.1, 0.19, 0.32)  # as shares of a peer's; the last two lie just within the targets of 1/5 and 1/3
# The original does not work with the newest releases of some of these.
NEEDS_OF_ORIGINAL = [
    *("torch", "torchvision", "numpy<2", "pandas<3", "tifffile<2025", "colorspacious", "ipython"),
    *("matplotlib<3.9", "numba", "pycocotools", "scikit-image", "seaborn", "tqdm"),
]


@dataclass(frozen=True)
class Peer:
    """What another program achieved, with the checkpoint and threshold that did best on the validation images."""

    name: str
    ap50: float
    training_seconds: float
    image_seconds: float  # from the image to its labels
    volume_seconds: float  # of the network alone
    objects: int  # found in the image


@dataclass(frozen=True)
class OurRun:
    """One of our trainings."""

    folder: Path
    ap50: float
    seconds: float  # of the whole command


def install_peers(envs: Path) -> dict[str, Path]:
    """Each peer's name, and the Python of its environment."""
    # The original's wheel lacks its package folder, so pip is told to unpack it into one.
    package_folder = envs / f"original/lib/python3.{sys.version_info.minor}/site-packages/EmbedSeg"
    original = ["--no-deps", "--target", str(package_folder), "embedseg==0.2.5"]
    return {
        "original": environment(envs / "original", NEEDS_OF_ORIGINAL, original),
        "stardist": environment(envs / "stardist", ["stardist", "tensorflow-cpu", "tifffile"]),
    }


def share_split(data: Path, work: Path) -> None:
    """Link the images into `work`, so that everyone trains and validates on the split that we would choose."""
    surveyed = gather_stats(folder_dataset(data))
    for split, members in (("train", surveyed.train), ("val", surveyed.val)):
        for stats in members:
            names = stats.pair.names
            for kind, source in (("images", Path(names.image)), ("masks", Path(names.mask))):
                link = work / "data" / split / kind / source.name
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(source.absolute())


def run_peer(name: str, python: Path, work: Path, minutes: float) -> Peer:
    """Train a peer, choose its best setting, and time its predictions with that."""

    def run_stage(stage: str, setting: object) -> None:
        command = [str(python), "-m", f"scripts.benchmarks.peers.run_{name}", stage, str(work), str(setting)]
        subprocess.run(command, check=True, stdout=sys.stderr, cwd=work, env=os.environ | {"PYTHONPATH": str(ROOT)})

    run_stage("train", minutes)
    ap50, best = max((_validation_ap50(work, predictions), predictions.name) for predictions in (work / name).iterdir())
    training_seconds, threshold = best.split("_")
    run_stage("time", threshold)
    timed = json.loads((work / f"{name}.json").read_text())
    peer = Peer(name, ap50, float(training_seconds), timed["image"], timed["volume"], timed["objects"])
    print(peer, file=sys.stderr)
    return peer


def train_ours(work: Path, peer_minutes: float, goal_ap50: float) -> list[OurRun]:
    """Ever longer runs, each from the start, until one reaches the goal."""
    runs = []
    for share in OUR_BUDGETS:
        folder = work / f"ours-{share}"
        cost = cost_of(
            *COMMAND, "train", work / "data", "--out", folder, "--minutes", share * peer_minutes, "--init", "none"
        )
        cost_of(*COMMAND, "predict", folder, work / "data/val/images", "--out", folder / "val")
        runs.append(OurRun(folder, _validation_ap50(work, folder / "val"), cost.seconds))
        if runs[-1].ap50 >= goal_ap50:
            break
    return runs


def _validation_ap50(work: Path, predictions: Path) -> float:
    return float(evaluate(work / "data/val/masks", predictions)["ap"][0])
