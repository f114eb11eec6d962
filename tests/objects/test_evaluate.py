import json

import numpy as np
import pytest
import tifffile
from scipy.optimize import linear_sum_assignment

from embedseg_zoo import evaluate
from embedseg_zoo.dataset.sources.synthetic import cells


def plain_counts(true_masks, found_masks, threshold):
    """A dense IoU matrix and the Hungarian method: shares no code with the product."""
    iou = np.array([[(a & b).sum() / (a | b).sum() for b in found_masks] for a in true_masks])
    tp = (iou >= threshold)[linear_sum_assignment(iou >= threshold, maximize=True)].sum()
    return tp, len(found_masks) - tp, len(true_masks) - tp


def masks(labels):
    return [labels == number for number in np.unique(labels) if number]


@pytest.mark.parametrize("seed", range(12))
def test_equals_an_independent_scorer(seed):
    truth = cells([(60, 70), (14, 24, 24)][seed % 2], seed, 4, 0.8)[1]
    found = np.roll(truth, seed % 4, -1) * 1000
    found[found == 2000] = 1000
    true_masks = masks(truth)
    if seed % 3 == 0:
        true_masks = [mask | np.roll(mask, 2, -2) for mask in true_masks]
        truth = np.stack(true_masks)
    thresholds = [0.05, 0.2, 0.5, 0.7, 0.9]
    result = evaluate(truth, found, thresholds=thresholds)
    expected = [plain_counts(true_masks, masks(found), threshold) for threshold in thresholds]
    assert list(zip(result["tp"], result["fp"], result["fn"], strict=True)) == expected


def test_mean_and_pooled_figures_differ_as_they_should(tmp_path, cli):
    one, three = np.array([[1, 1, 0]] * 2, "u2"), np.array([[1, 2, 3]] * 2, "u2")
    for folder, files in {"t": {"a_mask": one, "b_mask": three}, "p": {"a": one, "b": three * (three == 1)}}.items():
        (tmp_path / folder).mkdir()
        for name, labels in files.items():
            tifffile.imwrite(tmp_path / folder / f"{name}.tif", labels)
    result = json.loads(cli("evaluate", tmp_path / "t", tmp_path / "p", "--json").out)
    assert result["thresholds"] == [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9]
    assert result["ap"] == pytest.approx([2 / 3] * 9)
    assert result["ap_pooled"] == [0.5] * 9
    rows = [line.split() for line in cli("evaluate", tmp_path / "t", tmp_path / "p", "--per-image").out.splitlines()]
    assert [row[:2] for row in rows[1:4]] == [["a_mask.tif", "1.000"], ["b_mask.tif", "0.333"], ["AP", "0.667"]]
    (tmp_path / "p" / "a.tif").unlink()
    assert "a_mask.tif" in cli("evaluate", tmp_path / "t", tmp_path / "p", code=2).err


def test_overlapping_objects_keep_their_shared_pixels():
    truth = np.zeros((2, 4, 10), bool)
    truth[0, :, :8], truth[1, :, 2:] = True, True
    assert evaluate(truth, truth[0].astype(int), thresholds=[1])["tp"] == [1]
    assert evaluate(truth, truth[1].astype(int), thresholds=[1])["tp"] == [1]


def test_unlabelled_pixels_are_not_scored():
    truth, found = np.array([[1, 1, -1, -1, -1]] * 2), np.array([[1, 1, 1, 2, 2]] * 2)
    assert evaluate(truth, found, thresholds=[1])["ap"] == [1]
    assert evaluate(truth.clip(0), found, thresholds=[1])["ap"] == [0]


def test_empty_images():
    empty, full = np.zeros((4, 4), int), np.ones((4, 4), int)
    assert [evaluate(a, b)["ap"][0] for a, b in [(empty, empty), (empty, full), (full, empty)]] == [1, 0, 0]
