"""Look at a page in headless Chromium."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)


def seen_in_chromium(page, expression, folder):
    """The value of a JavaScript expression, in which `d` is the page's document. `folder` takes Chromium's files."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    # Our pages allow no script, so a probe looks at them from a page around them.
    probe = folder / "probe.html"
    probe.write_text(
        f'<meta charset="utf-8"><iframe width="1366" height="768" src="{page.as_uri()}"></iframe>'
        "<script>onload = async () => { const d = frames[0].document; "
        f"document.body.textContent = encodeURIComponent(JSON.stringify({expression})) }}</script>"
    )
    command = [browser, *FLAGS.split(), "--virtual-time-budget=10000", f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run([*command, probe.as_uri()], capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(unquote(re.search("<body>(.*)</body>", dom)[1]))
