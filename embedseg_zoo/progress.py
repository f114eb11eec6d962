"""Progress bars on stderr."""

import logging
import sys
from typing import Any

from tqdm import tqdm


def progress_bar(title: str, total: float | None, **options: Any) -> Any:
    """A bar that shows only if the package's logger shows INFO, and seldom redraws in a log file."""
    return tqdm(
        desc=title,
        total=total,
        file=sys.stderr,
        disable=not logging.getLogger("embedseg_zoo").isEnabledFor(logging.INFO),
        mininterval=0.2 if sys.stderr.isatty() else 15,
        maxinterval=60,
        dynamic_ncols=True,
        **options,
    )
