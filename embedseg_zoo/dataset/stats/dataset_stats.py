"""Go through a data set: check it, split it, and gather its statistics."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.caching.scratch import ScratchError
from embedseg_zoo.dataset.examples import Example, resampled, split_into_examples
from embedseg_zoo.dataset.masks.partial import Cut
from embedseg_zoo.dataset.masks.reinterpreting import reinterpret
from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.dataset.stats import checks
from embedseg_zoo.dataset.stats.image_stats import ImageStats, InputKind, NothingLabelledError, Reading, measure_pair
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.sizes import worthwhile
from embedseg_zoo.progress import progress_bar

DEFAULT_VAL_FRACTION = 0.15
AS_STORED = Reading()
NOTHING_SET_ASIDE = "No image is set aside for validation, so scores are on training images and too high."
# What is reported when no training image could be read.
_PLAIN_KIND = InputKind(ndim=2, channels=1)
# Where fewer of the objects are whole than this, the whole ones are merely the small ones.
LEAST_WHOLE_SHARE = 1 / 3


@dataclass(frozen=True)
class DatasetStats:
    """The statistics of each pair that could be read. `faults` stop training; `warnings` do not."""

    train: list[ImageStats]
    val: list[ImageStats]
    kind: InputKind
    reading: Reading
    faults: list[str]
    warnings: list[str]
    has_val_folder: bool = False
    notes: frozenset[str] = frozenset()  # those of the warnings that leave nothing to mend

    @cached_property
    def spacing(self) -> tuple[float, ...] | None:
        """The median pixel size of the training images in µm, if any of them states one."""
        known = [stats.spacing for stats in self.train if stats.spacing]
        return tuple(np.median(known, axis=0).tolist()) if known else None

    @property
    def sizes(self) -> NDArray[np.intp]:
        """The pixel count of each training object."""
        return np.concatenate([stats.sizes for stats in self.train])

    @property
    def partly_labelled(self) -> bool:
        """Whether any mask has unlabelled pixels."""
        return any(stats.labelled_part for stats in self.train + self.val)

    @property
    def cuts(self) -> NDArray[np.int8]:
        """The `Cut` of each training object."""
        return np.concatenate([stats.cuts for stats in self.train])

    @property
    def whole_sizes(self) -> NDArray[np.float64]:
        """The pixel counts of the training objects that show best how large a whole one is."""
        return np.concatenate([stats.whole_sizes * self._zoom(stats).prod() for stats in self.train])[self._least_cut]

    @property
    def whole_extents(self) -> NDArray[np.float64]:
        """The sides (objects, ndim) of the same objects' bounding boxes."""
        return np.concatenate([stats.extents * self._zoom(stats) for stats in self.train])[self._least_cut]

    def _zoom(self, stats: ImageStats, keep_size: bool = False) -> NDArray[np.float64]:
        """Along each axis, what brings a volume's voxels to the typical ones."""
        if stats.ndim == 2 or stats.spacing is None or self.spacing is None:
            return np.ones(stats.ndim)
        zoom = np.divide(stats.spacing, self.spacing)
        return worthwhile(zoom / zoom[-1] if keep_size else zoom)

    @property
    def _least_cut(self) -> NDArray[np.bool_]:
        cuts = self.cuts
        mostly_whole = (cuts == Cut.NOWHERE).mean() >= LEAST_WHOLE_SHARE
        return np.asarray(cuts <= (Cut.NOWHERE if mostly_whole else max(Cut.ALONG_Z, cuts.min())))

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The names that all images give their channels. Empty if they differ, or if any image gives none."""
        names, *others = {stats.channel_names for stats in self.train + self.val}
        return names if not others and len(names) == self.kind.channels else ()

    @property
    def fingerprint(self) -> str:
        """Changes with any pixel, any label or the split. Checkpoints store it, so its recipe must stay."""
        digests = [[(stats.image_digest, stats.mask_digest) for stats in split] for split in (self.train, self.val)]
        return hashlib.sha256(repr(digests).encode()).hexdigest()

    def examples(self, split: list[ImageStats], *, keep_size: bool = False) -> Iterator[Example]:
        """The planes or volumes of `train`, `val` or a part of them, with one pair in memory at a time.

        Volumes are resampled to the typical voxel or, with `keep_size`, only to its shape.
        """
        for stats in split:
            stored, layers = stats.pair.read(self.reading.axes)
            image = self.reading.channels_of(stored, self.kind.channels)
            for example in split_into_examples(stats.pair.names.short, image, layers, self.kind.ndim):
                reinterpreted = reinterpret(example, connected_components=self.reading.connected_components).example
                yield replace(resampled(reinterpreted, self._zoom(stats, keep_size)), folder=stats.pair.names.folder)


def gather_stats(
    dataset: Dataset,
    reading: Reading = AS_STORED,
    *,
    val_fraction: float = DEFAULT_VAL_FRACTION,
    required: InputKind | None = None,
) -> DatasetStats:
    """Read every pair, and list all that is wrong with them at once.

    Args:
        dataset: The pairs.
        reading: What the user said about the images and masks.
        val_fraction: The share of the images to set aside, if the data set has none for validation.
        required: What the model to be fine-tuned takes. Without it, the majority of the images decides.
    """
    train, val, faults, warnings = _measure_all(dataset, reading, required)
    if not train:
        faults = faults or [f"{dataset.name}: no training image has a labelled pixel. Label some objects."]
        return DatasetStats(train, val, _PLAIN_KIND, reading, faults, warnings)

    kind = required or checks.commonest_kind(train + val)
    faults += checks.images_of_another_kind(train + val, kind)
    train = [stats for stats in train if stats.ndim == kind.ndim]

    mask_faults, mask_warnings = _check_masks(train + val)
    faults += mask_faults
    warnings += mask_warnings
    notes = frozenset(checks.partial_labels(train + val) if checks.are_sound(train + val) else ())
    if not faults and not any(stats.objects for stats in train):
        faults.append(f"{dataset.name}: every training mask is empty. Label some objects.")
    if not faults and dataset.val and not any(stats.objects for stats in val):
        faults.append(
            f"{dataset.name}: every validation mask is empty, so a model that finds nothing would score best. "
            "Add validation images with objects, or remove them all to have some training images set aside."
        )

    if not dataset.val:
        val = _choose_for_validation(train, val_fraction)
        set_aside = set(val)
        train = [stats for stats in train if stats not in set_aside]
        if not val:
            warnings.append(NOTHING_SET_ASIDE)
    warnings += checks.images_in_both(train, val)
    return DatasetStats(train, val, kind, reading, faults, warnings, has_val_folder=bool(dataset.val), notes=notes)


def _check_masks(pairs: list[ImageStats]) -> tuple[list[str], list[str]]:
    """Faults and warnings. What is odd in a few masks may be so, but in most of them it is a mistake."""
    faults: list[str] = []
    warnings = [*checks.reinterpreted_masks(pairs), *checks.partial_labels(pairs), *checks.flat_masks(pairs)]
    with_objects = sum(stats.objects > 0 for stats in pairs)
    for check in (checks.class_masks, checks.inverted_masks):
        messages = list(check(pairs))
        (faults if len(messages) > with_objects / 2 else warnings).extend(messages)
    # One object in several pieces is rare but sound. If no mask has a second id, though, they are all binary.
    all_binary = all(stats.objects <= stats.examples for stats in pairs)
    mostly_classes = sum(stats.looks_binary or stats.looks_like_classes for stats in pairs) > with_objects / 2
    is_fault = all_binary or (mostly_classes and any(stats.looks_like_classes for stats in pairs))
    (faults if is_fault else warnings).extend(checks.binary_masks(pairs))
    return [*faults, *checks.blurred_masks(pairs)], warnings


def _measure_all(
    dataset: Dataset, reading: Reading, required: InputKind | None
) -> tuple[list[ImageStats], list[ImageStats], list[str], list[str]]:
    """The training pairs and the validation pairs that can be read, and the faults and warnings so far."""
    train: list[ImageStats] = []
    val: list[ImageStats] = []
    faults, warnings = list(dataset.faults), list(dataset.warnings)
    with progress_bar("Checking", len(dataset.train) + len(dataset.val), unit="image", delay=2, leave=False) as bar:
        for pairs, measured in ((dataset.train, train), (dataset.val, val)):
            for pair in pairs:
                try:
                    measured.append(measure_pair(pair, reading, required))
                except ScratchError:
                    raise
                except NothingLabelledError as error:
                    warnings.append(str(error))
                except InputError as error:
                    faults.append(str(error))
                bar.update()
    return train, val, list(dict.fromkeys(faults)), warnings  # a wrong --axes gives the same message for every pair


def _choose_for_validation(pairs: list[ImageStats], fraction: float) -> list[ImageStats]:
    """The first `fraction` of the pairs, such that both sides have objects and no image is on both."""
    copies = Counter(stats.image_digest for stats in pairs)
    unique = [stats for stats in pairs if copies[stats.image_digest] == 1]
    first = next((stats for stats in unique if stats.objects), None)
    if first is None or not fraction:
        return []
    wanted = max(1, round(fraction * len(pairs)))
    can_spare = sum(stats.objects > 0 for stats in pairs) - 1
    candidates = [first, *(stats for stats in unique if stats is not first)]
    return candidates[: min(wanted, can_spare)]
