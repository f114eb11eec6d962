"""Virtual environments without our code, for consumers and peers. They are kept for the next run."""

import subprocess
import sys
import venv
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEFAULT_FOLDER = ROOT / ".envs"
# The torch in use here. For its CPU build, set PIP_EXTRA_INDEX_URL=https://download.pytorch.org/whl/cpu
TORCH = f"torch=={version('torch').partition('+')[0]}"


def environment(folder: Path, *installs: list[str]) -> Path:
    """Run `pip install` with each list of arguments, unless that has been done; return the Python."""
    python = folder.absolute() / "bin" / "python"
    stamp = folder / "installed.txt"  # written last, so that a broken installation is made again
    if not stamp.exists() or stamp.read_text() != repr(installs):
        print(f"Building {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        for arguments in installs:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)
        stamp.write_text(repr(installs))
    return python
