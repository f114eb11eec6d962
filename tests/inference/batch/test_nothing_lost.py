"""Commands that are repeated, interrupted, run together or run on a full disk lose nothing."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from embedseg_zoo import InputError, evaluate, segment_files
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.batch import results
from support import COMMAND

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def leftovers(folder):
    return [path for path in folder.rglob(".*") if path.name != ".images"]


def correct(path):
    """Paint an object, and keep the file's size and time, as some tools do."""
    status = path.stat()
    labels = tifffile.memmap(path)
    labels[:3, :3] += 77
    labels.flush()
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return path.read_bytes()


def test_corrections_are_kept_each_time_and_untouched_results_are_replaced(raw, out, cli):
    command = ["predict", "nuclei-2d", raw, "--out", out, "--also", "csv"]
    cli(*command)
    assert "replaced" not in cli(*command, "--sensitivity", 0.7).err and not (out / "replaced").exists()
    first = correct(out / "a.tif")
    assert str(out / "replaced/a.tif") in cli(*command).err
    second = correct(out / "a.tif")
    (out / "summary/objects.csv").write_text("my notes")
    cli(*command)
    kept = {path.name: path.read_bytes() for path in (out / "replaced").iterdir()}
    assert kept == {"a.tif": first, "a_2.tif": second, "objects.csv": b"my notes"}
    assert (out / "a.tif").read_bytes() != second and not leftovers(out)


def test_the_users_own_files_are_kept(raw, shipped):
    image = tifffile.imread(raw / "a.tif")
    np.save(raw / "a.npy", image)
    zarr.create_array(raw.parent / "z.zarr", data=image)
    mine = ["a.tif", "a.csv", "z.zarr/notes.txt", "summary/run.json", "summary/images.csv"]
    for name in [*mine, "a.geojson"]:
        (raw / name).parent.mkdir(exist_ok=True)
        (raw / name).write_text(name)
    segment_files(shipped, [raw / "a.npy", raw.parent / "z.zarr"], raw, also=["csv"])
    assert [(raw / "replaced" / name.removeprefix("summary/")).read_text() for name in mine] == mine
    assert (raw / "a.geojson").read_text() == "a.geojson"  # it was in no result's place


def test_a_folder_that_holds_an_input_is_not_moved(raw, out, shipped):
    zarr.create_array(out / "z.zarr/z.zarr", data=tifffile.imread(raw / "a.tif"))
    with pytest.raises(InputError, match="overwrite an input"):
        segment_files(shipped, out / "z.zarr/z.zarr", out)


@pytest.mark.parametrize("by_glob", [False, True])
def test_a_rerun_takes_no_result_for_an_input(by_glob, raw, shipped):
    for path in list(raw.iterdir()):
        Image.fromarray(tifffile.imread(path)).save(path.with_suffix(".png"))
        path.unlink()
    for _ in range(3):
        made = segment_files(shipped, sorted(raw.iterdir()) if by_glob else raw, raw, also=["overlay", "csv"])
        assert [result.path.name for result in made] == ["a.tif", "b.tif", "c.tif"]
        correct(raw / "a.tif")
    assert len(listing(raw)) == 3 * 4 + len(["summary", "replaced"])


def test_our_readers_ignore_our_two_folders_and_the_nuclei(raw, out, shipped, caplog):
    for _ in range(2):
        segment_files(shipped, raw, out, expand=2)
        correct(out / "a.tif")
    caplog.clear()
    assert {"a.nuclei.tif", "summary", "replaced"} <= set(listing(out))
    assert len(evaluate(out, out)["images"]) == 3 and not caplog.text


@pytest.mark.parametrize("recorded", [True, False])
def test_no_old_table_stays_beside_new_labels(recorded, raw, out, shipped):
    segment_files(shipped, raw, out, also=["csv", "report", "rois"] if recorded else ["csv"])
    with (out / "b.csv").open("a") as table:
        table.write("my remark")
    if not recorded:
        shutil.rmtree(out / "summary")
    segment_files(shipped, raw, out, scale=0.7)
    assert listing(out) == ["a.tif", "b.tif", "c.tif", "replaced", "summary"]
    assert [path.name for path in (out / "summary").rglob("*") if path.is_file()] == ["run.json"]
    assert (out / "replaced/b.csv").read_text().endswith("my remark")
    assert (out / "replaced/a.csv").exists() != recorded


def test_a_mistyped_input_leaves_the_record_as_it_was(raw, out, shipped):
    segment_files(shipped, raw, out, also="csv")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match="no such file"):
        segment_files(shipped, raw / "typo.tif", out, scale=2)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("obstacle", ["file", "permission"])
