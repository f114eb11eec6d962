"""Measure us beside the original EmbedSeg and StarDist, in one run, and print the table of docs/performance.md.

This takes about an hour, or some minutes without the peers. Run nothing beside it.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import Model, export
from embedseg_zoo.zoo.verify.runner import run_package
from scripts.benchmarks.contest import OurRun, Peer, install_peers, run_peer, share_split, train_ours
from scripts.benchmarks.overheads import forward_pass, peak_flops, share_outside_network
from scripts.common.environments import DEFAULT_FOLDER
from scripts.common.measuring import best_time, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, nuclei_2d, nuclei_3d

IMAGE_SIDE = 2048
VOLUME_GRID = (1, 3, 3)  # embryos
GIGAFLOPS = 1e9

TRAINING_TARGETS = {"original": "≤ 1/5", "stardist": "≤ 1/3"}
PREDICTION_TARGETS = {"original": "≥ 4×", "stardist": "≥ 1.5×"}
OVERHEAD_TARGET = "≤ 15%"
PACKAGE_TARGET = "≤ 1.5×"


class Job(NamedTuple):
    """A model, and the image that it is timed on."""

    model: Model
    image: NDArray[Any]

    @property
    def size(self) -> str:
        """Such as "2048 × 2048"."""
        return " × ".join(map(str, self.image.shape))

    def seconds(self) -> float:
        """From the image to its labels."""
        return best_time(partial(self.model.predict, self.image))


def report_training(peers: list[Peer], runs: list[OurRun]) -> None:
    """How soon do we reach each peer's accuracy?"""
    for peer in peers:
        run = next((run for run in runs if run.ap50 >= peer.ap50), runs[-1])
        row(
            f"Training to AP50 {peer.ap50:.3f}",
            f"{run.seconds:.0f} s, to {run.ap50:.3f}",
            f"{peer.name}: {peer.training_seconds:.0f} s",
            f"1/{peer.training_seconds / run.seconds:.1f}" if run.ap50 >= peer.ap50 else "not reached",
            TRAINING_TARGETS[peer.name],
        )


def report_training_overhead(remark: str, data: Path, model: Model) -> None:
    """Does anything but the network hold training up?"""
    share = share_outside_network(data, model)
    row(f"Data and loss in a training step{remark}", "", "", f"{share:.0%}", OVERHEAD_TARGET)


def report_prediction(peers: list[Peer], image: Job, volume: Job) -> None:
    """How much faster do we predict?"""
    image_seconds, volume_seconds = image.seconds(), volume.seconds()
    objects = image.model.predict(image.image).max()
    our_image = [f"Image to labels, {image.size}", f"{image_seconds:.2f} s, {objects} objects"]
    our_volume = [f"Volume to labels, {volume.size}", f"{volume_seconds:.2f} s"]
    if not peers:
        row(*our_image, "", "", "")
        row(*our_volume, "", "", "")
    for peer in peers:
        row(
            *our_image,
            f"{peer.name}: {peer.image_seconds:.1f} s, {peer.objects} objects",
            f"{peer.image_seconds / image_seconds:.1f}×",
            PREDICTION_TARGETS[peer.name],
        )
        row(
            *our_volume,
            f"{peer.name}, network alone: {peer.volume_seconds:.1f} s",
            f"over {peer.volume_seconds / volume_seconds:.1f}×",
            PREDICTION_TARGETS[peer.name],
        )


def report_prediction_overheads(jobs: dict[str, Job]) -> None:
    """Does anything but the network hold prediction up, and does the network use the CPU well?"""
    peak = peak_flops()
    for title, job in jobs.items():
        network = forward_pass(job.model, job.image)
        row(f"`predict` outside the forward pass, {title}", "", "", f"{1 - network.share_of_time:.0%}", OVERHEAD_TARGET)
        row(
            f"Forward pass, {title}",
            f"{network.flops / GIGAFLOPS:.0f} GFLOP/s",
            f"matrix product: {peak / GIGAFLOPS:.0f}",
            f"{network.flops / peak:.0%}",
            "",
        )


def report_package(job: Job, work: Path) -> None:
    """What does it cost a package to cluster within its graph?"""
    seconds = {}
    for output in ("labels", "fields"):
        package = export(job.model, work / f"{output}.zip", output=output)
        seconds[output] = best_time(partial(run_package, package, [job.image[None]]))
    row(
        f"`labels` package in the runner, {job.size}",
        f"{seconds['labels']:.2f} s",
        f"`fields`: {seconds['fields']:.2f} s",
        f"{seconds['labels'] / seconds['fields']:.2f}×",
        PACKAGE_TARGET,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--minutes", type=float, default=20, help="each peer's training time; ours starts at a tenth")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmark"), help="a new folder for all that is made")
    parser.add_argument("--without-peers", action="store_true", help="measure only what needs no other program")
    arguments = parser.parse_args()

    pythons = {} if arguments.without_peers else install_peers(arguments.envs.absolute())
    work = arguments.work.absolute()
    work.mkdir(parents=True)
    share_split(arguments.data / "dsb2018", work)
    image = Job(Model.load("nuclei-2d", device="cpu"), nuclei_2d(arguments.data, IMAGE_SIDE))
    volume = Job(Model.load("nuclei-3d", device="cpu"), nuclei_3d(arguments.data, VOLUME_GRID))
    np.save(work / "image.npy", image.image)
    np.save(work / "volume.npy", volume.image)

    peers = [run_peer(name, python, work, arguments.minutes) for name, python in pythons.items()]
    runs = train_ours(work, arguments.minutes, goal_ap50=max((peer.ap50 for peer in peers), default=0))
    slim = Job(Model.load(runs[-1].folder, device="cpu"), image.image)  # a short run gets the slim network

    print(hardware())
    header("Work", "Ours", "Against", "Ratio", "Target")
    report_training(peers, runs)
    report_training_overhead("", work / "data", image.model)
    report_training_overhead(", slim network", work / "data", slim.model)
    report_prediction(peers, image, volume)
    report_prediction_overheads({"2D": image, "2D, slim network": slim, "3D": volume})
    report_package(image, work)


if __name__ == "__main__":
    main()
