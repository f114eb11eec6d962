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
    from embedseg_zoo import publish

    result = publish(arguments.package, update=arguments.update, dry_run=arguments.dry_run)
    if not arguments.dry_run:
        print(f"{OUTCOME_WORDS[result.state]} as {result.model}")
        if result.state != "accepted":
            log.warning(LAST_STEP, result.page)
        return
    purpose = f", as the next version of {result.model}" if result.model else ""
    print(f"Would send to {result.service}{purpose}:")
    print(tables.aligned([[name, f"{size:,} bytes"] for name, size in result.files.items()]))
    print("The description would gain the model's id, and your account's email address as its uploader.")
    if result.editors:
        print(f"These authors and maintainers could edit the model: {', '.join(map(repr, result.editors))}.")
    print(LAST_STEP % "the draft under My Artifacts")
    if result.obstacle:
        print(f"Not ready to publish: {result.obstacle}")
