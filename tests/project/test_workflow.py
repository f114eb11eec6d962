"""The GitHub Actions workflow cannot be run here, so it is at least checked."""

import subprocess

import pytest

from support import ROOT

ACTIONLINT = ROOT / ".envs/tools/bin/actionlint"
WORKFLOW = ROOT / ".github/workflows/ci.yml"

pytestmark = pytest.mark.skipif(not ACTIONLINT.exists(), reason="actionlint is not in .envs/tools; run .ci/programs")


def faults_in(workflow):
    result = subprocess.run([ACTIONLINT, "-"], input=workflow, capture_output=True, text=True, check=False)
    assert bool(result.returncode) == bool(result.stdout), result.stderr
    return result.stdout


def test_actionlint_accepts_the_workflow_but_not_a_misspelt_copy():
    workflow = WORKFLOW.read_text("utf-8")
    assert faults_in(workflow) == ""
    assert "sistem" in faults_in(workflow.replace("matrix.system", "matrix.sistem"))