def test_out_is_tried_before_any_work(obstacle, raw, out, cli, segmented, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    out.touch() if obstacle == "file" else monkeypatch.setattr(Path, "write_bytes", refuse)
    assert str(out) in cli("predict", "nuclei-2d", raw, "--out", out / "deeper", code=2).err
    assert not segmented


def test_a_full_disk_stops_the_batch_and_keeps_the_earlier_results(raw, out, cli, segmented, monkeypatch):
    for name in "defg":
        shutil.copy(raw / "a.tif", raw / f"{name}.tif")
    command = ["predict", "nuclei-2d", raw, "--out", out, "--also", "csv"]
    cli(*command)
    earlier, write_table = [(out / name).read_bytes() for name in ("b.tif", "b.csv")], results.write_table

    def filling(path, *rest):
        if path.name != "a.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write_table(path, *rest)

    segmented.clear()
    with monkeypatch.context() as patch:
        patch.setattr(results, "write_table", filling)
        assert cli(*command, "--scale", 0.7, code=2).err.count("the disk is full") == 1
    assert [name for name, _ in segmented] == ["a.tif", "b.tif", "c.tif"]  # c runs while b is written
    assert [(out / name).read_bytes() for name in ("b.tif", "b.csv")] == earlier
    assert not leftovers(out) and not (out / "summary/objects.csv").exists()
    segmented.clear()
    cli(*command, "--scale", 0.7, "--resume")
    assert len(segmented) == 6


@pytest.mark.parametrize("second", ["a.tif", "b.tif"])
def test_two_runs_on_one_folder_keep_their_tiles_and_both_records(second, raw, out, shipped):
    shares, inner_shares = [], []

    def meanwhile(share):
        shares.append(share)
        if len(shares) == 2:
            tiles = list(out.glob(".blocks-*/*"))
            segment_files(shipped, raw / second, out, tile=32, on_progress=inner_shares.append)
            assert len(tiles) == 2 and all(tile.exists() for tile in tiles)

    segment_files(shipped, raw / "a.tif", out, tile=32, on_progress=meanwhile)
    assert shares == inner_shares == [0.25, 0.5, 0.75, 1]
    np.testing.assert_array_equal(
        tifffile.imread(out / "a.tif"), shipped.predict(tifffile.imread(raw / "a.tif"), tile=32)
    )
    assert set(json.loads((out / "summary/run.json").read_text())["written"]) == {"a.tif", second}
    assert not leftovers(out) and not (out / "replaced").exists()


SIGNAL_WHILE_WRITING = """
import os, sys
from embedseg_zoo.cli.main import main
from embedseg_zoo.inference.batch import results
write_table = results.write_table
def interrupted(path, *rest):
    if path.name == "b.csv":
        os.kill(os.getpid(), int(sys.argv[1]))
    write_table(path, *rest)
results.write_table = interrupted
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.slow
@needs_signals
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_leaves_no_partial_file_beyond_the_next_run(name, code, raw, out, cli, segmented):
    command = ["predict", "nuclei-2d", raw, "--out", out, "--also", "csv"]
    number = str(getattr(signal, name).value)
    stopped = subprocess.run([sys.executable, "-c", SIGNAL_WHILE_WRITING, number, *command], capture_output=True)
    assert stopped.returncode == code and b"Traceback" not in stopped.stderr
    assert bool(list(out.glob(".partial-*"))) == (name == "SIGKILL")
    assert json.loads((out / "summary/run.json").read_text())["finished"] is False
    cli(*command, "--resume")
    assert "a.tif" not in dict(segmented) and "c.tif" in dict(segmented)
    assert not leftovers(out) and not (out / "replaced").exists()


def heed_ctrl_c():
    """A shell's background job ignores Ctrl-C, and so would each program that the tests start from one."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.slow
@needs_signals
def test_ctrl_c_with_workers_prints_no_traceback(tmp_path, out):
    np.save(tmp_path / "a.npy", np.tile(cells((128, 128), 0, radius=10)[0], (12, 12)))
    command = [*COMMAND, "predict", "nuclei-2d", tmp_path / "a.npy", "--out", out, "--tile", "64", "--workers", "2"]
    as_in_a_terminal = {"start_new_session": True, "preexec_fn": heed_ctrl_c}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **as_in_a_terminal) as process:
        while not list(out.glob(".blocks-*/[0-9]*.npz")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        messages = process.stderr.read()  # ends only when the workers have
    assert process.returncode == 130 and "Traceback" not in messages, messages


def test_cluster_keeps_a_corrected_result(tmp_path, cli):
    fields = np.zeros((5, 40, 40), np.float32)
    fields[2:4], fields[4, 10:30, 10:30] = 50, 0.99
    np.save(tmp_path / "fields.npy", fields)
    command = ["cluster", tmp_path / "fields.npy", "--model", "nuclei-2d", "--out", tmp_path / "a.tif"]
    cli(*command)
    cli(*command)
    corrected = correct(tmp_path / "a.tif")
    cli(*command)
    assert [path.read_bytes() for path in (tmp_path / "replaced").iterdir()] == [corrected]
