"""`embedseg-zoo publish`."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import tables

log = logging.getLogger(__name__)

SUMMARY = "send a package to bioimage.io for review"
OUTCOME_WORDS = {
    "staged": "Staged for review",
    "sent before": "Nothing is sent now. This zip was sent before,",
    "accepted": "Nothing is sent now. A reviewer has accepted this zip already,",
}
LAST_STEP = (
    "The website lists only models with a report of its BioEngine test, which you must start yourself: "
    "log in, open %s, and click Test Model."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("package", type=Path, metavar="FILE.zip", help="a package that was exported with a card")
    parser.add_argument(
        "--update", metavar="ID", help="send it as the next version of your model with this id, such as affable-shark"
    )
    parser.add_argument("--dry-run", action="store_true", help="list what would be sent, and send nothing")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.zoo.publish.collection import author_emails, draft_page
    from embedseg_zoo.zoo.publish.submission import prepare_submission
    from embedseg_zoo.zoo.publish.upload import upload

    submission = prepare_submission(arguments.package, arguments.update)
    for weakness in submission.weaknesses():
        log.warning("%s", weakness)
    if not arguments.dry_run:
        outcome = upload(submission)
        print(f"{OUTCOME_WORDS[outcome.state]} as {outcome.model}")
        if outcome.state != "accepted":
            log.warning(LAST_STEP, draft_page(outcome.model))
        return
    purpose = f", as the next version of {submission.update}" if submission.update else ""
    print(f"Would send to {submission.service}{purpose}:")
    print(tables.aligned([[name, f"{len(content):,} bytes"] for name, content in submission.package.files.items()]))
    print("The description would gain the model's id, and your account's email address as its uploader.")
    if authors := author_emails(submission.package.rdf):
        print(f"These authors and maintainers could edit the model: {', '.join(map(repr, authors))}.")
    print(LAST_STEP % "the draft under My Artifacts")
    if submission.obstacle:
        print(f"Not ready to publish: {submission.obstacle}")
