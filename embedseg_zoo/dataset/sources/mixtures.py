"""One data set from several folders."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, Pair, PairNames
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.errors import InputError

# No folder sets more images aside than this, since validation could not get through them.
MOST_SET_ASIDE = 24


@dataclass(frozen=True)
class _PairInFolder:
    pair: Pair
    folder: int

    @property
    def names(self) -> PairNames:
        return replace(self.pair.names, folder=self.folder)

    def read(self, axes: str | None) -> LabelledImage:
        return self.pair.read(axes)


def mixed_dataset(folders: Sequence[Path], val_fraction: float, shares: Sequence[float] | None) -> Dataset:
    """The pairs of all folders. Each gives its own validation images, and these take turns, so that all are scored."""
    if shares is not None and len(shares) != len(folders):
        raise InputError(f"shares has {len(shares)} values for {len(folders)} data folder(s). Give one for each.")
    parts = [folder_dataset(folder) for folder in folders]
    if len(parts) == 1:
        return parts[0]
    train: list[Pair] = []
    val_by_folder = []
    for number, part in enumerate(parts):
        set_aside = 0 if part.val else min(round(val_fraction * len(part.train)), MOST_SET_ASIDE, len(part.train) - 1)
        train += [_PairInFolder(pair, number) for pair in part.train[set_aside:]]
        val_by_folder.append([_PairInFolder(pair, number) for pair in part.val or part.train[:set_aside]])
    return Dataset(
        name=", ".join(part.name for part in parts),
        train=train,
        val=[pair for turn in itertools.zip_longest(*val_by_folder) for pair in turn if pair is not None],
        faults=[fault for part in parts for fault in part.faults],
        warnings=[warning for part in parts for warning in part.warnings],
    )
