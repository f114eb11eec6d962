"""What the benchmark and a peer, in its own environment, exchange through the folder WORK.

The benchmark puts data/{train,val}/{images,masks}, image.npy and volume.npy there, and runs the peer twice:

    python -m scripts.benchmarks.peers.run_NAME train WORK MINUTES
    python -m scripts.benchmarks.peers.run_NAME time WORK THRESHOLD

The first run leaves the validation images' labels in NAME/<seconds of training>_<threshold>, and the second NAME.json.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

STAGE, WORK, SETTING = sys.argv[1], Path(sys.argv[2]), float(sys.argv[3])
PERCENTILES = (1, 99.8)
EPSILON = 1e-12
LONG_SECONDS = 60  # a run that takes longer is not repeated


def run_stage(train: Callable[[float], None], measure: Callable[[float], None]) -> None:
    """Call `train` with its seconds, or `measure` with its threshold, as the command line says."""
    if STAGE == "train":
        train(60 * SETTING)
    else:
        measure(SETTING)


def stretch(image: Any) -> Any:
    """Normalise an image by its percentiles."""
    low, high = np.percentile(image, PERCENTILES)
    return ((image - low) / (high - low + EPSILON)).astype(np.float32)


def files(split: str, kind: str) -> list[Path]:
    """The "images" or "masks" of the split "train" or "val"."""
    return sorted((WORK / "data" / split / kind).iterdir())


def save_labels(peer: str, seconds: float, threshold: float, name: str, labels: Any) -> None:
    """Keep the labels of one validation image, from one checkpoint and threshold."""
    folder = WORK / peer / f"{seconds:.0f}_{threshold}"
    folder.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / name, np.asarray(labels, np.int32))


def save_times(peer: str, labels_of: Callable[[Any], Any], forward_3d: Callable[[Any], Any]) -> None:
    """Time the whole path from the image to its labels, and the network alone on the volume."""
    image_seconds, labels = _timed(labels_of, np.load(WORK / "image.npy"))
    volume_seconds, _ = _timed(forward_3d, np.load(WORK / "volume.npy"))
    result = {"image": image_seconds, "volume": volume_seconds, "objects": len(np.unique(labels)) - 1}
    (WORK / f"{peer}.json").write_text(json.dumps(result))


def _timed(work: Callable[[Any], Any], image: Any) -> tuple[float, Any]:
    """The seconds of the better of two runs, or of one long run, and the output."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        output = work(stretch(image))
        times.append(time.perf_counter() - start)
        if times[-1] > LONG_SECONDS:
            break
    return min(times), output
