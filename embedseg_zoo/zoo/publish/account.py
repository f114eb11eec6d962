"""The server to publish on, and who is publishing. Both come from the environment."""

import base64
import json
import os
from dataclasses import dataclass, field
from typing import Any

import httpx

from embedseg_zoo.errors import InputError, reading

# The same variables as bioimageio.spec's.
TOKEN_VARIABLE = "BIOIMAGEIO_HYPHA_UPLOAD_TOKEN"
SERVICE_VARIABLE = "BIOIMAGEIO_HYPHA_UPLOAD"
LIVE_SERVICE = "https://hypha.aicell.io/public/services/artifact-manager"
TOKEN_PAGE = "https://bioimage.io/#/api?tab=hypha-rpc"
LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")


@dataclass(frozen=True)
class Account:
    """A token, and what it says about its holder."""

    token: str = field(repr=False)
    user_id: str | None
    email: str | None


def chosen_service() -> str:
    """The address of the artifact manager, the part of Hypha that keeps the zoo's models."""
    return os.environ.get(SERVICE_VARIABLE, LIVE_SERVICE).rstrip("/").removesuffix("/create")


def account_for(service: str) -> Account:
    """The user's account, unless there is no token or it could be overheard on its way to `service`."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token or not (token.isascii() and token.isprintable()):
        raise InputError(f"Set {TOKEN_VARIABLE} to a token from {TOKEN_PAGE}")
    with reading(SERVICE_VARIABLE):
        url = httpx.URL(service)
    if url.scheme != "https" and url.host not in LOOPBACK_HOSTS:
        raise InputError(f"{SERVICE_VARIABLE} is {service}. A token is sent only over https.")
    claims = _claims_of(token)
    # A token from the website has an id of its own, which ends with the token. The user's lasting id is its parent.
    return Account(token, user_id=claims.get("parent") or claims.get("sub"), email=claims.get("email"))


def _claims_of(token: str) -> dict[str, Any]:
    """What a JSON Web Token states, or nothing for another kind of token. Verifying it is the server's job."""
    try:
        _header, payload, _signature = token.split(".")
        claims = dict(json.loads(base64.urlsafe_b64decode(payload + "==")))
    except (TypeError, ValueError):
        return {}
    # Hypha's own claims have a prefix, as in "https://amun.ai/email".
    return {name.rpartition("/")[2]: value for name, value in claims.items()}
