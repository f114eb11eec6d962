"""StarDist with the settings of its own 2D example, and its threshold chosen on validation data."""

import time
from typing import Any

import numpy as np
import tensorflow as tf
import tifffile
from stardist import fill_label_holes, non_maximum_suppression, polygons_to_label
from stardist.models import Config2D, Config3D, StarDist2D, StarDist3D

from scripts.benchmarks.peers.protocol import WORK, files, run_stage, save_labels, save_times, stretch

GRID = (2, 2)
NMS = 0.3  # the overlap above which the weaker of two objects is suppressed
IOU_THRESHOLDS = (0.3, 0.4, 0.5, 0.6)  # on an object's probability
SNAPSHOTS = 2  # halfway and at the end


def augment(image: Any, mask: Any) -> tuple[Any, Any]:
    """Turn, flip, and change the brightness."""
    turns, step = np.random.randint(4), np.random.choice([1, -1])
    image, mask = np.rot90(image, turns)[::step], np.rot90(mask, turns)[::step]
    return image * np.random.uniform(0.6, 2) + np.random.uniform(-0.2, 0.2), mask


def train(seconds: float) -> None:
    """Train for that long, and label the validation images with each snapshot of the weights."""
    np.random.seed(0)
    # Small patches give more steps, which serves a short run better than the default 256.
    config = Config2D(n_rays=32, grid=GRID, train_patch_size=(128, 128), train_tensorboard=False)
    model = StarDist2D(config, "model", WORK / "stardist-model")
    images = {split: [stretch(tifffile.imread(path)) for path in files(split, "images")] for split in ("train", "val")}
    masks = {split: [fill_label_holes(tifffile.imread(path)) for path in files(split, "masks")] for split in images}
    snapshots: list[tuple[float, Any]] = []
    start = time.monotonic()

    def after_batch(*_: Any, **__: Any) -> None:
        if time.monotonic() - start > seconds * (len(snapshots) + 1) / SNAPSHOTS:
            snapshots.append((time.monotonic() - start, model.keras_model.get_weights()))
            model.keras_model.stop_training = len(snapshots) >= SNAPSHOTS

    model.prepare_for_training()
    model.callbacks.append(tf.keras.callbacks.LambdaCallback(on_train_batch_end=after_batch))
    validation = images["val"][:8], masks["val"][:8]
    model.train(images["train"], masks["train"], validation, augmenter=augment, epochs=1000, steps_per_epoch=400)
    for elapsed, weights in snapshots:
        model.keras_model.set_weights(weights)
        for path, image in zip(files("val", "images"), images["val"], strict=True):
            probability, distances = model.predict(image)
            points, scores, rays = non_maximum_suppression(
                distances, probability, GRID, prob_thresh=min(IOU_THRESHOLDS), nms_thresh=NMS
            )
            for threshold in IOU_THRESHOLDS:
                kept = scores > threshold
                labels = polygons_to_label(rays[kept], points[kept], image.shape, prob=scores[kept])
                save_labels("stardist", elapsed, threshold, path.name, labels)
    model.keras_model.save_weights(WORK / "stardist.weights.h5")


def measure(threshold: float) -> None:
    """Time the trained 2D model, and an untrained 3D network."""
    model = StarDist2D(Config2D(n_rays=32, grid=GRID), basedir=None)
    model.keras_model.load_weights(WORK / "stardist.weights.h5")
    volumes = StarDist3D(Config3D(grid=(2, 2, 2)), basedir=None)
    save_times(
        "stardist", lambda x: model.predict_instances(x, prob_thresh=threshold, nms_thresh=NMS)[0], volumes.predict
    )


if __name__ == "__main__":
    run_stage(train, measure)
