"""`publish`: from a package to a draft that bioimage.io's reviewers see."""

import logging
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from embedseg_zoo.zoo.publish.collection import author_emails, draft_page
from embedseg_zoo.zoo.publish.submission import prepare_submission
from embedseg_zoo.zoo.publish.upload import upload

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Publication:
    """What `publish` did with a package, or would do.

    Attributes:
        state: Nothing was sent in this call unless it is "staged".
        model: The model's id. A dry run knows it only for an update.
        page: The address of the draft on the website. A dry run has none.
        service: The server.
        files: The size of each of the package's files, in bytes.
        editors: The email addresses of the authors and maintainers who may edit the model.
        obstacle: In a dry run, why the website would not take the package.
    """

    state: Literal["dry run", "staged", "sent before", "accepted"]
    model: str | None
    page: str | None
    service: str
    files: dict[str, int]
    editors: tuple[str, ...]
    obstacle: str | None


def publish(package: str | PathLike[str], *, update: str | None = None, dry_run: bool = False) -> Publication:
    """Send a package to bioimage.io for review, as the command `publish` does, with the token in the environment.

    Args:
        package: A zip that was exported with a card.
        update: The id of your model, such as "affable-shark", of which this is to be the next version.
        dry_run: Whether to check the package only, and not use the network.

    Returns:
        What became of the package.

    Raises:
        InputError: The package is broken or not ready, there is no token, or the server refuses or cannot be reached.
    """
    submission = prepare_submission(Path(package), update)
    for weakness in submission.weaknesses():
        log.warning("%s", weakness)
    outcome = None if dry_run else upload(submission)
    return Publication(
        state=outcome.state if outcome else "dry run",
        model=outcome.model if outcome else submission.update,
        page=draft_page(outcome.model) if outcome else None,
        service=submission.service,
        files={name: len(content) for name, content in submission.package.files.items()},
        editors=tuple(author_emails(submission.package.rdf)),
        obstacle=submission.obstacle,
    )
