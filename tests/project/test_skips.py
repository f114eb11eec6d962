"""The plugin that keeps .ci/run from passing with tests that never ran."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support import ROOT

TESTS = """
import pytest

@pytest.fixture
def screen(): pytest.skip("there is no display")

def test_passes(): pass
def test_in_a_fixture(screen): pass
@pytest.mark.skipif(True, reason="a program is missing")
def test_by_a_mark(): pass
def test_needs_room(): pytest.skip("the disk has under 8 GiB free")
def test_needs_data(): pytest.skip("the real data is not in ../shared/data")
"""


@pytest.mark.parametrize("has_data", [False, True])
def test_only_the_expected_skips_pass(has_data, tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    if has_data:
        (tmp_path / "shared").mkdir()
    (project / "pytest.ini").touch()
    (project / "test_some.py").write_text(TESTS)
    (project / "test_whole_file.py").write_text("import pytest\npytest.importorskip('no_such_library')\n")
    settings = {
        "PYTHONPATH": str(ROOT / "tests"),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTEST_ADDOPTS": "-p forbid_skips --continue-on-collection-errors --junit-xml results.xml",
    }
    result = subprocess.run([sys.executable, "-m", "pytest"], cwd=project, env=os.environ | settings, check=False)

    cases = list(ElementTree.parse(project / "results.xml").iter("testcase"))
    failed = {case.get("name") for case in cases for outcome in case if outcome.tag in ("failure", "error")}
    expected = {"test_in_a_fixture", "test_by_a_mark", "test_whole_file"}
    assert failed == (expected | {"test_needs_data"} if has_data else expected)
    assert result.returncode == pytest.ExitCode.TESTS_FAILED
