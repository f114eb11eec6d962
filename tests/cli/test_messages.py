"""Messages name flags on the command line, and arguments in Python."""

import subprocess
import sys

import pytest

from embedseg_zoo import InputError
from embedseg_zoo.cli.parser import build_parser
from embedseg_zoo.messages import naming_flags
from embedseg_zoo.progress import progress_bar


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--tile 3: must be 16 or more.", "tile=3: must be 16 or more."),
        ("Give --axes ZYX.", 'Give axes="ZYX".'),
        ("Give --axes, such as ZYX.", "Give `axes`, such as ZYX."),
        ("Choose with --channels, such as --channels 0,2.", "Choose with `channels`, such as channels=[0, 2]."),
        ("another channel (--channels)", "another channel (`channels`)"),
        ("Try --scale auto, or --scale 0.5.", 'Try scale="auto", or scale=0.5.'),
        ("Add --stitch --drop-edge to join", "Add stitch=True drop_edge=True to join"),
        ("Use --min-diameter 12um or --init none.", 'Use min_diameter="12um" or init=None.'),
        ("Use --also geojson.", 'Use also=["geojson"].'),
        ("Run `export --output fields`.", None),
        ("a--tile 3, b --tile.tif and c --copy: not for --blockwise", None),
    ],
)
def test_python_names_arguments(flags, arguments):
    assert str(InputError(flags)) == (arguments or flags)
    with naming_flags():
        assert str(InputError(flags)) == flags


@pytest.mark.parametrize("command", ["predict", "train", "export"])
def test_every_flag_with_a_function_behind_it_is_known(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    flags = {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}
    assert [flag for flag in flags if "--" in str(InputError(flag))] == []


@pytest.mark.parametrize("setup", ["", "logging.basicConfig(format='%(message)s')"])
def test_warnings_are_reworded_and_shown_once_with_or_without_handlers(setup):
    code = (
        f"import logging, embedseg_zoo.errors\n{setup}\nlogging.getLogger('embedseg_zoo.a').warning('%s', '--tile 9')"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == "tile=9\n"


def test_nested_bars_leave_whole_lines_in_a_log_file(caplog, capsys):
    caplog.set_level("INFO", "embedseg_zoo")
    with progress_bar("Images", 2) as outer, progress_bar("Tiles", 3, leave=False):
        outer.update(2)
    *lines, end = capsys.readouterr().err.split("\n")
    assert [line.split(":")[0] for line in lines] == ["Images", "Tiles", "Images"]
    assert all(line.isprintable() for line in lines)
    assert "2/2" in lines[-1] and not end
