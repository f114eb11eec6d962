"""A whole training run: prepare, run the loop, finish."""

import logging

from embedseg_zoo.training.callbacks import Callbacks, deferred_interrupt
from embedseg_zoo.training.finish import finish, warn_of_a_poor_run
from embedseg_zoo.training.loop import run_loop
from embedseg_zoo.training.prepare import prepare
from embedseg_zoo.training.request import Request

log = logging.getLogger(__name__)


def run_training(request: Request, callbacks: Callbacks) -> None:
    """Fill the run folder. Under torchrun, only the first process does.

    Raises:
        InputError: The data, a setting, the device or the folder cannot be used.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once the folder holds a usable model.
    """
    with prepare(request, callbacks) as session:
        with deferred_interrupt(callbacks.interrupted):
            completed = run_loop(session, callbacks)
        spec = finish(session) if session.distributed.is_main else None
        session.distributed.wait_for_all()
    if completed and spec is not None:
        warn_of_a_poor_run(spec, session.plan.budget, session.state.step)
    if not completed:
        log.warning("Stopped early. %s holds a usable model; continue with --resume.", request.run)
        if callbacks.interrupted.is_set():
            raise KeyboardInterrupt
