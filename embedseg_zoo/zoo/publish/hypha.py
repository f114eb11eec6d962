"""Calls to Hypha, the server behind bioimage.io. It keeps each model as an "artifact" in a collection."""

import logging
import time
from http import HTTPStatus
from typing import Any

import httpx
from pydantic import BaseModel

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.zoo.publish.account import TOKEN_VARIABLE

log = logging.getLogger(__name__)

TIMEOUT = httpx.Timeout(300, connect=20)
PAUSES = (0.5, 1, 2, 4, 8)  # seconds before each new attempt
MAX_QUOTED_CHARACTERS = 300  # of the server's answer, in a message
REMEDIES: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: f"Check that {TOKEN_VARIABLE} has not expired.",
    HTTPStatus.FORBIDDEN: f"Check that {TOKEN_VARIABLE} has not expired, and is from the account that owns the model.",
    HTTPStatus.NOT_FOUND: "Check the id. If you deleted that draft, delete the .upload.json file beside the package.",
}
NO_ARCHIVE_WORDS = "Zenodo access token is not configured"
BUSY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class NoArchiveError(InputError):
    """The server has no account at Zenodo, so it cannot reserve a record there."""


class Artifact(BaseModel):
    """The parts of Hypha's record of a model or collection that publishing needs."""

    id: str  # such as "bioimage-io/calm-crab"
    type: str | None = None
    manifest: dict[str, Any] | None = None
    config: dict[str, Any] | None = None
    versions: list[dict[str, Any]] | None = None  # one for each time that a reviewer accepted it
    staging: list[dict[str, Any]] | None = None  # the changes that wait to be accepted

    @property
    def alias(self) -> str:
        """The name that the website shows, such as "calm-crab"."""
        return self.id.rpartition("/")[2]

    @property
    def permissions(self) -> dict[str, Any]:
        """Each user's rights."""
        return dict((self.config or {}).get("permissions") or {})

    @property
    def staged_files(self) -> set[str]:
        """The files that were sent since it was last accepted."""
        return {change["path"] for change in self.staging or [] if "path" in change and not change.get("_remove")}

    @property
    def is_edited_in_place(self) -> bool:
        """Whether the waiting changes would alter the accepted version, and not add a new one."""
        return bool(self.versions) and {"_intent": "edit_version"} in (self.staging or [])


class Hypha:
    """A connection to the artifact manager. Each call is tried again after a passing fault."""

    def __init__(self, client: httpx.Client, service: str, token: str) -> None:
        self._client = client
        self._service = service
        self._token = token

    def call(self, method: str, **arguments: Any) -> Any:
        """Call one of the artifact manager's methods, and return its answer."""
        headers = {"Authorization": f"Bearer {self._token}"}
        request = self._client.build_request("POST", f"{self._service}/{method}", json=arguments, headers=headers)
        subject = arguments.get("artifact_id")
        response = self._send(request, f"`{method}` on {subject}" if subject else f"`{method}`")
        with reading(f"The answer to `{method}`"):
            return response.json()

    def read(self, artifact_id: str, *, staged: bool = False) -> Artifact:
        """An artifact as it is in force, or with its waiting changes. This does not count as a view."""
        answer = self.call("read", artifact_id=artifact_id, stage=staged, silent=True)
        with reading("The answer to `read`"):
            return Artifact.model_validate(answer)

    def create(self, **arguments: Any) -> Artifact:
        """Make a draft of a model."""
        answer = self.call("create", type="model", stage=True, **arguments)
        with reading("The answer to `create`"):
            return Artifact.model_validate(answer)

    def stage(self, artifact_id: str, **changes: Any) -> None:
        """Change the draft of an artifact's next version."""
        # With version="stage", Hypha would aim the draft at the accepted version, and our files would replace its own.
        self.call("edit", artifact_id=artifact_id, stage=True, version="new", **changes)

    def put_file(self, artifact_id: str, name: str, content: bytes, *, counts_as_download: bool) -> None:
        """Add a file to the draft."""
        url = self.call("put_file", artifact_id=artifact_id, file_path=name, download_weight=int(counts_as_download))
        with reading("The answer to `put_file`"):
            # The address is signed, so the file store never sees the token.
            request = self._client.build_request("PUT", url, content=content)
        self._send(request, f"the upload of {name}")

    def _send(self, request: httpx.Request, action: str) -> httpx.Response:
        for pause in (*PAUSES, None):
            try:
                response = self._client.send(request)
            except httpx.TransportError as error:
                fault = type(error).__name__
            else:
                if response.is_success:
                    return response
                fault = self._quoted(response)
                if NO_ARCHIVE_WORDS in response.text:
                    raise NoArchiveError(f"The server refused {action} ({fault}).")
                if response.status_code in REMEDIES and "authorization" in request.headers:
                    raise InputError(f"The server refused {action} ({fault}). {REMEDIES[response.status_code]}")
                if not response.is_server_error and response.status_code not in BUSY:
                    break
            if pause is not None:
                log.info("Trying %s again, after: %s", action, fault)
                time.sleep(pause)
        raise InputError(
            f"{action} failed ({fault}). Run the same command again to go on; to start anew, "
            "delete the .upload.json file beside the package."
        )

    def _quoted(self, response: httpx.Response) -> str:
        words = response.text.replace(self._token, "[token]").split()
        return f"{response.status_code} {' '.join(words)[:MAX_QUOTED_CHARACTERS]}"
