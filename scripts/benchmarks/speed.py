"""Measure us beside the original EmbedSeg and StarDist, in one run, and print the table of docs/performance.md.

Takes about an hour. Run nothing beside it.
"""

import argparse
import copy
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from embedseg_zoo import Config, Model, evaluate, export
from embedseg_zoo.dataset.folders import folder_dataset
from embedseg_zoo.dataset.scratch import scratch_file
from embedseg_zoo.dataset.survey import survey
from embedseg_zoo.model import trained_of
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.store import Store
from embedseg_zoo.training.learner import Learner
from embedseg_zoo.training.loss import Loss
from embedseg_zoo.training.team import Team
from embedseg_zoo.zoo.runner import run_package
from scripts.common.environments import DEFAULT_FOLDER, ROOT, environment
from scripts.common.measuring import COMMAND, cost_of, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, nuclei_2d, nuclei_3d

OUR_BUDGETS = (0.1, 0.19, 0.32)  # as shares of the peers'


@dataclass(frozen=True)
class Peer:
    ap50: float
    training: float
    image: float
    volume: float
    objects: int


def peer_pythons(envs: Path) -> dict[str, Path]:
    # The original's wheel lacks its package folder, and it needs older libraries.
    target = envs / "original" / f"lib/python3.{sys.version_info.minor}/site-packages/EmbedSeg"
    needs = "torch torchvision numpy<2 pandas<3 tifffile<2025"
    needs += " colorspacious ipython matplotlib<3.9 numba pycocotools scikit-image seaborn tqdm"
    return {
        "original": environment(
            envs / "original", needs.split(), ["--no-deps", "--target", str(target), "embedseg==0.2.5"]
        ),
        "stardist": environment(envs / "stardist", ["stardist", "tensorflow-cpu", "tifffile"]),
    }


def run_peer(name: str, python: Path, work: Path, minutes: float) -> Peer:
    def stage(*arguments: Any) -> None:
        subprocess.run(
            [python, "-m", f"scripts.benchmarks.peers.run_{name}", *map(str, arguments)],
            check=True,
            stdout=sys.stderr,
            cwd=work,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
        )

    stage("train", work, minutes)
    ap50, best = max((evaluate(work / "data/val/masks", each)["ap"][0], each.name) for each in (work / name).iterdir())
    seconds, setting = best.split("_")
    stage("time", work, setting)
    peer = Peer(ap50, float(seconds), **json.loads((work / f"{name}.json").read_text()))
    print(name, peer, file=sys.stderr)
    return peer


def share_split(data: Path, work: Path) -> None:
    """Everyone trains and validates on the split that we would choose."""
    found = survey(folder_dataset(data))
    for split, members in (("train", found.train), ("val", found.val)):
        for kind in ("image", "mask"):
            (work / "data" / split / f"{kind}s").mkdir(parents=True)
            for path in (Path(getattr(facts.pair.names, kind)) for facts in members):
                (work / "data" / split / f"{kind}s" / path.name).symlink_to(path.absolute())


def our_runs(work: Path, minutes: float, level: float) -> list[tuple[float, float, Path]]:
    """Ever longer runs until one reaches `level`: the whole command's seconds, AP50 and the run."""
    runs = []
    for share in OUR_BUDGETS:
        run = work / f"ours-{share}"
        seconds = cost_of(*COMMAND, "train", work / "data", "--out", run, "--minutes", share * minutes).seconds
        cost_of(*COMMAND, "predict", run, work / "data/val/images", "--out", run / "val")
        runs.append((seconds, evaluate(work / "data/val/masks", run / "val")["ap"][0], run))
        if runs[-1][1] >= level:
            break
    return runs


