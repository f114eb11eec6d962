"""What would be published, and where. Nothing here uses the network."""

from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.card import Card
from embedseg_zoo.zoo.package import Package, read_package
from embedseg_zoo.zoo.publish.account import chosen_service
from embedseg_zoo.zoo.publish.collection import full_id
from embedseg_zoo.zoo.verify.consumers import website

RANKED_KEYS = ("training_data", "modality", "target_structure", "maintainers", "git_repo")


@dataclass(frozen=True)
class Submission:
    """A whole package, and its destination."""

    package: Package
    service: str
    update: str | None  # the id of the model that gets a new version, or None for a new model
    obstacle: str | None  # why the website would not take the package

    def weaknesses(self) -> list[str]:
        """What reviewers may object to, or what lowers the model's rank, though it does not stop a submission."""
        found = []
        if self.package.spec.generated_sample:
            found.append(
                "The test image is generated, which reviewers accept only as a last resort. "
                "Export again with --sample and a real image that may become public."
            )
        card = self.package.spec.card or Card()
        if empty := [key for key in RANKED_KEYS if not getattr(card, key)]:
            found.append(f"The website ranks models by how much they state. The card has no {', '.join(empty)}.")
        return found


def prepare_submission(path: Path, update: str | None = None) -> Submission:
    """Read and check the package at `path`. `update` names a model of which it is to be the next version."""
    model_id = None if update is None else full_id(update)
    package = read_package(path)
    with reading(path):
        if damage := package.damage():
            raise InputError(f"{path}: is broken ({damage}). Export it again.")
        verdict = website(package)
    obstacle = None if verdict.works else f"{verdict.reason}. Use: {verdict.remedy}"
    return Submission(package, chosen_service(), model_id, obstacle)
