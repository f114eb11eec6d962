"""Results as text for the terminal."""

import statistics
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from embedseg_zoo import ImageResult

REASON_WIDTH = 80
SHOWN_IN_TALLY = 5


def _printable(text: str) -> str:
    """A file's name may hold control characters, which must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def aligned(rows: Sequence[Sequence[str]], numbers: bool = True) -> str:
    """Columns of equal width; with `numbers`, all but the first stand to the right."""
    rows = [[_printable(cell) for cell in row] for row in rows]
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    justify = str.rjust if numbers else str.ljust
    lines = ["  ".join([first.ljust(first_width), *map(justify, cells, widths)]) for first, *cells in rows]
    return "\n".join(line.rstrip() for line in lines)


def print_result(result: "ImageResult") -> None:
    """One line for each image, as soon as it is finished."""
    print(f"{result.path}\t{result.objects} objects", flush=True)


def scores(result: dict[str, Any]) -> str:
    """The result of `evaluate`."""

    def with_mean(title: str, values: list[float]) -> list[str]:
        return [title, *(f"{value:.3f}" for value in [*values, statistics.fmean(values)])]

    counts = {"tp": "found (TP)", "fp": "invented (FP)", "fn": "missed (FN)"}
    return aligned(
        [
            ["IoU threshold", *(f"{threshold:g}" for threshold in result["thresholds"]), "mean"],
            *(with_mean(image["name"], image["ap"]) for image in result.get("images", [])),
            with_mean("AP", result["ap"]),
            with_mean("AP, pooled", result["ap_pooled"]),
            *([title, *map(str, result[key]), ""] for key, title in counts.items()),
        ]
    )


def images(of_file: list[dict[str, Any]]) -> str:
    """The result of `inspect_data` for a file. A column that is empty for all its images is left out."""
    rows = [_cells_of(image) for image in of_file]
    always = ("index", "name", "axes", "shape", "pixel size (µm)")
    titles = [title for title in rows[0] if title in always or any(row[title] for row in rows)]
    return aligned([titles, *([row[title] or "-" for title in titles] for row in rows)], numbers=False)


def _cells_of(image: dict[str, Any]) -> dict[str, str]:
    return {
        "index": str(image["index"]),
        "name": image["name"],
        "well": image["well"],
        "axes": image["axes"],
        "shape": " x ".join(map(str, image["shape"])),
        "pixel size (µm)": ", ".join(f"{axis} {size:.4g}" for axis, size in image["pixel_size"].items()),
        "interval (s)": f"{image['frame_interval']:.4g}" if image["frame_interval"] else "",
        "channels": ", ".join(f"{number}: {name}" for number, name in enumerate(image["channel_names"])),
    }


def data_summary(summary: dict[str, Any]) -> str:
    """The result of `inspect_data` for a data folder."""

    def tally(counts: dict[str, int]) -> str:
        shown = [f"{kind} ({count})" for kind, count in counts.items()][:SHOWN_IN_TALLY]
        return ", ".join([*shown, "..."] if len(counts) > SHOWN_IN_TALLY else shown)

    spacing, size = summary["pixel_size_um"], summary["object_size"]
    rows = [
        *(
            [title, "{images} images, {objects} objects".format(**summary[key])]
            for key, title in (("train", "Training"), ("val", "Validation"))
        ),
        ["Kind", "{dimensions}D, {channels} channel(s)".format(**summary)],
        ["Axes", tally(summary["axes"])],
        ["Shapes", tally(summary["shapes"])],
        ["Pixel size", " × ".join(f"{value:.4g}" for value in spacing) + " µm" if spacing else "not in the files"],
        ["Object size", "{min:g} to {max:g} pixels, median {median:g}".format(**size) if size else "no objects"],
    ]
    settings = {
        key: value for key, value in (summary["settings"] or {}).items() if key not in ("format_version", "network")
    }
    parts = [aligned(rows, False)]
    if settings:
        parts.append("Settings\n" + aligned([[f"  {key}", str(value)] for key, value in settings.items()], False))
    remarks = [f"{kind[:-1]}: {_printable(line)}" for kind in ("faults", "warnings") for line in summary[kind]]
    return "\n\n".join([*parts, "\n".join(remarks) or "No suspect files."])


def verdicts(of_consumers: Sequence[Any]) -> str:
    """The verdicts in the result of `check`."""
    rows = [["Consumer", "Works", "Basis", "Reason"]]
    for verdict in of_consumers:
        first, *more = textwrap.wrap(verdict.reason, REASON_WIDTH, break_on_hyphens=False)
        if verdict.remedy:
            more.append(f"Use: {verdict.remedy}")
        rows.append([verdict.consumer, "yes" if verdict.works else "no", "ran" if verdict.ran else "by rule", first])
        rows += [["", "", "", line] for line in more]
    return aligned(rows, numbers=False)
