"""Against the website's real server, on loopback."""

import hashlib
import json
import shutil
from pathlib import Path

import httpx
import pytest
import yaml

import local_zoo as servers
from embedseg_zoo.models.bundle import MODEL_FILE
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.zoo.publish.account import SERVICE_VARIABLE, TOKEN_VARIABLE
from embedseg_zoo.zoo.verify.runner import zoo_test_faults
from support import members, write_zip


@pytest.fixture(scope="module")
def local_zoo(tmp_path_factory):
    if not servers.is_installed():
        pytest.skip("Hypha and MinIO are not in .envs; run .ci/hypha")
    with servers.running(tmp_path_factory.mktemp("zoo")) as zoo:
        yield zoo


@pytest.fixture
def publish(local_zoo, cli, monkeypatch):
    """Run the command with a new token each time. Returns the model's id, or the message of a refusal."""
    monkeypatch.setenv(SERVICE_VARIABLE, local_zoo.service)

    def run(*arguments, user="uploader", code=0):
        monkeypatch.setenv(TOKEN_VARIABLE, local_zoo.token(user))
        result = cli("publish", *arguments, code=code)
        return result.err if code else result.out.split()[-1]

    return run


@pytest.fixture
def cells(carded, tmp_path):
    return Path(shutil.copy(carded, tmp_path / "cells.zip"))


def edition(package, version, authors=None, **attachments):
    """A version with its own README. It has as few files as `publish` allows, since each takes Hypha a while."""
    files = {name: content for name, content in members(package).items() if name in ("cover.png", MODEL_FILE)}
    files["README.md"] = members(package)["README.md"] + version.encode()
    rdf = yaml.safe_load(members(package)["rdf.yaml"]) | {
        "version": version,
        "inputs": [],
        "outputs": [],
        "weights": {},
    }
    rdf["authors"] = authors or rdf["authors"]
    rdf["attachments"] = [{"source": name} for name in attachments]
    return write_zip(package.with_name(f"{version}.zip"), {"rdf.yaml": dump_yaml(rdf), **files, **attachments})


def assert_holds(download, package):
    """Byte for byte, but for the description and the reviewer's own file."""
    received, sent = members(download), members(package)
    del received["review.txt"], received["rdf.yaml"], sent["rdf.yaml"]
    assert received == sent


def test_a_reviewer_accepts_the_draft_and_the_download_passes_the_zoos_test(local_zoo, publish, cells, tmp_path):
    model_id = publish(cells)
    waiting = local_zoo.call("reviewer", "list", parent_id=servers.COLLECTION, stage=True)
    assert model_id in [model["id"] for model in waiting]
    for stranger in ("reader", "stranger"):
        assert local_zoo.request(stranger, "edit", artifact_id=model_id, stage=True).status_code == 403
    manifest = local_zoo.accept(model_id)["manifest"]
    download = local_zoo.download(model_id, tmp_path / "download.zip")
    assert_holds(download, cells)

    alias = model_id.removeprefix("bioimage-io/")
    (emoji,) = [emoji for animal, emoji in servers.EMOJIS.items() if alias.endswith(animal)]
    expected = yaml.safe_load(members(cells)["rdf.yaml"])
    expected |= {"id": alias, "id_emoji": emoji, "uploader": {"email": "uploader@example.org"}}
    expected["config"]["bioimageio"]["nickname"] = alias
    assert yaml.safe_load(members(download)["rdf.yaml"]) == expected
    assert manifest == expected | {"status": "published"}
    assert zoo_test_faults(download, ["torchscript"]) == []


def test_an_update_replaces_a_draft_but_never_an_accepted_version(local_zoo, publish, cells, tmp_path):
    first, second = edition(cells, "1.0.0"), edition(cells, "2.0.0")
    model_id = publish(edition(cells, "0.9.0", notes=b"only in the draft"))
    assert publish(first, "--update", model_id) == model_id
    local_zoo.accept(model_id)
    assert "higher `version`" in publish(
        shutil.copy(first, tmp_path / "same-version.zip"), "--update", model_id, code=2
    )
    assert "403" in publish(second, "--update", model_id, user="stranger", code=2)

    assert publish(second, "--update", model_id.removeprefix("bioimage-io/")) == model_id
    assert_holds(local_zoo.download(model_id, tmp_path / "while-waiting.zip"), first)
    accepted = local_zoo.accept(model_id)
    assert [version["version"] for version in accepted["versions"]] == ["v0", "v1"]
    assert accepted["manifest"]["version"] == "2.0.0"
    assert_holds(local_zoo.download(model_id, tmp_path / "latest.zip"), second)
    assert_holds(local_zoo.download(model_id, tmp_path / "v0.zip", version="v0"), first)

    local_zoo.call("uploader", "edit", artifact_id=model_id, stage=True)
    assert "unfinished changes" in publish(edition(cells, "3.0.0"), "--update", model_id, code=2)


