"""`publish`: stage a package for review on bioimage.io, through Hypha's artifact manager."""

import hashlib
import json
import logging
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.zoo.consumers import website
from embedseg_zoo.zoo.package import Package, read_package

log = logging.getLogger(__name__)

# The same variables as bioimageio.spec's.
TOKEN_VARIABLE = "BIOIMAGEIO_HYPHA_UPLOAD_TOKEN"
SERVICE_VARIABLE = "BIOIMAGEIO_HYPHA_UPLOAD"
SERVICE = "https://hypha.aicell.io/public/services/artifact-manager"
COLLECTION = "bioimage-io/bioimage.io"
PAUSES = (0.5, 1, 2, 4, 8)


@dataclass(frozen=True)
class Plan:
    package: Package
    service: str
    obstacle: str  # what a submission lacks, if anything


def plan_upload(path: Path) -> Plan:
    package = read_package(path)
    with reading(path):
        if damage := package.damage():
            raise InputError(f"{path}: is broken ({damage}). Export it again.")
        verdict = website(package)
    service = os.environ.get(SERVICE_VARIABLE, SERVICE).rstrip("/").removesuffix("/create")
    return Plan(package, service, "" if verdict.works else f"{verdict.reason}. Use: {verdict.remedy}")


def upload(plan: Plan) -> str:
    """Return the draft's id. A receipt beside the zip lets a second run go on with the same draft."""
    package = plan.package
    if plan.obstacle:
        raise InputError(f"{package.path}: not published, because {plan.obstacle}")
    token = _token(plan.service)
    path = package.path.with_name(package.path.name + ".upload.json")
    fresh = {"service": plan.service, "sha256": hashlib.sha256(package.path.read_bytes()).hexdigest()}
    with reading(path):
        receipt: dict[str, Any] = dict(json.loads(path.read_bytes())) if path.exists() else {}
    if not fresh.items() <= receipt.items():
        receipt = {**fresh, "artifact": None, "sent": [], "done": False}

    def note(**change: Any) -> None:
        receipt.update(change)
        write_file(path, json.dumps(receipt, indent=1))

    with httpx.Client(timeout=httpx.Timeout(300, connect=20)) as client:

        def call(method: str, **arguments: Any) -> Any:
            headers = {"Authorization": f"Bearer {token}"}
            response = _send(
                client,
                client.build_request("POST", f"{plan.service}/{method}", json=arguments, headers=headers),
                method,
                token,
            )
            with reading(f"The answer to {method}"):
                return response.json()

        note()  # a folder that cannot hold the receipt should fail before there is a draft
        if receipt["artifact"] is None:
            draft = call(
                "create",
                parent_id=COLLECTION,
                alias="{animal_adjective}-{animal}",
                type="model",
                manifest=package.rdf,
                stage=True,
                version="stage",
            )
            with reading("The answer to create"):
                note(artifact=str(draft["id"]))
        for name, data in package.files.items():
            if name not in receipt["sent"]:
                log.info("Sending %s (%s bytes)", name, f"{len(data):,}")
                url = call("put_file", artifact_id=receipt["artifact"], file_path=name)
                with reading("The answer to put_file"):
                    # The address is signed, so the token stays at home.
                    request = client.build_request("PUT", url, content=data)
                _send(client, request, f"the upload of {name}", token)
                note(sent=[*receipt["sent"], name])
        if not receipt["done"]:
            call(
                "edit",
                artifact_id=receipt["artifact"],
                manifest=package.rdf | {"status": "in-review"},
                stage=True,
                version="stage",
            )
            note(done=True)
    return str(receipt["artifact"])


def _token(service: str) -> str:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token or not (token.isascii() and token.isprintable()):
        raise InputError(f"Set {TOKEN_VARIABLE} to a token from https://bioimage.io/#/api?tab=hypha-rpc")
    with reading(SERVICE_VARIABLE):
        url = httpx.URL(service)
    if url.scheme != "https" and url.host not in ("127.0.0.1", "localhost", "::1"):
        raise InputError(f"{SERVICE_VARIABLE} is {service}. A token is sent only over https.")
    return token


def _send(client: httpx.Client, request: httpx.Request, what: str, token: str) -> httpx.Response:
    """Try again after a lost connection, a busy server or a server's error."""
    for pause in (*PAUSES, None):
        try:
            response = client.send(request)
        except httpx.TransportError as error:
            fault = type(error).__name__
        else:
            if response.is_success:
                return response
            fault = f"{response.status_code} {' '.join(response.text.replace(token, '[token]').split())[:300]}"
            if response.status_code in (401, 403) and request.method == "POST":
                raise InputError(f"The server refused {what} ({fault}). Check that {TOKEN_VARIABLE} has not expired.")
            if response.status_code < 500 and response.status_code not in (408, 429):
                break
        if pause is not None:
            log.info("Trying %s again, after: %s", what, fault)
            time.sleep(pause)
    raise InputError(
        f"{what} failed ({fault}). Run the same command again to go on; to start a new draft, "
        "delete the .upload.json file beside the package."
    )
