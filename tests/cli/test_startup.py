import subprocess
import sys

import pytest
import tifffile

from embedseg_zoo.dataset.sources.synthetic import cells

PROGRAM = """
import gc, sys
from embedseg_zoo.cli.main import main
assert main(sys.argv[1:]) == 0 and gc.isenabled()
print(*sys.modules)
"""


@pytest.mark.slow
def test_a_plain_tiff_waits_for_no_library_that_it_does_not_need(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", cells((128, 128), 0, radius=10)[0])
    command = [sys.executable, "-c", PROGRAM, "predict", "nuclei-2d", tmp_path / "a.tif", "--out", tmp_path / "out"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "tifffile" in modules
    assert not modules & {"dask", "monai", "zarr", "h5py", "skimage", "matplotlib", "scipy.ndimage", "scipy.sparse"}
