"""Against a stand-in for Hypha's artifact manager, on loopback."""

import json
import shutil
from types import SimpleNamespace

import pytest

from embedseg_zoo.zoo import publish
from support import members, serving

TOKEN = "secret-token-123"


@pytest.fixture
def hypha(monkeypatch, tmp_path, carded):
    site = SimpleNamespace(drafts=[], files={}, calls=[], fault=lambda path: False, zip=shutil.copy(carded, tmp_path))

    def answer(request, body):
        site.calls.append(request.path)
        if (fault := site.fault(request.path)) is not False:
            return fault
        if request.command == "PUT":
            assert "authorization" not in request.headers
            site.files[request.path.removeprefix("/s3/")] = body
            return 200, b""
        if request.headers["authorization"] != f"Bearer {TOKEN}":
            return 401, f"bad header {request.headers['authorization']}".encode()
        arguments = json.loads(body)
        if request.path == "/manager/create":
            assert (arguments["parent_id"], arguments["type"], arguments["stage"]) == (
                "bioimage-io/bioimage.io",
                "model",
                True,
            )
            site.drafts.append(arguments["manifest"])
            return 200, b'{"id": "bioimage-io/calm-crab"}'
        assert arguments["artifact_id"] == "bioimage-io/calm-crab"
        if request.path == "/manager/edit":
            site.drafts[-1] = arguments["manifest"]
            return 200, b"null"
        return 200, json.dumps(f"{url}/s3/{arguments['file_path']}").encode()

    with serving(answer) as url:
        monkeypatch.setenv(publish.SERVICE_VARIABLE, f"{url}/manager/create")
        monkeypatch.setenv(publish.TOKEN_VARIABLE, TOKEN)
        monkeypatch.setattr(publish, "PAUSES", (0, 0))
        yield site


def test_files_arrive_byte_for_byte_through_transient_faults(hypha, cli, tmp_path):
    faults = iter([(503, b"busy"), False, None, False, (429, b"")])
    hypha.fault = lambda path: next(faults, False)
    result = cli("publish", hypha.zip)
    assert "calm-crab" in result.out
    assert hypha.files == members(hypha.zip)
    assert [(draft["name"], draft["status"]) for draft in hypha.drafts] == [("Generated cells", "in-review")]
    assert TOKEN not in result.out + result.err
    assert not any(TOKEN.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_a_broken_upload_goes_on_in_the_same_draft(hypha, cli):
    hypha.fault = lambda path: (500, b"") if path == "/s3/torchscript.pt" else False
    assert "same command again" in cli("publish", hypha.zip, code=2).err
    assert "status" not in hypha.drafts[0]
    hypha.fault = lambda path: False
    cli("publish", hypha.zip)
    assert hypha.files == members(hypha.zip)
    assert (len(hypha.drafts), hypha.calls.count("/s3/rdf.yaml")) == (1, 1)
    calls = len(hypha.calls)
    cli("publish", hypha.zip)
    assert len(hypha.calls) == calls


def test_a_refused_token_is_not_shown_or_retried(hypha, cli, monkeypatch):
    monkeypatch.setenv(publish.TOKEN_VARIABLE, "expired-456")
    message = cli("publish", hypha.zip, code=2).err
    assert "401" in message and "expired-456" not in message
    assert len(hypha.calls) == 1


def test_nothing_is_sent_in_a_dry_run_or_without_a_card_or_token(hypha, cli, package, monkeypatch):
    assert "authors" in cli("publish", package(), code=2).err
    monkeypatch.delenv(publish.TOKEN_VARIABLE)
    listing = cli("publish", hypha.zip, "--dry-run").out
    assert all(name in listing for name in members(hypha.zip))
    assert publish.TOKEN_VARIABLE in cli("publish", hypha.zip, code=2).err
    assert hypha.calls == []


def test_a_token_needs_https(monkeypatch):
    monkeypatch.setenv(publish.TOKEN_VARIABLE, TOKEN)
    with pytest.raises(ValueError, match="https"):
        publish._token("http://example.org/manager")
