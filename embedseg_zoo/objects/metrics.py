"""Match true and predicted objects, and score the result.

Two objects A and B can match at a threshold t if their intersection over union, counted in pixels, reaches it:

    IoU(A, B) = |A ∩ B| / (|A| + |B| − |A ∩ B|) ≥ t.

Each object matches at most one other. The matches are the true positives (TP), the other predictions are false
positives (FP), and the other true objects are false negatives (FN). The score that the paper's tables call
AP_dsb, after the Data Science Bowl of 2018, is

    AP(t) = TP / (TP + FP + FN),

from 0 to 1. Despite its name, it is no area under a precision-recall curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, sizes

IOU_THRESHOLDS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9)

Indices = NDArray[np.intp]
# For each predicted object, whether it takes part; or True for all.
Kept = NDArray[np.bool_] | bool


@dataclass(frozen=True)
class Overlaps:
    """Every pair of a true and a predicted object that share a pixel. Objects count from 0."""

    truth: Indices  # (pairs,)
    predicted: Indices  # (pairs,)
    iou: NDArray[np.float64]  # (pairs,)
    true_count: int
    scored: NDArray[np.bool_]  # for each predicted object: whether it is a false positive unless it matches

    @classmethod
    def of(cls, truth: LabelStack, predicted: LabelStack) -> "Overlaps":
        """Unlabelled pixels count neither for nor against a prediction.

        A prediction that lies mostly on them, within the planes that are labelled at all, may match, but is no
        false positive.
        """
        true_sizes, predicted_sizes = sizes(truth), sizes(predicted)
        is_unlabelled = truth[0] == UNLABELLED
        on_labelled_plane = ~is_unlabelled.all(axis=(-2, -1), keepdims=True)

        def sizes_on(pixels: NDArray[np.bool_]) -> Indices:
            return np.bincount(predicted[:, pixels].clip(0).ravel(), minlength=len(predicted_sizes) + 1)[1:]

        labelled_sizes = predicted_sizes - sizes_on(is_unlabelled)

        true_index, predicted_index, intersection = _intersections(truth, predicted, len(predicted_sizes))
        union = true_sizes[true_index] + labelled_sizes[predicted_index] - intersection
        scored = (labelled_sizes > 0) & (sizes_on(is_unlabelled & on_labelled_plane) <= labelled_sizes)
        return cls(true_index, predicted_index, intersection / union, len(true_sizes), scored)

    def matches(self, threshold: float, kept: Kept = True) -> tuple[Indices, Indices]:
        """The true and the predicted objects of the largest one-to-one matching at IoU ≥ `threshold`."""
        eligible = (self.iou >= threshold) & np.broadcast_to(kept, self.scored.shape)[self.predicted]
        truth, predicted = self.truth[eligible], self.predicted[eligible]
        if not _has_repeats(truth) and not _has_repeats(predicted):
            return truth, predicted
        graph = scipy.sparse.csr_array((np.ones(len(truth)), (truth, predicted)), (self.true_count, len(self.scored)))
        partner = scipy.sparse.csgraph.maximum_bipartite_matching(graph, perm_type="column")
        matched = partner >= 0
        return np.flatnonzero(matched), partner[matched]

    def counts(self, thresholds: Sequence[float] = IOU_THRESHOLDS, kept: Kept = True) -> NDArray[np.intp]:
        """TP, FP and FN, as (3, thresholds)."""
        matched = [self.matches(threshold, kept)[1] for threshold in thresholds]
        true_positives = np.array([len(predicted) for predicted in matched])
        counted = self.scored & kept
        false_positives = counted.sum() - np.array([counted[predicted].sum() for predicted in matched])
        false_negatives = self.true_count - true_positives
        return np.stack([true_positives, false_positives, false_negatives])


def average_precision(counts: NDArray[np.intp]) -> NDArray[np.float64]:
    """AP (..., thresholds) from counts (..., 3, thresholds). Finding nothing where there is nothing scores 1."""
    true_positives, total = counts[..., 0, :], counts.sum(-2)
    return np.where(total > 0, true_positives / np.maximum(total, 1), 1.0)


def _intersections(truth: LabelStack, predicted: LabelStack, predicted_count: int) -> tuple[Indices, Indices, Indices]:
    """The true and the predicted object of each pair that overlaps, and the number of pixels that they share."""
    # A pair is written as one number in this base, so that one `np.unique` counts all pairs.
    base = max(predicted_count, 1)
    pair_of_pixel = []
    for true_layer in truth:
        for predicted_layer in predicted:
            shared = (true_layer > 0) & (predicted_layer > 0)
            true_index = true_layer[shared].astype(np.intp) - 1
            predicted_index = predicted_layer[shared] - 1
            pair_of_pixel.append(true_index * base + predicted_index)
    pairs, pixel_counts = np.unique(np.concatenate(pair_of_pixel), return_counts=True)
    return pairs // base, pairs % base, pixel_counts


def _has_repeats(indices: Indices) -> bool:
    return bool(np.bincount(indices, minlength=1).max() > 1)
