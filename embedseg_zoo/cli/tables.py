"""Results as text for the terminal."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from embedseg_zoo.zoo.consumers import Verdict


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def aligned(rows: Sequence[Sequence[str]], numbers: bool = True) -> str:
    """Columns of equal width; with `numbers`, all but the first stand to the right."""
    rows = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(n) if i and numbers else cell.ljust(n)
            for i, (cell, n) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def scores(result: dict[str, Any]) -> str:
    def ratios(title: str, values: list[float]) -> list[str]:
        return [title, *(f"{value:.3f}" for value in [*values, sum(values) / len(values)])]

    counts = {"tp": "found (TP)", "fp": "invented (FP)", "fn": "missed (FN)"}
    return aligned(
        [
            ["IoU threshold", *(f"{threshold:g}" for threshold in result["thresholds"]), "mean"],
            *(ratios(image["name"], image["ap"]) for image in result.get("images", [])),
            ratios("AP", result["ap"]),
            ratios("AP, pooled", result["ap_pooled"]),
            *([title, *map(str, result[key]), ""] for key, title in counts.items()),
        ]
    )


def data_summary(summary: dict[str, Any]) -> str:
    def tally(counts: dict[str, int]) -> str:
        return ", ".join(f"{key} ({n})" for key, n in list(counts.items())[:5]) + ", ..." * (len(counts) > 5)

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
    suspects = [f"{kind[:-1]}: {_printable(line)}" for kind in ("faults", "warnings") for line in summary[kind]]
    return "\n\n".join([*parts, "\n".join(suspects) or "No suspect files."])


def verdicts(found: Sequence["Verdict"]) -> str:
    rows = [["Consumer", "Works", "Basis", "Reason"]]
    for verdict in found:
        first, *rest = textwrap.wrap(verdict.reason, 80, break_on_hyphens=False)
        rows.append([verdict.consumer, "yes" if verdict.works else "no", "ran" if verdict.ran else "by rule", first])
        rows += [["", "", "", line] for line in rest + [f"Use: {verdict.remedy}"] * bool(verdict.remedy)]
    return aligned(rows, False)
