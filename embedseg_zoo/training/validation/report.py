"""A run's HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
from dataclasses import dataclass

import jinja2
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from embedseg_postprocessing import cluster
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.models.model_config import ModelConfig, Thresholds
from embedseg_zoo.objects.instances import flatten
from embedseg_zoo.objects.metrics import IOU_THRESHOLDS, Overlaps
from embedseg_zoo.planning.config import stated_settings
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.training.folder import Point, State
from embedseg_zoo.training.validation.scoring import Score
from embedseg_zoo.writers import pictures

# So many of the worst validation images are shown, and as many of the best.
SHOWN = 3
# The IoU from which an object counts as found in the pictures.
FOUND_IOU = 0.5
# Told apart with any kind of colour vision.
COLOURS = {"found": (86, 180, 233), "invented": (240, 228, 66), "missed": (230, 60, 20)}
MISSED_OPACITY, PREDICTED_OPACITY = 0.45, 0.1
MAX_PANEL_HEIGHT = 520  # in pixels
AP_AXIS = (0, 1.02)  # a perfect score stays clear of the frame


@dataclass(frozen=True)
class _Comparison:
    """One validation image, as the template shows it. `slice` is empty in 2D."""

    name: str
    slice: tuple[int, ...]
    picture: str
    ap50: float
    found: int
    invented: int
    missed: int


def render_report(
    name: str,
    state: State,
    spec: ModelConfig,
    examples: list[Example],
    fields: list[NDArray[np.float32]],
    result: Score,
) -> str:
    """The page for the run `name`, whose model `spec` gave `fields` and `result` on the validation `examples`."""

    def comparisons(indices: list[int]) -> list[_Comparison]:
        return [_compare(examples[i], fields[i], spec.thresholds, result.ap[i, 0]) for i in indices]

    worst_first = np.argsort(result.ap[:, 0] + result.ap.mean(axis=1), kind="stable").tolist()
    worst_count = min(SHOWN, (len(examples) + 1) // 2)
    worst, others = worst_first[:worst_count], worst_first[worst_count:]
    best = others[::-1][:SHOWN]
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    return environment.get_template("report.html.jinja").render(
        name=name,
        state=state,
        spec=spec,
        colours=COLOURS,
        curves=_data_url(_curves(state.history, result)),
        groups={"Worst": comparisons(worst), "Best": comparisons(best)},
        config=dump_yaml(stated_settings(state.config)),
    )


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _curves(history: tuple[Point, ...], result: Score) -> bytes:
    """A PNG of the loss by step, the validation scores by step, and the final AP by IoU threshold."""
    figure = Figure(figsize=(11, 3), dpi=110, layout="constrained")
    loss_axes, validation_axes, final_axes = figure.subplots(1, 3)

    loss_axes.plot([point.step for point in history], [point.loss for point in history], ".-")
    loss_axes.set(title="Training loss", xlabel="step")

    validated = [point for point in history if point.ap50 is not None]
    steps = [point.step for point in validated]
    validation_axes.plot(steps, [point.ap50 for point in validated], "o-", label="AP50")
    validation_axes.plot(steps, [point.ap_mean for point in validated], "o-", label="mean AP")
    validation_axes.set(title="Validation", xlabel="step", xlim=loss_axes.get_xlim(), ylim=AP_AXIS)
    validation_axes.legend(loc="lower right")

    final_axes.plot(IOU_THRESHOLDS, result.ap.mean(axis=0), "o-")
    final_axes.set(title="AP by threshold", xlabel="IoU threshold", ylim=AP_AXIS)

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _compare(example: Example, fields: NDArray[np.float32], thresholds: Thresholds, ap50: float) -> _Comparison:
    """Three panels: the image, its labels, and the objects that were found, invented and missed."""
    predicted, truth = cluster(fields, **thresholds.model_dump()), flatten(example.layers)
    overlaps = Overlaps.of(example.layers, predicted[None])
    matched_truth, matched_predictions = overlaps.matches(FOUND_IOU)  # these count from 0, and ids from 1

    missed = np.where(np.isin(truth, matched_truth + 1), 0, truth)
    missed_colours = np.tile(COLOURS["missed"], (overlaps.true_count + 1, 1))
    is_scored = np.insert(overlaps.scored, 0, False)  # by id; an object on unlabelled pixels is not shown
    is_scored[matched_predictions + 1] = True
    scored = np.where(is_scored[predicted], predicted, 0)
    scored_colours = np.tile(COLOURS["invented"], (predicted.max() + 1, 1))
    scored_colours[matched_predictions + 1] = COLOURS["found"]

    plane = pictures.fullest_slice(truth)
    image = pictures.plain(example.image[(slice(None), *plane)])
    errors = pictures.painted(image, missed[plane], missed_colours, MISSED_OPACITY)
    errors = pictures.painted(errors, scored[plane], scored_colours, PREDICTED_OPACITY)
    png = pictures.png([image, pictures.painted(image, truth[plane]), errors], min(len(image), MAX_PANEL_HEIGHT))
    found_count, invented_count, missed_count = overlaps.counts([FOUND_IOU])[:, 0].tolist()
    return _Comparison(example.name, plane, _data_url(png), ap50, found_count, invented_count, missed_count)
