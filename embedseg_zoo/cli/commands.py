"""One function for each command. Each imports what it needs, so that none pays for the others."""

import itertools
import json
import os
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from embedseg_zoo.cli import tables
from embedseg_zoo.errors import InputError

if TYPE_CHECKING:
    from embedseg_zoo.planning.config import Config


def _config(a: Namespace, *keys: str) -> "Config":
    from embedseg_zoo.planning.config import Config, overridden

    options = {key: getattr(a, key) for key in ("recipe", "axes", "channels", *keys)}
    return overridden(Config.load(a.config) if a.config else None, **options)


def demo(a: Namespace) -> None:
    from embedseg_zoo.cli.demo import demo

    names = (Path("embedseg-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    outcome = demo(a.out or next(path for path in names if not path.exists()), a.device)
    print(f"AP50 {outcome.ap50:.3f} on new images, with the package run by bioimageio.core")
    print(f"Package: {outcome.package}\nImage, truth and result: {outcome.picture}")


def fetch(a: Namespace) -> None:
    from embedseg_zoo.dataset.fetch import fetch

    print(fetch(a.name, a.out))


def inspect(a: Namespace) -> None:
    from embedseg_zoo.planning.summary import summarise

    summary = summarise(a.data, _config(a))
    print(json.dumps(summary, indent=2) if a.json else tables.data_summary(summary))
    if summary["faults"]:
        raise InputError("\n  ".join([f"{a.data} has {len(summary['faults'])} fault(s):", *summary["faults"]]))


def train(a: Namespace) -> None:
    config = _config(a, "minutes", "steps", "seed")
    from embedseg_zoo.training.folder import REPORT_FILE
    from embedseg_zoo.training.run import train_since

    scores = train_since(a.started, a.data, a.out, config, a.init, a.resume, a.device)._trained.spec.validation
    if os.environ.get("RANK", "0") != "0":  # under torchrun, one process speaks for all
        return
    if scores is not None:
        print(f"Validation AP50 {scores.ap[0]:.3f}, mean AP {sum(scores.ap) / len(scores.ap):.3f}")
    print(f"Model: {a.out}\nReport: {a.out / REPORT_FILE}")


def predict(a: Namespace) -> None:
    from embedseg_zoo.inference.files import Request, find_inputs, predict_files
    from embedseg_zoo.inference.segment import Options, run_here
    from embedseg_zoo.inference.workers import run_on_dask
    from embedseg_zoo.model import Model

    request = Request(a.out, Options(a.tta, a.tile, a.scale), a.axes, a.channels, a.also)
    shared = a.workers is not None or a.scheduler is not None
    model = Model.load(a.model, device="cpu" if a.scheduler else a.device)
    inputs, faults = find_inputs(a.inputs)
    with (
        run_on_dask(model._trained, a.device, a.workers, a.scheduler)
        if shared
        else nullcontext(run_here(model._engine)) as run
    ):
        for path, count in predict_files(model._trained, run, inputs, request, faults):
            print(f"{path}\t{count} objects", flush=True)
    if faults:
        raise InputError("\n  ".join([f"{len(faults)} input(s) failed:", *faults]))


def evaluate(a: Namespace) -> None:
    from embedseg_zoo.evaluation import evaluate
    from embedseg_zoo.objects.metrics import THRESHOLDS

    result = evaluate(a.truth, a.predicted, thresholds=a.thresholds or THRESHOLDS)
    if not a.per_image:
        del result["images"]
    print(json.dumps(result, indent=2) if a.json else tables.scores(result))


def export(a: Namespace) -> None:
    from embedseg_zoo.zoo.export import export

    print(
        export(
            a.model,
            a.out,
            output=a.output,
            weights=a.weights,
            card=a.card,
            sample=a.sample,
            axes=a.axes,
            channels=a.channels,
        )
    )


def check(a: Namespace) -> None:
    from embedseg_zoo.zoo.check import check

    report = check(a.package)
    print(tables.verdicts(report.verdicts))
    if report.fault:
        raise InputError(f"{a.package}: is broken ({report.fault}). Export it again.")


def cluster(a: Namespace) -> None:
    from embedseg_zoo.inference.saved_fields import cluster_file
    from embedseg_zoo.model import as_model

    print(f"{a.out}\t{cluster_file(a.fields, as_model(a.model)._trained.spec, a.out)} objects")


def publish(a: Namespace) -> None:
    from embedseg_zoo.zoo.publish import plan_upload, upload

    plan = plan_upload(a.package)
    if a.dry_run:
        print(f"Would send to {plan.service}:")
        print(tables.aligned([[name, f"{len(data):,} bytes"] for name, data in plan.package.files.items()]))
        if plan.obstacle:
            print(f"Not ready to publish: {plan.obstacle}")
    else:
        print(f"Staged for review as {upload(plan)}")
