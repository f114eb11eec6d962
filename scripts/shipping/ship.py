"""Train a shipped model anew, and write it into the package."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.models import shipped
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.storage.atomic import write_file
from scripts.common import generated
from scripts.common.environments import ROOT
from scripts.common.measuring import COMMAND, cost_of
from scripts.common.mosaics import DEFAULT_DATA


@dataclass(frozen=True)
class Recipe:
    data: str
    steps: int
    sample: Callable[[], generated.Pair]
    config: Path | None = None
    adapts: bool = False
    polish: Path | None = None  # the config of a second run, which starts from the first
    polish_data: str | None = None  # if that run has data of its own


HERE = Path(__file__).parent
RECIPES = {
    "nuclei": Recipe(
        "nuclei-views",
        9000,
        lambda: cells((256, 256), 1, 13, 0.2),
        config=HERE / "nuclei.yaml",
        adapts=True,
        polish=HERE / "polish-nuclei.yaml",
        polish_data="nuclei-focused",
    ),
    "nuclei-2d": Recipe("dsb2018", 7000, lambda: cells((256, 256), 0, 11, 0.25)),
    "worms-2d": Recipe("bbbc010", 24_000, lambda: generated.worms(0), polish=HERE / "polish-worms.yaml"),
    "fibroblasts-2d": Recipe("usiigaci", 12_000, lambda: generated.fibroblasts(0)),
    "nuclei-3d": Recipe("bbbc050", 3000, lambda: cells((40, 80, 80), 0, 8, 0.12)),
}


def pack(name: str, run: Path) -> None:
    """The run's own sample is a piece of its data, so a generated one takes its place."""
    trained = load_trained(run)
    card = Card.load(ROOT / "model_cards" / f"{name}.yaml")
    spec = trained.spec.model_copy(
        update={"card": card, "sample_name": "", "ancestors": (), "adapts": RECIPES[name].adapts}
    )
    sample = normalise(RECIPES[name].sample()[0][None])
    write_file(shipped.model_file(name), replace(trained, spec=spec, sample=sample).to_bytes(half=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=shipped.NAMES)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the data sets")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="the run goes to RUNS/NAME")
    parser.add_argument("--steps", type=int, help="for each run; default: what the shipped model had")
    parser.add_argument("--card-only", action="store_true", help="keep the shipped weights, and renew their card")
    arguments = parser.parse_args()
    name, recipe = arguments.name, RECIPES[arguments.name]
    if arguments.card_only:
        pack(name, Path(name))
        return
    run, steps = arguments.runs / name, arguments.steps or recipe.steps
    train = [*COMMAND, "train", arguments.data / recipe.data]
    settings = ["--config", recipe.config] if recipe.config else []
    costs = [cost_of(*train, "--out", run, "--steps", steps, "--init", "none", *settings)]
    if recipe.polish:
        first, run = run, arguments.runs / f"{name}-polished"
        budget = ["--steps", steps] if arguments.steps else []
        train[-1] = arguments.data / (recipe.polish_data or recipe.data)
        costs.append(cost_of(*train, "--out", run, "--init", first, "--config", recipe.polish, *budget))
    pack(name, run)
    seconds, gigabytes = sum(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs)
    print(f"{name}: {seconds:.0f} s, {gigabytes:.1f} GB. Score it, and update its card.")


if __name__ == "__main__":
    main()
