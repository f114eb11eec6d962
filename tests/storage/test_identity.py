"""Results must never overwrite inputs, nor be taken for them."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from embedseg_zoo.storage.identity import file_identity


@pytest.fixture
def without_inodes(monkeypatch):
    """As on some network drives under Windows."""
    stat = Path.stat

    def zero_inode(path, **options):
        status = stat(path, **options)
        return os.stat_result((status[0], 0, *status[2:]), {"st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(Path, "stat", zero_inode)


def test_links_lead_to_the_same_file(tmp_path):
    (tmp_path / "a").touch()
    (tmp_path / "b").touch()
    os.link(tmp_path / "a", tmp_path / "hard")
    assert file_identity(tmp_path / "a") == file_identity(tmp_path / "hard") != file_identity(tmp_path / "b")


def test_without_inodes_results_are_replaced_and_inputs_are_not(without_inodes, tmp_path, cli, run2d, image):
    tifffile.imwrite(tmp_path / "a.tif", image)
    for _ in range(2):
        cli("predict", run2d, tmp_path / "a.tif", "--out", tmp_path / "out")
    assert "overwrite" in cli("predict", run2d, tmp_path / "a.tif", "--out", tmp_path / "out/..", code=2).err

    tifffile.imwrite(tmp_path / "fields.tif", np.ones((5, 8, 9), "f4"))
    cli("cluster", tmp_path / "fields.tif", "--model", run2d, "--out", tmp_path / "out/a.tif")
    assert (
        "overwrite"
        in cli("cluster", tmp_path / "fields.tif", "--model", run2d, "--out", tmp_path / "fields.tif", code=2).err
    )
