"""Draw labelled training pictures into OUT/images and OUT/masks.

A picture depends only on the seed and its number, so a larger count adds to the same pictures.
"""

import argparse
from pathlib import Path

from scripts.generators import cells, nuclei, sections, volumes
from scripts.generators.dice import Dice
from scripts.generators.picture import sheet

GENERATORS = {"nuclei": nuclei.draw, "sections": sections.draw, "cells": cells.draw, "volumes": volumes.draw}
ON_SHEET = 36


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.generators", description=__doc__)
    parser.add_argument("subject", choices=GENERATORS)
    parser.add_argument("out", type=Path, help="a new or empty folder")
    parser.add_argument("--count", type=int, default=ON_SHEET)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sheet", action="store_true", help=f"show the first {ON_SHEET} in OUT/sheet.png")
    options = parser.parse_args(arguments)
    if options.count < 1 or options.seed < 0:
        parser.error("the count must be at least 1, and the seed at least 0")
    if options.out.exists() and (options.out.is_file() or any(options.out.iterdir())):
        parser.error(f"{options.out} is not an empty folder")
    shown = []
    for number in range(options.count):
        picture = GENERATORS[options.subject](Dice(options.seed, number))
        picture.write(options.out, f"{number:05}-{picture.kind}")
        if number < ON_SHEET:
            shown.append(picture)
    if options.sheet:
        sheet(shown).save(options.out / "sheet.png")


if __name__ == "__main__":
    main()
