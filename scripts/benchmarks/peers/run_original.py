"""The original EmbedSeg as a black box, driven by its documented functions.

Its schedule is fitted to the budget, its seed threshold is chosen on validation data,
and the time that it takes to cut crops is not counted.
"""

import sys
import time
from typing import Any

import numpy as np
import tifffile
import torch
from EmbedSeg.models import get_model
from EmbedSeg.train import begin_training
from EmbedSeg.utils import create_dicts
from EmbedSeg.utils.generate_crops import process
from EmbedSeg.utils.utils import Cluster

from scripts.benchmarks.peers.protocol import WORK, files, run_stage, save_labels, save_times, stretch

CENTRE, CROP, BATCH, EPOCHS = "approximate-medoid", 128, 4, 10
GRID = 1024  # its coordinates run from 0 to 1 over this many pixels
STRIDE = 8  # its network takes sizes that are multiples of this
SEED_THRESHOLDS = (0.7, 0.8, 0.9)
TRIAL_BATCHES = 20  # timed beforehand, to fit the schedule to the budget
RUN = WORK / "original-model"


def fit(crops_per_epoch: int, epochs: int) -> float:
    """Train from the start, and return the seconds that it took."""

    def dataset(split: str, size: int) -> Any:
        return create_dicts.create_dataset_dict(str(WORK), "crops", size, CENTRE, split, batch_size=BATCH, workers=0)

    configs = create_dicts.create_configs(
        str(RUN), None, n_epochs=epochs, device="cpu", n_y=GRID, n_x=GRID, save_checkpoint_frequency=1
    )
    start = time.monotonic()
    model, loss = create_dicts.create_model_dict(1), create_dicts.create_loss_dict()
    begin_training(dataset("train", crops_per_epoch), dataset("val", BATCH), model, loss, configs)
    return time.monotonic() - start


def network(checkpoint: Any = None, ndim: int = 2) -> Any:
    """A function from an image to the network's output. Without a checkpoint, the network is untrained."""
    described = create_dicts.create_model_dict(1, [2 * ndim, 1], f"{ndim}d")
    model = get_model(described["name"], described["kwargs"])
    if checkpoint is not None:
        state = torch.load(checkpoint, weights_only=False)["model_state_dict"]
        model.load_state_dict({name.removeprefix("module."): value for name, value in state.items()})
    model.eval()

    @torch.no_grad()
    def forward(image: Any) -> Any:
        padded = np.pad(image, [(0, -size % STRIDE) for size in image.shape])
        return model(torch.from_numpy(padded)[None, None])[0]

    return forward


def cluster(output: Any, seed: float) -> Any:
    """The labels of a network's output, at a seed threshold."""
    side = max(GRID, *output.shape)
    extent = (side - 1) / (GRID - 1)  # keeps the pixel pitch of training
    return Cluster(side, side, extent, extent, "cpu").cluster(output, seed_thresh=seed, min_object_size=20).numpy()


def train(seconds: float) -> None:
    """Train for about that long, and label the validation images with the middle and the last checkpoint."""
    torch.manual_seed(0)
    for split, count in (("train", None), ("val", 2)):
        for image, mask in zip(files(split, "images")[:count], files(split, "masks"), strict=False):
            process(str(image), str(mask), str(WORK / "crops"), split, CROP, CENTRE, fraction_max_ids=0.4)
    # The difference between two trials leaves out the time that it takes to start.
    short_trial = fit(2 * BATCH, epochs=1)
    long_trial = fit((2 + TRIAL_BATCHES) * BATCH, epochs=1)
    seconds_per_batch = max(long_trial - short_trial, long_trial / 2) / TRIAL_BATCHES
    batches_per_epoch = max(1, round(seconds / EPOCHS / seconds_per_batch))
    elapsed = fit(batches_per_epoch * BATCH, EPOCHS)
    halfway = next(RUN.glob(f"{EPOCHS // 2 - 1}_*.pth"))
    for share, checkpoint in ((0.5, halfway), (1, RUN / "checkpoint.pth")):
        forward = network(checkpoint)
        for path in files("val", "images"):
            image = stretch(tifffile.imread(path))
            output = forward(image)
            for seed in SEED_THRESHOLDS:
                labels = cluster(output, seed)[: image.shape[0], : image.shape[1]]
                save_labels("original", share * elapsed, seed, path.name, labels)


def measure(seed: float) -> None:
    """Time the trained 2D model, and an untrained 3D network."""
    forward = network(RUN / "checkpoint.pth")
    save_times("original", lambda x: cluster(forward(x), seed), network(ndim=3))


if __name__ == "__main__":
    # Its licence is not ours: keep its source out of any traceback.
    sys.tracebacklimit = 0
    run_stage(train, measure)
