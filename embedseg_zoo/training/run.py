"""A whole training run: prepare, run the loop, finish."""

import logging

from embedseg_zoo.training.finish import finish
from embedseg_zoo.training.loop import run_loop
from embedseg_zoo.training.prepare import prepare
from embedseg_zoo.training.request import Request
from embedseg_zoo.training.verdict import warn_of_a_poor_run
from embedseg_zoo.training.watching import Watcher, deferred_interrupt

log = logging.getLogger(__name__)


def run_training(request: Request, watcher: Watcher) -> None:
    """Fill the run folder. Under torchrun, only the first process does.

    Raises:
        InputError: The data, a setting, the device or the folder cannot be used.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once the folder holds a usable model.
    """
    with prepare(request, watcher) as session:
        with deferred_interrupt(watcher.interrupted):
            completed = run_loop(session, watcher)
        spec = finish(session) if session.team.leads else None
        session.team.wait_for_all()
    if completed and spec is not None:
        warn_of_a_poor_run(spec, session.plan.budget, session.state.step)
    if not completed:
        log.warning("Stopped early. %s holds a usable model; continue with --resume.", request.run)
        if watcher.interrupted.is_set():
            raise KeyboardInterrupt