def test_a_draft_has_a_record_at_zenodo_and_its_authors_may_edit_it(local_zoo, publish, cells):
    def may_edit(user):
        return local_zoo.request(user, "put_file", artifact_id=model_id, file_path="review.txt").is_success

    ada, bo = {"name": "Ada", "email": "Ada@Example.org"}, {"name": "Bo", "email": "bo@example.org"}
    model_id = publish(edition(cells, "1.0.0", [ada, {"name": "stranger"}]))
    assert [user for user in ("ada", "bo", "stranger") if may_edit(user)] == ["ada"]
    config = local_zoo.accept(model_id)["config"]
    assert (config["publish_to"], config["zenodo"]) == ("sandbox_zenodo", servers.DEPOSITION)

    publish(edition(cells, "2.0.0", [bo]), "--update", model_id)
    assert local_zoo.accept(model_id)["config"]["contributor_permission_keys"] == [bo["email"]]
    local_zoo.call("uploader", "edit", artifact_id=model_id, stage=True)
    assert [user for user in ("ada", "bo", "stranger") if may_edit(user)] == ["bo"]


def test_a_server_without_an_account_at_zenodo_takes_the_draft(local_zoo, publish, cells):
    local_zoo.set_secrets(dict.fromkeys(servers.ZENODO_ACCOUNT, ""))
    try:
        model_id = publish(edition(cells, "1.0.0"))
    finally:
        local_zoo.set_secrets(servers.ZENODO_ACCOUNT)
    assert "zenodo" not in local_zoo.accept(model_id)["config"]


def test_an_update_needs_the_id_of_a_model(publish, cells):
    assert "Check the id" in publish(cells, "--update", "no-such", code=2)
    assert "not a model" in publish(cells, "--update", "bioimage.io", code=2)
    assert "not the id of a model" in publish(cells, "--update", "https://bioimage.io/#/artifacts/x", code=2)


@pytest.mark.parametrize("done", [False, True])
def test_a_draft_without_reviewers_is_opened_to_them_under_its_name(done, local_zoo, cells, tmp_path, cli, monkeypatch):
    """The draft and the receipt are those of an uploader that named no reviewers, broken off or finished."""
    cells = edition(cells, "1.0.0")
    files, token = members(cells), local_zoo.token("uploader")

    def call(method, **arguments):
        headers = {"Authorization": f"Bearer {token}"}
        return (
            httpx.post(f"{local_zoo.service}/{method}", json=arguments, headers=headers, timeout=60)
            .raise_for_status()
            .json()
        )

    draft = {"type": "model", "manifest": yaml.safe_load(files["rdf.yaml"]), "stage": True, "version": "stage"}
    model_id = call("create", parent_id=servers.COLLECTION, alias="{animal_adjective}-{animal}", **draft)["id"]
    sent = list(files) if done else list(files)[:2]
    for name in sent:
        httpx.put(call("put_file", artifact_id=model_id, file_path=name), content=files[name]).raise_for_status()
    if done:
        call("edit", artifact_id=model_id, **draft | {"manifest": draft["manifest"] | {"status": "in-review"}})
    sha256 = hashlib.sha256(cells.read_bytes()).hexdigest()
    receipt = {"service": local_zoo.service, "sha256": sha256, "artifact": model_id, "sent": sent, "done": done}
    (tmp_path / "1.0.0.zip.upload.json").write_text(json.dumps(receipt))
    assert local_zoo.request("reviewer", "edit", artifact_id=model_id, stage=True).status_code == 403

    monkeypatch.setenv(SERVICE_VARIABLE, local_zoo.service)
    monkeypatch.setenv(TOKEN_VARIABLE, token)
    assert model_id in cli("publish", cells).out
    local_zoo.accept(model_id)
    download = local_zoo.download(model_id, tmp_path / "download.zip")
    assert_holds(download, cells)
    assert f"bioimage-io/{yaml.safe_load(members(download)['rdf.yaml'])['id']}" == model_id

    # With the same old receipt, an accepted model is not touched.
    (tmp_path / "1.0.0.zip.upload.json").write_text(json.dumps(receipt))
    assert "accepted this zip already" in cli("publish", cells).out
    assert local_zoo.call("reviewer", "read", artifact_id=model_id, stage=True)["staging"] is None
