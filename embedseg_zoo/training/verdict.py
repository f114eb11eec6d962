"""Say so when a finished run has given a model that is not worth using."""

import logging

from embedseg_zoo.models.spec import Spec
from embedseg_zoo.planning.plan import Budget, TimeBudget

log = logging.getLogger(__name__)

HOPELESS_AP50 = 0.1
# With fewer steps than this, even a pretrained start has hardly seen the data.
FEW_STEPS = 50


def warn_of_a_poor_run(spec: Spec, budget: Budget, steps: int) -> None:
    if isinstance(budget, TimeBudget) and steps < FEW_STEPS:
        log.warning(
            "There was time for only %d step(s), which is too few to learn much. "
            "Train again with more --minutes, and close other programs that are using the processor.",
            steps,
        )
    if spec.validation is not None and spec.validation.objects and spec.validation.ap[0] < HOPELESS_AP50:
        log.warning(
            "The model finds almost none of the validation objects (AP50 %.3f). Check with `embedseg-zoo inspect "
            "DATA --out DIR` that the masks fit their images. If they do, train for longer or label more images.",
            spec.validation.ap[0],
        )
