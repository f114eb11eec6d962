"""Run macros in real ImageJ, on a virtual screen."""

import shutil
import subprocess
from pathlib import Path

import pytest

JAR = Path("/usr/share/java/ij.jar")


def run_macro(macro, folder):
    """What the macro prints, as lines. Its variable `folder` ends in a slash."""
    if not (JAR.exists() and shutil.which("java") and shutil.which("xvfb-run")):
        pytest.skip("ImageJ is not installed: it needs Debian's imagej, xvfb and xauth")
    script = folder / "macro.ijm"
    script.write_text(f'folder = getArgument();\n{macro}\nprint("finished");\n')
    java = ["java", "-XX:TieredStopAtLevel=1", f"-Duser.home={folder}", "-cp", JAR, "ij.ImageJ"]
    # An error in a macro opens a dialog, which waits for ever.
    command = ["xvfb-run", "-a", "timeout", "90", *java, "-batch", script, f"{folder}/"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    lines = done.stdout.splitlines()
    assert lines[-1:] == ["finished"], f"exit code {done.returncode}: {done.stdout}{done.stderr}"
    return lines[:-1]
