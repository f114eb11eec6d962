"""Join the objects of a 2D model's slices into 3D objects. An object of one slice is a *section*."""

from embedseg_zoo.inference.stitching.volume import stitch

__all__ = ["stitch"]
