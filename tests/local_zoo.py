"""The website's real server, Hypha with MinIO, on loopback. `.ci/hypha` installs both."""

import base64
import hashlib
import hmac
import json
import os
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import httpx

from support import ROOT, serving

HYPHA_PYTHON = ROOT / ".envs/hypha/bin/python"
MINIO = ROOT / ".envs/minio/bin/minio"
COLLECTION = "bioimage-io/bioimage.io"
EMOJIS = {"crab": "🦀", "t-rex": "🦖", "shark": "🦈"}
ADJECTIVES = ["calm", "easy-going", "affable", "bold", "kind", "merry", "quiet", "witty"]
START_SECONDS = 180
ZENODO_ACCOUNT = {"SANDBOX_ZENODO_ACCESS_TOKEN": "tests"}
DEPOSITION = {"id": 2, "conceptrecid": "1"}
# Hypha has Zenodo's address built in, so it is started with that of a stand-in on loopback.
START_HYPHA = """
import os, runpy
from hypha.utils.zenodo import ZenodoClient
original = ZenodoClient.__init__
ZenodoClient.__init__ = lambda self, token, _address=None: original(self, token, os.environ["ZENODO_STAND_IN"])
runpy.run_module("hypha.server", run_name="__main__")
"""


def is_installed():
    return (HYPHA_PYTHON.parents[1] / "installed").exists() and MINIO.exists()


@dataclass(frozen=True)
class LocalZoo:
    url: str
    secret: str

    @property
    def service(self):
        return f"{self.url}/public/services/artifact-manager"

    def token(self, user, **other_claims):
        """Like one from the website: it has a passing id of its own, and the user's id as its parent."""
        claims = {
            "iss": "https://amun.ai/",
            "aud": "https://amun-ai.eu.auth0.com/api/v2/",
            "exp": int(time.time()) + 3600,
            "sub": f"token-{secrets.token_hex(4)}",
            "scope": "",
            "https://amun.ai/parent": user,
            "https://amun.ai/email": f"{user}@example.org",
            "https://amun.ai/roles": [],
            **other_claims,
        }
        signed = b".".join(_encoded(json.dumps(part).encode()) for part in ({"alg": "HS256", "typ": "JWT"}, claims))
        return (signed + b"." + _encoded(hmac.digest(self.secret.encode(), signed, hashlib.sha256))).decode()

    @property
    def owners_token(self):
        return self.token("owner", sub="owner", scope="ws:bioimage-io#a ws:public#r wid:public")

    def set_secrets(self, values):
        _post(
            f"{self.service}/edit", self.owners_token, {"artifact_id": COLLECTION, "secrets": values}
        ).raise_for_status()

    def request(self, user, method, **arguments):
        return _post(f"{self.service}/{method}", self.token(user), arguments)

    def call(self, user, method, **arguments):
        response = self.request(user, method, **arguments)
        assert response.is_success, response.text
        return response.json()

    def accept(self, model_id):
        """What a reviewer does: add a file, change the status, and commit."""
        url = self.call("reviewer", "put_file", artifact_id=model_id, file_path="review.txt")
        httpx.put(url, content=b"Looks good.").raise_for_status()
        manifest = self.call("reviewer", "read", artifact_id=model_id, stage=True)["manifest"]
        assert manifest["status"] == "in-review"
        self.call("reviewer", "edit", artifact_id=model_id, stage=True, manifest=manifest | {"status": "published"})
        return self.call("reviewer", "commit", artifact_id=model_id)

    def download(self, model_id, path, **query):
        """The zip that the website's Download button gives to anyone."""
        workspace, alias = model_id.split("/")
        response = httpx.get(f"{self.url}/{workspace}/artifacts/{alias}/create-zip-file", params=query, timeout=60)
        path.write_bytes(response.raise_for_status().content)
        return path


@contextmanager
def running(folder):
    """Start both servers with their files in `folder`, and stop them afterwards."""
    store_port, port = _free_ports(2)
    store_url, password = f"http://127.0.0.1:{store_port}", secrets.token_hex(16)
    zoo = LocalZoo(f"http://127.0.0.1:{port}", secrets.token_hex(32))
    minio = [MINIO, "server", folder / "store", "--address", f"127.0.0.1:{store_port}", "--quiet"]
    minio_settings = {
        "MINIO_ROOT_USER": "tests",
        "MINIO_ROOT_PASSWORD": password,
        "MINIO_BROWSER": "off",
        "MINIO_UPDATE": "off",
    }
    hypha = [
        *(HYPHA_PYTHON, "-c", START_HYPHA, "--host=127.0.0.1", f"--port={port}", "--enable-s3"),
        *(f"--endpoint-url={store_url}", "--access-key-id=tests", f"--secret-access-key={password}"),
        *("--region-name=us-east-1", f"--database-uri=sqlite+aiosqlite:///{folder}/hypha.db"),
    ]
    hypha_settings = {"HYPHA_JWT_SECRET": zoo.secret, "AWS_EC2_METADATA_DISABLED": "true"}
    with ExitStack() as servers:
        zenodo = serving(lambda request, body: (201, json.dumps(DEPOSITION).encode()))
        hypha_settings["ZENODO_STAND_IN"] = servers.enter_context(zenodo)
        servers.enter_context(_server(minio, minio_settings, folder / "minio.log", f"{store_url}/minio/health/ready"))
        servers.enter_context(_server(hypha, hypha_settings, folder / "hypha.log", f"{zoo.url}/health/readiness"))
        _make_collection(zoo)
        yield zoo


@contextmanager
def _server(command, settings, log, health_url):
    environment = {"PATH": os.environ["PATH"], "HOME": str(log.parent), **settings}
    with log.open("wb") as file:
        process = subprocess.Popen(command, env=environment, cwd=log.parent, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _answers(health_url):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.3)
        yield
    finally:
        process.kill()
        process.wait()


def _answers(url):
    try:
        return httpx.get(url).is_success
    except httpx.TransportError:
        return False


def _make_collection(zoo):
    owner = zoo.owners_token
    for name in ("ws-user-owner", "bioimage-io"):  # a user needs a workspace of their own before any other
        workspace = {"id": name, "name": name, "description": name, "persistent": True}
        response = _post(f"{zoo.url}/public/services/ws/create_workspace", owner, {"config": workspace})
        assert response.is_success, response.text
    config = {
        "permissions": {"*": "r", "@": "r+", "reviewer": "rw+", "reader": "r"},
        "id_parts": {"animal_adjective": ADJECTIVES, "animal": list(EMOJIS), "animal_emoji": list(EMOJIS.values())},
    }
    manifest = {"name": "The zoo", "description": "Models"}
    collection = {"alias": COLLECTION, "type": "collection", "manifest": manifest, "config": config}
    response = _post(f"{zoo.service}/create", owner, collection | {"secrets": ZENODO_ACCOUNT})
    assert response.is_success, response.text


def _post(url, token, arguments):
    return httpx.post(url, json=arguments, headers={"Authorization": f"Bearer {token}"}, timeout=60)


def _encoded(content):
    return base64.urlsafe_b64encode(content).rstrip(b"=")


def _free_ports(count):
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
