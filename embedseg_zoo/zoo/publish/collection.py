"""The conventions of the zoo's collection: names, emojis, reviewers and the manifest."""

import copy
import logging
import re
from typing import Any
from urllib.parse import quote

from embedseg_zoo.errors import InputError
from embedseg_zoo.zoo.publish.account import Account
from embedseg_zoo.zoo.publish.hypha import Artifact

log = logging.getLogger(__name__)

WORKSPACE = "bioimage-io"
COLLECTION = f"{WORKSPACE}/bioimage.io"
ALIAS_PATTERN = "{animal_adjective}-{animal}"  # the server fills it from the collection's `id_parts`
UNKNOWN_ANIMAL = "🦒"  # as on the website
ARCHIVE = {"publish_to": "sandbox_zenodo"}  # where the website's uploader has the server reserve a record
AUTHORS_KEY = "contributor_permission_keys"  # the website's list of those who have rights because they are authors

# Hypha's codes for a user's rights.
OWNER_RIGHTS = "*"
REVIEWER_RIGHTS = "rw+"  # edit and accept, but not delete
WRITING_RIGHTS = ("rw", REVIEWER_RIGHTS, OWNER_RIGHTS)
EVERYBODY = ("*", "@")  # in place of a user: anyone, and anyone who is logged in


def full_id(name: str) -> str:
    """The id "bioimage-io/calm-crab", given that or "calm-crab"."""
    alias = name.strip().removeprefix(f"{WORKSPACE}/")
    if not re.fullmatch(r"\w[\w.-]*", alias):
        raise InputError(f"--update {name}: not the id of a model. Give the one on its page, such as affable-shark.")
    return f"{WORKSPACE}/{alias}"


def reviewers_of(collection: Artifact) -> set[str]:
    """The users who may write to the collection."""
    writers = {user for user, rights in collection.permissions.items() if rights in WRITING_RIGHTS}
    return writers.difference(EVERYBODY)


def author_emails(rdf: dict[str, Any]) -> list[str]:
    """Those of the maintainers and the authors. The server knows people by their email address, not by their name."""
    people = [*rdf.get("maintainers", []), *rdf.get("authors", [])]
    return list(dict.fromkeys(person["email"].strip().lower() for person in people if person.get("email")))


def with_rights_for_authors(config: dict[str, Any], rdf: dict[str, Any]) -> dict[str, Any]:
    """A draft's config in which today's authors may write, and those of an earlier version no longer may."""
    authors = author_emails(rdf)
    earlier_grants = [(email, REVIEWER_RIGHTS) for email in config.get(AUTHORS_KEY, [])]
    others = {user: rights for user, rights in config["permissions"].items() if (user, rights) not in earlier_grants}
    grants = {email: REVIEWER_RIGHTS for email in authors if others.get(email) != OWNER_RIGHTS}
    return config | {"permissions": others | grants, AUTHORS_KEY: authors}


def draft_page(model_id: str) -> str:
    """Where the uploader starts the website's test."""
    return f"https://bioimage.io/#/edit/{quote(model_id, safe='')}/stage"


def permissions_for_review(collection: Artifact, account: Account) -> dict[str, str]:
    """The rights that a draft must grant by itself, since it inherits none from its collection."""
    permissions = dict.fromkeys(sorted(reviewers_of(collection)), REVIEWER_RIGHTS)
    if account.user_id:
        permissions[account.user_id] = OWNER_RIGHTS
    return permissions


def listed_description(rdf: dict[str, Any], model: Artifact, collection: Artifact, account: Account) -> dict[str, Any]:
    """A copy of a package's description, with the id, emoji and uploader that the website requires."""
    listed = copy.deepcopy(rdf)
    listed["id"] = model.alias
    listed["id_emoji"] = _emoji_of(model, collection)
    listed["config"].setdefault("bioimageio", {})["nickname"] = model.alias
    if email := account.email or next(iter(author_emails(rdf)), None):
        listed["uploader"] = {"email": email}
    else:
        log.warning("Neither the token nor the card has an email address, so the draft names no uploader.")
    return listed


def _emoji_of(model: Artifact, collection: Artifact) -> str:
    manifest = model.manifest or {}
    if manifest.get("id") == model.alias and manifest.get("id_emoji"):
        return str(manifest["id_emoji"])
    parts = (collection.config or {}).get("id_parts", {})
    emojis = dict(zip(parts.get("animal", []), parts.get("animal_emoji", []), strict=False))
    # Both the adjective and the animal can have hyphens, so the longest animal that fits is the one.
    fitting = [animal for animal in emojis if model.alias.endswith(f"-{animal}")]
    return str(emojis[max(fitting, key=len)]) if fitting else UNKNOWN_ANIMAL
