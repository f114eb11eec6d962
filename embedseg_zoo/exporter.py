"""`export`: from a model to a tested bioimage.io package."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.options import AUTO, Options
from embedseg_zoo.model import ModelSource, trained_of
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.zoo.blueprint import Blueprint
from embedseg_zoo.zoo.building import package_files, write_package
from embedseg_zoo.zoo.description import zoo_name
from embedseg_zoo.zoo.outputs import LABELS, OUTPUTS
from embedseg_zoo.zoo.samples import Sample, own_sample, read_sample

log = logging.getLogger(__name__)


def export(
    model: ModelSource,
    out: str | PathLike[str],
    *,
    output: Literal["all", "labels", "mask", "fields", "custom-op"] = "labels",
    weights: Literal["torchscript", "onnx"] = "torchscript",
    card: str | PathLike[str] | None = None,
    sample: str | PathLike[str] | None = None,
    axes: str | None = None,
    channels: Sequence[int] | None = None,
    tile: int | None = None,
    scale: float | Literal["auto"] | None = None,
) -> Path:
    """Write a bioimage.io package, if it passes the zoo's own test.

    Args:
        model: A `Model`, a run folder, an exported package, or the name of a shipped model.
        out: The package's file, whose name ends in `.zip`.
        output: What the package gives. `"all"` is a mask and ids, and works in every consumer.
            `"labels"` is ids alone, and is not for ilastik.
        weights: The format of the weights. ilastik cannot run `"onnx"`.
        card: A YAML model card, in place of the model's own.
        sample: An image, in place of the model's own, to make the test input and the cover from.
            It becomes public with the package. The package of `nuclei` takes as many channels as it has.
        axes: The sample's axes, such as `"ZCYX"`, where its file does not say.
        channels: The sample's channels to use, counted from 0.
        tile: A fixed size of the input along y and x, which makes deepImageJ work in tiles.
        scale: A factor by which the package resizes images for the network: 0.5 suits objects of twice the
            model's size. `"auto"` finds it from `sample`. By default the model's own is kept, which is usually 1.

    Returns:
        The path of the package.

    Raises:
        InputError: An argument, the card or the sample is unusable, or the package fails the zoo's test.
            An earlier file at `out` is then left as it was.
    """
    out = Path(out)
    if output not in OUTPUTS or weights not in ("torchscript", "onnx"):
        raise InputError(
            f"output {output!r}, weights {weights!r}: choose from {', '.join(OUTPUTS)}; torchscript, onnx."
        )
    if out.suffix != ".zip" or out.is_dir():
        raise InputError(f"{out}: a package is a file whose name ends in .zip.")

    trained = trained_of(model)
    shown = _sample_for(trained, sample, axes, channels, Options(scale=scale))
    # The name of a user's file has no place in a public package.
    changes = {"sample_name": "", "card": Card.load(Path(card)) if card else trained.spec.card}
    spec = shown.built_into(trained.spec).model_copy(update=changes)

    blueprint = Blueprint(spec, OUTPUTS[output], weights, tile, shown.preprocessing.mix)
    files = package_files(replace(trained, spec=spec, sample=shown.mixed), blueprint, shown)
    write_package(out, files, card_source=card or out)
    _advise(blueprint, shown)
    return out


def _sample_for(
    trained: Trained,
    sample: str | PathLike[str] | None,
    axes: str | None,
    channels: Sequence[int] | None,
    options: Options,
) -> Sample:
    if sample is not None:
        shown = read_sample(Path(sample), trained, axes, channels, options)
        if shown.preprocessing.scale and options.scale in (None, AUTO):
            log.info(
                "%s: the package resizes images by %s, as suits this one.", sample, shown.preprocessing.brief_scale
            )
        return shown
    if options.scale == AUTO and not trained.spec.network.size_output:
        raise InputError("--scale auto takes the objects' size from --sample. Give one of your images as that.")
    if axes is not None or channels is not None:
        log.warning("--axes and --channels describe the image of --sample, so without it they have no effect.")
    return own_sample(trained, options)


def _advise(blueprint: Blueprint, sample: Sample) -> None:
    spec = blueprint.spec
    if spec.card and spec.card.name:
        listed = zoo_name(spec.card.name, spec.ndim)
        if listed != spec.card.name:
            log.warning(
                "The zoo allows only 5 to 64 plain letters in a name, so it will list %r. The README keeps yours.",
                listed,
            )
    if unnamed := [ancestor.name for ancestor in spec.ancestors if ancestor.name and ancestor.card is None]:
        log.warning("The package names the models that it was fine-tuned from: %s.", ", ".join(unnamed))
    if blueprint.output is LABELS:
        log.warning(
            "This package is not for ilastik, which would load it and merge touching objects. "
            "For one zip that works everywhere, add --output all."
        )
    log.warning(
        "The package shows part of %s, as its test input and cover. Choose another with --sample.", sample.origin
    )
