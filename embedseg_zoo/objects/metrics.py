"""Match objects by IoU. The paper's AP is TP / (TP + FP + FN)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from embedseg_zoo.objects.instances import UNLABELLED, Layers, sizes

THRESHOLDS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9)


@dataclass(frozen=True)
class Overlaps:
    """Every pair of a true and a predicted object that share a pixel. Objects count from 0."""

    truth: NDArray[np.intp]
    predicted: NDArray[np.intp]
    iou: NDArray[np.float64]
    true_count: int
    scored: NDArray[np.bool_]  # for each predicted object: false if it lies mostly on unlabelled pixels

    @classmethod
    def of(cls, truth: Layers, predicted: Layers) -> "Overlaps":
        true_sizes, whole = sizes(truth), sizes(predicted)
        hidden = np.bincount(predicted[:, truth[0] == UNLABELLED].clip(0).ravel(), minlength=len(whole) + 1)[1:]
        base = max(len(whole), 1)
        keys = []
        for a in truth:
            for b in predicted:
                both = (a > 0) & (b > 0)
                keys.append((a[both] - 1).astype(np.intp) * base + b[both] - 1)
        pairs, shared = np.unique(np.concatenate(keys), return_counts=True)
        i, j = np.divmod(pairs, base)
        return cls(i, j, shared / (true_sizes[i] + (whole - hidden)[j] - shared), len(true_sizes), 2 * hidden <= whole)

    def matches(self, threshold: float, kept: Any = True) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The largest one-to-one matching at IoU >= threshold, among the predictions `kept`."""
        good = (self.iou >= threshold) & (self.scored & kept)[self.predicted]
        i, j = self.truth[good], self.predicted[good]
        if len(i) < 2 or max(np.bincount(i).max(), np.bincount(j).max()) == 1:
            return i, j
        graph = csr_array((np.ones(len(i)), (i, j)), (self.true_count, len(self.scored)))
        partner = maximum_bipartite_matching(graph, perm_type="column")
        return np.flatnonzero(partner >= 0), partner[partner >= 0]

    def counts(self, thresholds: Sequence[float] = THRESHOLDS, kept: Any = True) -> NDArray[np.intp]:
        """TP, FP and FN, as (3, thresholds)."""
        tp = np.array([len(self.matches(threshold, kept)[0]) for threshold in thresholds])
        return np.stack([tp, (self.scored & kept).sum() - tp, self.true_count - tp])


def average_precision(counts: NDArray[np.intp]) -> NDArray[np.float64]:
    """AP from counts (..., 3, thresholds). Finding nothing where there is nothing scores 1."""
    total = counts.sum(-2)
    return np.where(total > 0, counts[..., 0, :] / np.maximum(total, 1), 1.0)
