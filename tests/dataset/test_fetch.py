"""Downloads, from a server on loopback."""

import pytest

from support import serving, write_zip


@pytest.fixture
def fetching(tmp_path, monkeypatch, cli):
    def fetch(answer, code):
        with serving(lambda request, _: answer if request.path == "/dsb-2018.zip" else (404, b"")) as url:
            monkeypatch.setenv("EMBEDSEG_ZOO_DATA_URL", url)
            return cli("fetch", "dsb-2018", "--out", tmp_path / "sets", code=code)

    return fetch


def test_fetch(tmp_path, fetching, cli):
    archive = write_zip(
        tmp_path / "a.zip", {"dsb-2018/train/images/a.tif": b"pixels", "__MACOSX/._a": b""}
    ).read_bytes()
    assert "100%" in fetching((200, archive), 0).err
    assert [path.name for path in (tmp_path / "sets").iterdir()] == ["dsb-2018"]
    assert (tmp_path / "sets/dsb-2018/train/images/a.tif").read_bytes() == b"pixels"
    assert "already exists" in fetching((200, archive), 2).err
    assert "usiigaci-2017" in cli("fetch", "nonsense", "--out", tmp_path, code=2).err


def test_a_failed_fetch_leaves_nothing(tmp_path, fetching):
    escaping = write_zip(tmp_path / "a.zip", {"dsb-2018/a": b"", "../../escaped": b""}).read_bytes()
    for answer, words in [
        ((200, escaping), "leaves its folder"),
        ((200, b"<html>"), "cannot be read"),
        ((503, b""), "503"),
        (None, "failed"),
    ]:
        assert words in fetching(answer, 2).err
        assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "sets"]


@pytest.mark.parametrize("split", ["train", "test"])
def test_a_missing_test_split_is_mentioned(split, tmp_path, fetching):
    archive = write_zip(tmp_path / "a.zip", {f"dsb-2018/{split}/images/a.tif": b"pixels"}).read_bytes()
    assert ("no test split" in fetching((200, archive), 0).err) == (split == "train")