def best_time(work: Callable[[], Any], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def share_outside_network(data: Path, model: Model) -> float:
    """Drawing a batch, and the loss with its gradient, against a whole step on the same batch."""
    trained, cpu = trained_of(model), torch.device("cpu")
    found = survey(folder_dataset(data))
    plan = resolve(Config(), found, trained.spec)
    learner = Learner(copy.deepcopy(trained.network), Loss.of(plan, cpu), plan.optimiser, Team(cpu), seed=0)
    drawing = loss = stepping = 0.0
    with scratch_file(Path(tempfile.gettempdir())) as scratch:
        stream = batches(Store(found.examples(found.train), scratch, plan.network.binning), plan.sampling)
        for step in range(60):
            start = time.perf_counter()
            batch = next(stream)
            drawn = time.perf_counter()
            learner.step(iter([batch]), step, 0.999)
            stepped = time.perf_counter()
            raw = learner.network(batch.images).detach().requires_grad_()
            before = time.perf_counter()
            learner.loss(raw, batch).backward()
            if step >= 10:
                drawing, stepping, loss = (
                    drawing + drawn - start,
                    stepping + stepped - drawn,
                    loss + time.perf_counter() - before,
                )
    return (drawing + loss) / (drawing + stepping)


def forward_pass(model: Model, image: Any) -> tuple[float, float]:
    """Its share of `predict`, and its rate in FLOP/s."""
    network, marks = model._engine.net.network, list[float]()
    hooks = [
        register(lambda *_: marks.append(time.perf_counter()))
        for register in (network.register_forward_pre_hook, network.register_forward_hook)
    ]
    total = sum(best_time(partial(model.predict, image), 1) for _ in range(5))
    forward = sum(marks[1::2]) - sum(marks[::2])
    for hook in hooks:
        hook.remove()
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        model._trained.network(torch.zeros(1, 1, *[64] * image.ndim))
    return forward / total, counter.get_total_flops() / 64**image.ndim * image.size * 5 / forward


def report(work: Path, peers: dict[str, Peer], runs: list[tuple[float, float, Path]]) -> None:
    arrays = {name: np.load(work / f"{name}.npy") for name in ("image", "volume")}
    models = {"image": Model.load("nuclei-2d", device="cpu"), "volume": Model.load("nuclei-3d", device="cpu")}
    slim = Model.load(runs[-1][2], device="cpu")
    times = {name: best_time(partial(models[name].predict, arrays[name])) for name in arrays}
    objects = models["image"].predict(arrays["image"]).max()
    titles = {name: " × ".join(map(str, array.shape)) for name, array in arrays.items()}
    print(hardware())
    header("Work", "Ours", "Against", "Ratio", "Target")
    for (name, peer), target in zip(peers.items(), ("1/5", "1/3"), strict=True):
        seconds, ap50, _ = next((each for each in runs if each[1] >= peer.ap50), runs[-1])
        ratio = f"1/{peer.training / seconds:.1f}" if ap50 >= peer.ap50 else "not reached"
        row(
            f"Training to AP50 {peer.ap50:.3f}",
            f"{seconds:.0f} s, to {ap50:.3f}",
            f"{name}: {peer.training:.0f} s",
            ratio,
            f"≤ {target}",
        )
    for title, model in (("", models["image"]), (", slim network", slim)):
        row(
            f"Data and loss in a training step{title}",
            "",
            "",
            f"{share_outside_network(work / 'data', model):.0%}",
            "≤ 15%",
        )
    for (name, peer), factor in zip(peers.items(), (4, 1.5), strict=True):
        row(
            f"Image to labels, {titles['image']}",
            f"{times['image']:.2f} s, {objects} objects",
            f"{name}: {peer.image:.1f} s, {peer.objects} objects",
            f"{peer.image / times['image']:.1f}×",
            f"≥ {factor}×",
        )
        row(
            f"Volume to labels, {titles['volume']}",
            f"{times['volume']:.2f} s",
            f"{name}, network alone: {peer.volume:.1f} s",
            f"over {peer.volume / times['volume']:.1f}×",
            f"≥ {factor}×",
        )
    matrix = torch.randn(2048, 2048)
    peak = 2 * 2048**3 / best_time(lambda: matrix @ matrix, 5)
    for title, model, name in (
        ("2D", models["image"], "image"),
        ("2D, slim network", slim, "image"),
        ("3D", models["volume"], "volume"),
    ):
        share, rate = forward_pass(model, arrays[name])
        row(f"`predict` outside the forward pass, {title}", "", "", f"{1 - share:.0%}", "≤ 15%")
        row(
            f"Forward pass, {title}",
            f"{rate / 1e9:.0f} GFLOP/s",
            f"matrix product: {peak / 1e9:.0f}",
            f"{rate / peak:.0%}",
            "",
        )
    packages = [export(models["image"], work / f"{kind}.zip", output=kind) for kind in ("labels", "fields")]
    labels, fields = (best_time(partial(run_package, package, [arrays["image"][None]])) for package in packages)
    row(
        f"`labels` package in the runner, {titles['image']}",
        f"{labels:.2f} s",
        f"`fields`: {fields:.2f} s",
        f"{labels / fields:.2f}×",
        "≤ 1.5×",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--minutes", type=float, default=20, help="each peer's training time")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmark"), help="a new folder for all that is made")
    arguments = parser.parse_args()
    work, pythons = arguments.work.absolute(), peer_pythons(arguments.envs.absolute())
    work.mkdir(parents=True)
    share_split(arguments.data / "dsb2018", work)
    np.save(work / "image.npy", nuclei_2d(arguments.data, 2048))
    np.save(work / "volume.npy", nuclei_3d(arguments.data, (1, 3, 3)))
    peers = {name: run_peer(name, python, work, arguments.minutes) for name, python in pythons.items()}
    report(work, peers, our_runs(work, arguments.minutes, max(peer.ap50 for peer in peers.values())))


if __name__ == "__main__":
    main()
