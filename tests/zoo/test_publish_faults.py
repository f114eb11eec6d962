"""Lost connections, refusals and bad input, against a stand-in for Hypha on loopback."""

import json
import shutil
from types import SimpleNamespace

import pytest
import yaml

from embedseg_zoo import InputError
from embedseg_zoo.zoo.publish import hypha
from embedseg_zoo.zoo.publish.account import SERVICE_VARIABLE, TOKEN_VARIABLE, Account, account_for
from embedseg_zoo.zoo.publish.collection import listed_description, permissions_for_review
from support import members, serving

TOKEN = "secret-token-123"
COLLECTION = {
    "id": "bioimage-io/bioimage.io",
    "config": {
        "permissions": {"*": "r", "@": "rw", "reviewer": "rw", "owner": "*", "reader": "r+", "listed": ["read"]},
        "id_parts": {"animal": ["rex", "t-rex", "crab"], "animal_emoji": ["🐕", "🦖", "🦀"]},
    },
}
HANG_UP, NO_FAULT = None, False


@pytest.fixture
def site(monkeypatch, tmp_path, carded):
    site = SimpleNamespace(
        drafts=[], files={}, calls=[], fault=lambda path: NO_FAULT, zip=shutil.copy(carded, tmp_path)
    )

    def manager(method, arguments):
        if method == "create":
            site.drafts.append(arguments | {"id": "bioimage-io/calm-crab"})
        elif method == "edit":
            site.drafts[-1] |= arguments
        elif method == "put_file":
            return f"{url}/s3/{arguments['file_path']}"
        return COLLECTION if arguments.get("artifact_id") == COLLECTION["id"] else site.drafts[-1]

    def answer(request, body):
        site.calls.append(request.path)
        if (fault := site.fault(request.path)) is not NO_FAULT:
            return fault
        if request.command == "PUT":
            assert "authorization" not in request.headers
            site.files[request.path.removeprefix("/s3/")] = body
            return 200, b""
        if request.headers["authorization"] != f"Bearer {TOKEN}":
            return 401, f"bad header {request.headers['authorization']}".encode()
        return 200, json.dumps(manager(request.path.removeprefix("/manager/"), json.loads(body))).encode()

    with serving(answer) as url:
        monkeypatch.setenv(SERVICE_VARIABLE, f"{url}/manager/create")
        monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
        monkeypatch.setattr(hypha, "PAUSES", (0, 0))
        yield site


def assert_arrived(site):
    assert site.files | {"rdf.yaml": None} == members(site.zip) | {"rdf.yaml": None}
    assert yaml.safe_load(site.files["rdf.yaml"])["id"] == "calm-crab"
    assert site.drafts[-1]["manifest"]["status"] == "in-review"


def test_files_arrive_byte_for_byte_through_passing_faults(site, cli, tmp_path):
    faults = iter([(503, b"busy"), NO_FAULT, HANG_UP, NO_FAULT, (429, b"")])
    site.fault = lambda path: next(faults, NO_FAULT)
    result = cli("publish", site.zip)
    assert "calm-crab" in result.out
    assert_arrived(site)
    assert len(site.drafts) == 1
    assert TOKEN not in result.out + result.err
    assert not any(TOKEN.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_an_upload_that_breaks_at_any_step_goes_on_in_the_same_draft(site, cli, tmp_path):
    cli("publish", site.zip)
    all_calls = len(site.calls)
    for working_calls in [1, 2, 3, 6, 7, all_calls - 1]:
        (tmp_path / "carded.zip.upload.json").unlink()
        site.drafts, site.files, site.calls = [], {}, []
        site.fault = lambda path, limit=working_calls: HANG_UP if len(site.calls) > limit else NO_FAULT
        assert "same command again" in cli("publish", site.zip, code=2).err
        assert all(draft["manifest"].get("status") != "in-review" for draft in site.drafts)
        arrived, site.calls, site.fault = set(site.files), [], lambda path: NO_FAULT
        cli("publish", site.zip)
        assert_arrived(site)
        assert len(site.drafts) == 1
        assert not {f"/s3/{name}" for name in arrived} & set(site.calls)
    site.calls = []
    assert "sent before" in cli("publish", site.zip).out
    assert site.calls == []


def test_all_is_sent_again_if_the_draft_changed_in_between(site, cli):
    site.fault = lambda path: (500, b"") if path == "/s3/torchscript.pt" else NO_FAULT
    cli("publish", site.zip, code=2)
    site.fault = lambda path: NO_FAULT
    site.drafts[0]["manifest"]["name"] = "Another package"
    site.files = dict.fromkeys(site.files, b"another package's")
    cli("publish", site.zip)
    assert_arrived(site)


def test_a_refused_token_is_not_shown_or_retried(site, cli, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "expired-456")
    message = cli("publish", site.zip, code=2).err
    assert "401" in message and "expired-456" not in message
    assert len(site.calls) == 1


@pytest.mark.parametrize("body", [b"<html>Log in to this network</html>", b"[]"])
def test_an_answer_that_is_not_hyphas_is_named(body, site, cli):
    site.fault = lambda path: (200, body)
    assert "The answer to `read`" in cli("publish", site.zip, code=2).err


def test_nothing_is_sent_in_a_dry_run_or_without_a_card_token_or_whole_receipt(
    site, cli, package, monkeypatch, tmp_path
):
    assert "authors" in cli("publish", package(), code=2).err
    (tmp_path / "carded.zip.upload.json").write_text('{"service": ')
    assert "Delete it" in cli("publish", site.zip, code=2).err
    monkeypatch.delenv(TOKEN_VARIABLE)
    listing = cli("publish", site.zip, "--dry-run", "--update", "calm-crab").out
    assert all(name in listing for name in [*members(site.zip), "next version of bioimage-io/calm-crab"])
    assert TOKEN_VARIABLE in cli("publish", site.zip, code=2).err
    assert site.calls == []


def test_the_uploader_is_told_to_start_the_websites_test(site, cli):
    dry_run = cli("publish", site.zip, "--dry-run")
    assert "BioEngine" in dry_run.out
    assert "has no training_data" in dry_run.err and "generated" not in dry_run.err
    sent = cli("publish", site.zip)
    assert sent.out == "Staged for review as bioimage-io/calm-crab\n"
    assert "BioEngine" in sent.err and "#/edit/bioimage-io%2Fcalm-crab/stage" in sent.err


def test_a_token_needs_https(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    with pytest.raises(InputError, match="https"):
        account_for("http://zoo.invalid/manager")  # only parses the address
    assert TOKEN not in repr(account_for("http://127.0.0.1/manager"))


def test_only_named_writers_become_reviewers():
    permissions = permissions_for_review(hypha.Artifact(**COLLECTION), Account(TOKEN, "me", None))
    assert permissions == {"reviewer": "rw+", "owner": "rw+", "me": "*"}


@pytest.mark.parametrize(("alias", "emoji"), [("easy-going-t-rex", "🦖"), ("calm-rex", "🐕"), ("calm-yeti", "🦒")])
def test_the_description_gets_its_animals_emoji_and_the_cards_email_if_the_token_has_none(alias, emoji):
    rdf = {"config": {}, "authors": [{"name": "A"}, {"name": "B", "email": "b@example.org"}]}
    model = hypha.Artifact(id=f"bioimage-io/{alias}")
    listed = listed_description(rdf, model, hypha.Artifact(**COLLECTION), Account(TOKEN, None, None))
    assert (listed["id_emoji"], listed["uploader"]) == (emoji, {"email": "b@example.org"})
    assert rdf["config"] == {}
