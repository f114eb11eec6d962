"""A run's HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from embedseg_postprocessing import cluster
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.objects.instances import flatten
from embedseg_zoo.objects.metrics import THRESHOLDS, Overlaps
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.training.folder import State
from embedseg_zoo.training.validation import Score
from embedseg_zoo.writers import pictures

SHOWN = 3
# Told apart with any kind of colour vision.
COLOURS = {"found": (86, 180, 233), "invented": (240, 228, 66), "missed": (230, 60, 20)}


def render_report(
    name: str, state: State, spec: Spec, val: list[Example], fields: list[NDArray[np.float32]], result: Score
) -> str:
    order = np.argsort(result.ap[:, 0] + result.ap.mean(1), kind="stable").tolist()
    split = min(SHOWN, (len(order) + 1) // 2)
    groups = {"Worst": order[:split], "Best": order[split:][::-1][:SHOWN]}
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    return environment.get_template("report.html.jinja").render(
        name=name,
        state=state,
        spec=spec,
        colours=COLOURS,
        curves=_inline(_curves(state, result)),
        groups={
            title: [_marked(val[i], fields[i], spec, result.ap[i, 0]) for i in group] for title, group in groups.items()
        },
        config=dump_yaml(state.config.model_dump(mode="json", exclude_none=True)),
    )


def _inline(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _curves(state: State, result: Score) -> bytes:
    figure = Figure((11, 3), dpi=110, layout="constrained")
    loss, progress, final = figure.subplots(1, 3)
    loss.plot([point.step for point in state.history], [point.loss for point in state.history], ".-")
    loss.set(title="Training loss", xlabel="step")
    checked = [point for point in state.history if point.ap50 is not None]
    for key, label in (("ap50", "AP50"), ("ap_mean", "mean AP")):
        progress.plot([point.step for point in checked], [getattr(point, key) for point in checked], "o-", label=label)
    progress.set(title="Validation", xlabel="step", xlim=loss.get_xlim(), ylim=(0, 1.02))
    progress.legend(loc="lower right")
    final.plot(THRESHOLDS, result.ap.mean(0), "o-")
    final.set(title="AP by threshold", xlabel="IoU threshold", ylim=(0, 1.02))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _marked(example: Example, fields: NDArray[np.float32], spec: Spec, ap50: float) -> dict[str, Any]:
    labels, truth = cluster(fields, **spec.thresholds.model_dump()), flatten(example.layers)
    overlaps = Overlaps.of(example.layers, labels[None])
    true, found = overlaps.matches(0.5)
    colours = np.tile(COLOURS["invented"], (labels.max() + 1, 1))
    colours[found + 1] = COLOURS["found"]
    scored = np.where(np.insert(overlaps.scored, 0, False)[labels], labels, 0)
    missed = np.where(np.isin(truth, true + 1), 0, truth)
    at = pictures.fullest_slice(truth)
    base = pictures.plain(example.image[(slice(None), *at)])
    marked = pictures.painted(base, missed[at], np.tile(COLOURS["missed"], (overlaps.true_count + 1, 1)), 0.45)
    panels = [base, pictures.painted(base, truth[at]), pictures.painted(marked, scored[at], colours, 0.1)]
    counts = dict(zip(COLOURS, overlaps.counts([0.5])[:, 0].tolist(), strict=True))
    return {
        "name": example.name,
        "ap50": ap50,
        "slice": at,
        "picture": _inline(pictures.png(panels, min(len(base), 520))),
        **counts,
    }
