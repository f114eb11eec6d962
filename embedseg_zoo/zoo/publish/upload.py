"""The steps of an upload: open a draft, describe it, send the files, and ask for a review.

Every step but the draft's creation can be repeated, so a second run finishes what a broken one began.
"""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import httpx

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.zoo.names import RDF, WEBSITE_RDF
from embedseg_zoo.zoo.package import Package, files_named_in
from embedseg_zoo.zoo.publish.account import Account, account_for
from embedseg_zoo.zoo.publish.collection import (
    ALIAS_PATTERN,
    ARCHIVE,
    COLLECTION,
    listed_description,
    permissions_for_review,
    reviewers_of,
    with_rights_for_authors,
)
from embedseg_zoo.zoo.publish.hypha import TIMEOUT, Artifact, Hypha, NoArchiveError
from embedseg_zoo.zoo.publish.receipt import Receipt
from embedseg_zoo.zoo.publish.submission import Submission

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """What became of a package. Nothing is sent unless it is "staged"."""

    model: str  # its id, such as "bioimage-io/calm-crab"
    state: Literal["staged", "sent before", "accepted"]


def upload(submission: Submission) -> Outcome:
    """Put a package before the zoo's reviewers.

    Args:
        submission: The package and its destination.

    Raises:
        InputError: If the package is not ready, there is no token, or the server refuses or cannot be reached.
    """
    package = submission.package
    if submission.obstacle:
        raise InputError(f"{package.path}: not published, because {submission.obstacle}")
    account = account_for(submission.service)
    receipt = Receipt.of(package.path, submission.service, submission.update)
    if receipt.artifact and receipt.done and receipt.open_to_reviewers:
        return Outcome(receipt.artifact, "sent before")
    receipt.save_beside(package.path)  # a folder that cannot hold it should fail before there is a draft
    with httpx.Client(timeout=TIMEOUT) as client:
        hypha = Hypha(client, submission.service, account.token)
        return _Upload(hypha, hypha.read(COLLECTION), account, package, receipt).run()


@dataclass(frozen=True)
class _Upload:
    hypha: Hypha
    collection: Artifact
    account: Account
    package: Package
    receipt: Receipt

    def run(self) -> Outcome:
        model = self._existing_or_new_model()
        if model.versions and not self.receipt.update:
            return Outcome(model.id, "accepted")
        draft = self.hypha.read(model.id, staged=True)
        self._check_next_version(model, draft)
        description = listed_description(self.package.rdf, model, self.collection, self.account)
        self._open_draft(model, draft, description)
        self._send_files(model, description)
        self.hypha.stage(model.id, manifest=description | {"status": "in-review"})
        self.receipt.done = True
        self._save_receipt()
        return Outcome(model.id, "staged")

    def _existing_or_new_model(self) -> Artifact:
        if known_id := self.receipt.artifact or self.receipt.update:
            return self.hypha.read(known_id)
        model = self._create(ALIAS_PATTERN, manifest=self.package.rdf)
        self.receipt.artifact = model.id
        self._save_receipt()
        return model

    def _create(self, alias: str, **arguments: Any) -> Artifact:
        create = partial(self.hypha.create, parent_id=COLLECTION, alias=alias, **arguments)
        config = self._with_rights({})
        try:
            return create(config=config | ARCHIVE)
        except NoArchiveError:  # a private server need not have one
            return create(config=config)

    def _with_rights(self, config: dict[str, Any]) -> dict[str, Any]:
        """A draft's config that lets the reviewers, the uploader and the authors in."""
        permissions = permissions_for_review(self.collection, self.account) | (config.get("permissions") or {})
        return with_rights_for_authors(config | {"permissions": permissions}, self.package.rdf)

    def _check_next_version(self, model: Artifact, draft: Artifact) -> None:
        if model.type != "model":
            raise InputError(f"{model.id} is a {model.type}, not a model. Check the id.")
        version = self.package.rdf.get("version")
        accepted_version = (model.manifest or {}).get("version") if model.versions else None
        if version is not None and str(version) == str(accepted_version):
            raise InputError(
                f"{model.id} is published with version {version} already. "
                "Give the card a higher `version`, and export the package again."
            )
        if draft.is_edited_in_place:
            raise InputError(
                f"{model.id} has unfinished changes to its published version. "
                "Finish or discard them on the website, and run the command again."
            )

    def _open_draft(self, model: Artifact, draft: Artifact, description: dict[str, Any]) -> None:
        """Make the draft this package's, whatever it held, and let the reviewers in."""
        earlier_description = {key: value for key, value in (draft.manifest or {}).items() if key != "status"}
        is_closed = self._is_closed_to_reviewers(model)
        if is_closed or earlier_description != description:
            self.receipt.sent = []
        self.receipt.artifact = model.id
        self.receipt.done = False
        self._save_receipt()

        earlier_files = draft.staged_files & {WEBSITE_RDF, *files_named_in(earlier_description)}
        for name in sorted(earlier_files - self.package.files.keys()):
            self.hypha.call("remove_file", artifact_id=model.id, file_path=name)

        manifest = description | {"status": "draft"}
        self.hypha.stage(model.id, manifest=manifest, config=self._with_rights(draft.config or {}))
        if is_closed:
            # Staged rights take effect only once a reviewer accepts them, so the draft is made anew under its name.
            # The call above has shown that it is this user's to change.
            self._create(model.alias, manifest=manifest, overwrite=True)
        self.receipt.open_to_reviewers = True

    def _is_closed_to_reviewers(self, model: Artifact) -> bool:
        others = reviewers_of(self.collection) - {self.account.user_id}
        return not model.versions and bool(others) and others.isdisjoint(model.permissions)

    def _send_files(self, model: Artifact, description: dict[str, Any]) -> None:
        files = self.package.files | {RDF: dump_yaml(description).encode()}
        weights = {entry["source"] for entry in description["weights"].values()}
        for name, content in files.items():
            if name not in self.receipt.sent:
                log.info("Sending %s (%s bytes)", name, f"{len(content):,}")
                self.hypha.put_file(model.id, name, content, counts_as_download=name in weights)
                self.receipt.sent.append(name)
                self._save_receipt()

    def _save_receipt(self) -> None:
        self.receipt.save_beside(self.package.path)
