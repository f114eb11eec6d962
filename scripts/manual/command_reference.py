"""Fill docs/commands.md with the help of every command, so that the page cannot differ from the parser."""

import io
import os
from contextlib import redirect_stdout, suppress
from unittest.mock import patch

from embedseg_zoo.cli.parser import COMMANDS, build_parser

PLACEHOLDER = "<!-- The help of each command is put here when the manual is built. -->"
# argparse would otherwise wrap and colour its text for the terminal of whoever builds the manual.
PLAIN_TERMINAL = {"COLUMNS": "90", "NO_COLOR": "1"}


def on_page_markdown(markdown: str, **_: object) -> str:
    """MkDocs calls this with the text of each page."""
    if PLACEHOLDER not in markdown:
        return markdown
    sections = [f"## {command}\n\n```text\n{_help_of(command)}```\n" for command in COMMANDS]
    return markdown.replace(PLACEHOLDER, "\n".join(sections))


def _help_of(command: str) -> str:
    printed = io.StringIO()
    with patch.dict(os.environ, PLAIN_TERMINAL), redirect_stdout(printed), suppress(SystemExit):
        build_parser().parse_args([command, "--help"])
    return printed.getvalue()
