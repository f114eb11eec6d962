"""Tell the user which parts of the masks are labelled."""

from collections.abc import Iterator

import numpy as np

from embedseg_zoo.dataset.facts import Facts
from embedseg_zoo.dataset.partial import Cut

MAX_MASKS_DESCRIBED = 5


def partial_labels(pairs: list[Facts]) -> Iterator[str]:
    """What is labelled in each of the first partly labelled masks, and then what follows from it for all."""
    partial = [facts for facts in pairs if facts.labelled_part]
    for facts in partial[:MAX_MASKS_DESCRIBED]:
        yield f"{facts.pair.names.mask}: is labelled {facts.labelled_part}, with {facts.objects} objects."
    if not partial:
        return
    cuts = np.concatenate([facts.cuts for facts in partial])
    consequences = [f"{len(partial)} mask(s) are partly unlabelled (-1). Only labelled pixels are learned and scored."]
    if cuts.any():
        consequences.append(f"{np.count_nonzero(cuts)} of their {len(cuts)} objects are cut by the unlabelled part.")
    if (cuts == Cut.ALONG_Z).any():
        consequences.append("Their depth is estimated from the image, and scores on single slices do not test it.")
    if _lack_background(pairs):
        consequences.append("No background is labelled, so none can be learned. Set it to 0 around the objects.")
    yield " ".join(consequences)


def are_sound(pairs: list[Facts]) -> bool:
    """Whether `partial_labels` only describes the masks: no object is cut, and some background is labelled."""
    return not (any(facts.cuts.any() for facts in pairs) or _lack_background(pairs))


def _lack_background(pairs: list[Facts]) -> bool:
    return all(facts.sizes.sum() >= facts.labelled_pixels for facts in pairs)
