"""Finished tiles on disk: they take no memory, and they outlast a crash."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from embedseg_zoo.errors import reading
from embedseg_zoo.inference.tiling.tiles import TileResult
from embedseg_zoo.storage.atomic import replacing

_BESIDE_LABELS = [field.name for field in fields(TileResult) if field.name != "labels"]


class TileFolder:
    """As much of a dictionary from numbers to results as `segment` needs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __truediv__(self, name: str) -> "TileFolder":
        return TileFolder(self.folder / name)

    def __contains__(self, number: int) -> bool:
        return self._path(number).is_file()

    def __getitem__(self, number: int) -> TileResult:
        path = self._path(number)
        with reading(path), np.load(path) as file:
            labels = np.repeat(file["values"], file["lengths"]).reshape(file["shape"])
            return TileResult(labels, **{name: file[name][()] for name in _BESIDE_LABELS})

    def __setitem__(self, number: int, tile_result: TileResult) -> None:
        # Run lengths shrink labels nearly as well as deflate does, many times faster.
        flat = tile_result.labels.ravel()
        changes = np.flatnonzero(flat[1:] != flat[:-1]) + 1
        starts = np.concatenate([[0], changes])
        lengths = np.diff(starts, append=len(flat)).astype(np.uint32)
        with replacing(self._path(number)) as path:
            rest = {name: getattr(tile_result, name) for name in _BESIDE_LABELS}
            np.savez(path, values=flat[starts], lengths=lengths, shape=tile_result.labels.shape, **rest)

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.npz"
