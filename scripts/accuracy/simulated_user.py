"""Play a user of the napari plugin, who corrects one region from the true masks, trains for a minute, and repeats.

The first half of a set's training images, by name, is corrected, and the other half is scored. It uses the
plugin's own code for regions and rounds, without a window. Run it again with the same --out for further rounds.
"""

import argparse
import itertools
import json
import math
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo import DataFolder, Model, TrainingProgress, evaluate, shipped_models, train
from embedseg_zoo.gui.regions import UNLABELLED, count_objects, only_checked
from embedseg_zoo.gui.rounds import Round
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA

MINUTES = 1
OBJECTS_IN_A_REGION = 40  # on average over the image; the region with the most mistakes holds more


class Labelled(NamedTuple):
    name: str
    image: xr.DataArray
    truth: NDArray[np.int32]


class Correction(NamedTuple):
    """The true objects in one region of `pair`, and how many of them the model had wrong."""

    pair: Labelled
    mask: NDArray[np.int64]
    wrong: int


@dataclass(frozen=True)
class Outcome:
    """The state after one round. The counts of objects are of all rounds so far."""

    model: str
    checked: int
    corrected: int
    steps: int
    cpu_seconds: float
    ap50: float


def corrections(pair: Labelled, model: Model, done: NDArray[np.bool_]) -> list[Correction]:
    """One for each square of a grid that is not yet `done`."""
    predicted = np.asarray(model.predict(pair.image))
    side = round(math.sqrt(OBJECTS_IN_A_REGION * pair.truth.size / count_objects(pair.truth)))
    found = []
    for top, left in itertools.product(*(range(0, length, side) for length in pair.truth.shape)):
        box = np.s_[top : top + side, left : left + side]
        if not done[box].any():
            checked = np.zeros(pair.truth.shape, bool)
            checked[box] = True
            mask = only_checked(pair.truth, checked)
            missed = evaluate(mask[box], predicted[box], thresholds=[0.5])["fn"][0]
            found.append(Correction(pair, mask, missed))
    return found


def ap50(model: Model, pairs: list[Labelled]) -> float:
    predictions = [np.asarray(model.predict(pair.image)) for pair in pairs]
    return float(evaluate([pair.truth for pair in pairs], predictions, thresholds=[0.5])["ap"][0])


def play_round(last: Outcome, own: list[Labelled], others: list[Labelled], folder: Path, steps: int | None) -> Outcome:
    """Correct the region with the most mistakes, and train on from the last model."""
    model, training_set = Model.load(last.model), DataFolder(folder)
    candidates = []
    for pair in own:
        is_begun = pair.name in training_set.names()
        done = training_set.read(pair.name)[1] != UNLABELLED if is_begun else np.zeros(pair.truth.shape, bool)
        candidates += corrections(pair, model, done)
    worst = max(candidates, key=lambda correction: correction.wrong)
    training_set.add(worst.pair.name, worst.pair.image, worst.mask)

    taken: list[TrainingProgress] = []
    training, began = Round.next_in(folder, last.model, MINUTES), time.process_time()
    if steps is None:
        trained = training.train(on_progress=taken.append)
    else:
        trained = train(folder, training.run, training.config(), steps=steps, init=last.model, on_progress=taken.append)
    seconds = time.process_time() - began
    checked = last.checked + count_objects(worst.mask)
    return Outcome(
        str(training.run), checked, last.corrected + worst.wrong, taken[-1].step, seconds, ap50(trained, others)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", help="such as bacteria or axons")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the training set and the runs")
    parser.add_argument("--rounds", type=int, default=3, help="default: 3")
    parser.add_argument("--steps", type=int, help="for each round, in place of a minute: for a machine that is busy")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the set")
    arguments = parser.parse_args()

    source = DataFolder(arguments.data / arguments.set / "train")
    pairs = [Labelled(name, *source.read(name)) for name in source.names()]
    own, others = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
    record = arguments.out / "rounds.json"
    if record.exists():
        outcomes = [Outcome(**values) for values in json.loads(record.read_text())]
    else:
        first = shipped_models()[0]
        outcomes = [Outcome(first, 0, 0, 0, 0, ap50(Model.load(first), others))]
    while len(outcomes) <= arguments.rounds:
        outcomes.append(play_round(outcomes[-1], own, others, arguments.out / "set", arguments.steps))
        record.write_text(json.dumps([asdict(outcome) for outcome in outcomes]))

    print(f"{hardware()}; scored on {len(others)} image(s) with {sum(pair.truth.max() for pair in others)} objects")
    header("Round", "Objects checked", "Of those, corrected", "Steps", "CPU time", "AP50 on other images")
    for number, outcome in enumerate(outcomes):
        row(
            number,
            outcome.checked,
            outcome.corrected,
            outcome.steps,
            f"{outcome.cpu_seconds:.0f} s",
            f"{outcome.ap50:.2f}",
        )


if __name__ == "__main__":
    main()
