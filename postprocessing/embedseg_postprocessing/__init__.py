"""EmbedSeg's seed clustering, on NumPy alone."""

from embedseg_postprocessing.seed_clustering import cluster

__all__ = ["cluster"]
