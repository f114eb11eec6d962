"""A screen for napari where there is none. Linux only."""

import os
import subprocess

LAPTOP = (1366, 768)  # pixels


def start_virtual_screen() -> None:
    """Start Xvfb on a free display, and point DISPLAY at it.

    It ends by itself when the last program that uses it does. Ending it sooner would make Qt abort this process.
    """
    ours, theirs = os.pipe()
    screen = "{}x{}x24".format(*LAPTOP)
    command = ["Xvfb", "-displayfd", str(theirs), "-screen", "0", screen, "-nolisten", "tcp", "-terminate"]
    quiet = subprocess.DEVNULL
    subprocess.Popen(command, pass_fds=[theirs], stdin=quiet, stdout=quiet, stderr=quiet)
    os.close(theirs)
    with os.fdopen(ours) as pipe:
        number = pipe.readline().strip()
    if not number:
        raise RuntimeError("Xvfb did not start.")
    os.environ["DISPLAY"] = f":{number}"
