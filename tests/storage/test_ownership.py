"""Nothing but our own untouched output is ever replaced or removed."""

import errno
import json
import subprocess
import sys

import pytest

from embedseg_zoo import InputError
from embedseg_zoo.storage.atomic import DiskFullError, check_writable, clear_partials, replacing
from embedseg_zoo.storage.ledger import Ledger
from embedseg_zoo.storage.ownership import remove_own, replacing_own


def write(path, text):
    with replacing_own(path) as temporary:
        if path.suffix == ".zarr":
            temporary.mkdir()
            temporary /= "0"
        temporary.write_text(text)


def texts(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".embedseg-zoo.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize(("name", "member"), [("a.ome.tif", ""), ("a.ome.zarr", "/0")])
def test_each_edit_is_kept_and_our_own_is_replaced(name, member, tmp_path, caplog):
    write(tmp_path / name, "one")
    write(tmp_path / name, "two")
    assert texts(tmp_path) == {name + member: "two"} and not caplog.text
    for edit in ("TWO", "TwO"):
        (tmp_path / (name + member)).write_text(edit)
        write(tmp_path / name, "two")
    second = name.replace("a.", "a_2.", 1)
    assert texts(tmp_path) == {
        name + member: "two",
        f"replaced/{name}{member}": "TWO",
        f"replaced/{second}{member}": "TwO",
    }
    assert caplog.text.count("was changed after it was written") == 2


def test_a_stranger_is_kept_whether_file_or_folder(tmp_path):
    (tmp_path / "a.tif").mkdir()
    (tmp_path / "a.tif/notes").write_text("mine")
    (tmp_path / "a.zarr").write_text("mine too")
    write(tmp_path / "a.tif", "new")
    write(tmp_path / "a.zarr", "new")
    kept = {"replaced/a.tif/notes": "mine", "replaced/a.zarr": "mine too"}
    assert texts(tmp_path) == kept | {"a.tif": "new", "a.zarr/0": "new"}


def test_only_our_untouched_file_is_removed(tmp_path):
    for name in "ab":
        write(tmp_path / name, "ours")
    for name in "bc":
        (tmp_path / name).write_text("mine")
    for name in "abc":
        remove_own(tmp_path / name)
    assert texts(tmp_path) == {"b": "mine", "c": "mine"}


def test_a_failed_write_moves_nothing(tmp_path):
    (tmp_path / "a").write_text("mine")
    with pytest.raises(DiskFullError), replacing_own(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert texts(tmp_path) == {"a": "mine"}


def test_partials_are_cleared_once_their_process_is_gone(tmp_path):
    code = """import sys, pathlib
from embedseg_zoo.storage.atomic import replacing
with replacing(pathlib.Path(sys.argv[1], "a.tif")) as temporary:
    temporary.write_text("half")
    print(flush=True)
    input()"""
    (tmp_path / ".partial-notes.txt").write_text("mine")
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=-1, stdout=-1) as process:
        process.stdout.readline()
        clear_partials(tmp_path)
        assert "half" in texts(tmp_path).values()
        process.kill()
    with replacing(tmp_path / "b") as temporary:
        temporary.write_text("whole")
        clear_partials(tmp_path)
    assert texts(tmp_path) == {".partial-notes.txt": "mine", "b": "whole"}


def test_the_proof_of_writing_leaves_nothing(tmp_path):
    check_writable(tmp_path / "new/deeper")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: is no folder"):
        check_writable(tmp_path / "file/deeper")


def test_ledgers_share_their_entries_and_survive_half_a_line(tmp_path):
    first, second = Ledger(tmp_path / "run.json"), Ledger(tmp_path / "run.json")
    with first.exclusively():
        first.enter("files", "a", 1)
    with (tmp_path / ".run.journal").open("a") as file:
        file.write('\n["files", "cut')
    with second.exclusively():
        second.enter("files", "b", 2)
    with first.exclusively():
        first.save(version=1)
    assert json.loads((tmp_path / "run.json").read_text())["files"] == second.section("files") == {"a": 1, "b": 2}
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"] and second.is_untouched()
