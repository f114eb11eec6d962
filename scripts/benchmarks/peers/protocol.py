"""What benchmark.py and a peer, in its own environment, exchange through a folder.

In:  data/{train,val}/{images,masks}, image.npy and volume.npy.
Out: NAME/<seconds of training>_<setting>/*.tif for the validation images, and NAME.json.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

STAGE, WORK, SETTING = sys.argv[1], Path(sys.argv[2]), sys.argv[3]  # train: minutes; time: the best setting


def stretch(image: Any) -> Any:
    low, high = np.percentile(image, [1, 99.8])
    return ((image - low) / (high - low + 1e-12)).astype(np.float32)


def files(split: str, kind: str) -> list[Path]:
    return sorted((WORK / "data" / split / kind).iterdir())


def save_labels(peer: str, seconds: float, setting: float, name: str, labels: Any) -> None:
    folder = WORK / peer / f"{seconds:.0f}_{setting}"
    folder.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / name, np.asarray(labels, np.int32))


def save_times(peer: str, labels_of: Callable[[Any], Any], forward_3d: Callable[[Any], Any]) -> None:
    """The better of two runs, or one long run: image to labels in 2D, and the network alone in 3D."""
    result: dict[str, float] = {}
    for name, work in (("image", labels_of), ("volume", forward_3d)):
        array = np.load(WORK / f"{name}.npy")
        for _ in range(2):
            start = time.perf_counter()
            output = work(stretch(array))
            result[name] = min(result.get(name, np.inf), time.perf_counter() - start)
            if result[name] > 60:
                break
        if name == "image":
            result["objects"] = len(np.unique(output)) - 1
    (WORK / f"{peer}.json").write_text(json.dumps(result))
