"""`embedseg-zoo publish`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import tables

SUMMARY = "send a package to bioimage.io for review"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("package", type=Path, metavar="FILE.zip")
    parser.add_argument("--dry-run", action="store_true", help="list what would be sent, and send nothing")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.zoo.publish import plan_upload, upload

    plan = plan_upload(arguments.package)
    if arguments.dry_run:
        print(f"Would send to {plan.service}:")
        print(tables.aligned([[name, f"{len(data):,} bytes"] for name, data in plan.package.files.items()]))
        if plan.obstacle:
            print(f"Not ready to publish: {plan.obstacle}")
    else:
        print(f"Staged for review as {upload(plan)}")
