"""`export`: from a model to a tested bioimage.io package."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.options import AUTO, Options, channel_numbers
from embedseg_zoo.model import ModelSource, bundle_of
from embedseg_zoo.models.bundle import MODEL_FILE, ModelBundle
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.roles import COLOURS
from embedseg_zoo.storage.atomic import check_writable
from embedseg_zoo.zoo.building import package_files, write_package
from embedseg_zoo.zoo.description.rdf_file import listed_person, zoo_name
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.qupath import pixel_size_for
from embedseg_zoo.zoo.names import QUPATH_WEIGHTS
from embedseg_zoo.zoo.outputs import LABELS, OUTPUTS, QUPATH, Output
from embedseg_zoo.zoo.verify.samples import Sample, own_sample, read_sample

log = logging.getLogger(__name__)

# By roles: the numbers of channels that a package can take without a sample.
CHANNEL_COUNTS = {"nuclei": (1, COLOURS), "cells": (1, 2, COLOURS)}


def export(
    model: ModelSource,
    out: str | PathLike[str],
    *,
    output: Literal["all", "labels", "mask", "fields", "custom-op", "qupath"] = "labels",
    weights: Literal["torchscript", "onnx"] = "torchscript",
    card: str | PathLike[str] | None = None,
    sample: str | PathLike[str] | None = None,
    axes: str | None = None,
    channels: Sequence[int] | None = None,
    tile: int | None = None,
    scale: float | Literal["auto"] | None = None,
    diameter: float | str | None = None,
    pixel_size: float | Sequence[float] | None = None,
) -> Path:
    """Write a bioimage.io package, if it passes the zoo's own test.

    Args:
        model: A `Model`, a run folder, an exported package, or the name of a shipped model.
        out: The package's file, whose name ends in `.zip`. For QuPath, a folder.
        output: What the package gives. `"all"` is a mask and ids, and works in every consumer.
            `"labels"` is ids alone, and is not for ilastik. `"qupath"` is a folder for QuPath's InstanSeg extension.
        weights: The format of the weights. ilastik cannot run `"onnx"`.
        card: A YAML model card, in place of the model's own.
        sample: An image, in place of the model's own, to make the test input and the cover from.
            It becomes public with the package. The package of `nuclei` takes as many channels as it has.
        axes: The sample's axes, such as `"ZCYX"`, where its file does not say.
        channels: The sample's channels to use, counted from 0. Without a sample, `nuclei` and `cells` take as many
            channels as are listed, and three are colours.
        tile: A fixed size of the input along y and x, which makes deepImageJ work in tiles.
        scale: A factor by which the package resizes images for the network: 0.5 suits objects of twice the
            model's size. `"auto"` finds it from `sample`. By default the model's own is kept, which is usually 1.
        diameter: The size of a typical object, in place of `scale`: pixels, or a text such as `"12um"`.
        pixel_size: That of the images, in µm: one number, or (z, y, x). QuPath resamples slides to it.

    Returns:
        The path of the package.

    Raises:
        InputError: An argument, the card or the sample is unusable, or the package fails the zoo's test.
            An earlier file at `out` is then left as it was. Otherwise, one that is not an untouched export
            is kept in the folder `replaced` beside it.
    """
    out, kinds = Path(out), OUTPUTS | {QUPATH.name: QUPATH}
    if output not in kinds or weights not in ("torchscript", "onnx"):
        raise InputError(f"output {output!r}, weights {weights!r}: choose from {', '.join(kinds)}; torchscript, onnx.")
    kind = kinds[output]
    _check_destination(out, kind)
    options = Options(scale=scale, diameter=diameter, pixel_size=pixel_size)

    bundle = bundle_of(model)
    shown = _sample_for(bundle, kind, sample, axes, channel_numbers(channels), options)
    changes = {
        "sample_name": "",  # the name of a user's file has no place in a public package
        "generated_sample": sample is None and (bundle.is_shipped or bundle.spec.generated_sample),
        "card": Card.load(Path(card)) if card else bundle.spec.card,
    }
    spec = shown.built_into(bundle.spec).model_copy(update=changes)

    export_config = ExportConfig(spec, kind, weights, tile, shown.preprocessing.mix)
    if kind is QUPATH:
        export_config = replace(export_config, pixel_size=pixel_size_for(export_config, options), default_name=out.name)
    elif pixel_size is not None and diameter is None and spec.ndim == 2:
        log.warning("For a 2D package, --pixel-size has no effect without a length such as --diameter 12um.")
    files = package_files(replace(bundle, spec=spec, sample=shown.mixed), export_config, shown)
    write_package(out, files, card_source=card or out)
    _advise(export_config, shown)
    return out


def _check_destination(out: Path, output: Output) -> None:
    if output is not QUPATH:
        if out.suffix != ".zip" or out.is_dir():
            raise InputError(f"{out}: a package is a file whose name ends in .zip.")
    elif out.suffix.lower() == ".zip" or out.is_file() or out.name in ("", ".."):
        raise InputError(f"{out}: a model for QuPath is a folder. Give the name of a new one, without .zip.")
    elif (
        out.is_dir() and any(out.iterdir()) and not all((out / name).is_file() for name in (QUPATH_WEIGHTS, MODEL_FILE))
    ):
        raise InputError(f"{out}: holds other files. Give the name of a new folder, such as {out / 'my-model'}.")
    check_writable(out.parent)


def _sample_for(
    bundle: ModelBundle,
    output: Output,
    sample: str | PathLike[str] | None,
    axes: str | None,
    channels: Sequence[int] | None,
    options: Options,
) -> Sample:
    if sample is None:
        shown = _own_sample(bundle, output, axes, channels, options)
    else:
        shown = read_sample(Path(sample), bundle, axes, channels, options)
        if shown.preprocessing.scale and options.scale in (None, AUTO):
            factors = ", ".join(f"{factor:.3g}" for factor in shown.preprocessing.scale)
            log.info("%s: the package resizes images by %s, as suits this one.", sample, factors)
    # In QuPath's window, channels can be ticked but not reordered.
    return shown.in_file_order(channels or bundle.spec.input.used_channels) if output is QUPATH else shown


def _own_sample(
    bundle: ModelBundle, output: Output, axes: str | None, channels: Sequence[int] | None, options: Options
) -> Sample:
    roles = bundle.spec.input.roles
    if options.scale == AUTO and not bundle.spec.network.size_output:
        raise InputError("--scale auto takes the objects' size from --sample. Give one of your images as that.")
    if axes is not None or (channels is not None and roles == "fixed"):
        log.warning("--axes and --channels describe the image of --sample, so without it they have no effect.")
    if channels and roles != "fixed" and len(channels) not in CHANNEL_COUNTS[roles]:
        counts = " or ".join(map(str, CHANNEL_COUNTS[roles]))
        raise InputError(f"--channels lists {len(channels)} channels, but a package of this model takes {counts}.")
    count = len(channels) if channels else None
    if output is QUPATH:
        count = count or (COLOURS if roles == "nuclei" else None)
        diameter = options.length("diameter")
        if diameter and diameter.in_microns and options.pixel_size is None:
            options = Options()  # QuPath itself brings objects of that size to the model's
    return own_sample(bundle, options, count)


def _advise(export_config: ExportConfig, sample: Sample) -> None:
    spec = export_config.spec
    if spec.card and spec.card.name:
        listed = zoo_name(spec.card.name, spec.ndim)
        if listed != spec.card.name:
            log.warning(
                "The zoo allows only 5 to 64 plain letters in a name, so it will list %r. The README keeps yours.",
                listed,
            )
    for person in (*spec.card.authors, *spec.card.maintainers) if spec.card else ():
        if person.name and (listed := listed_person(person.name)) != person.name:
            log.warning("The zoo allows no slash in a name, so it will list %r. The README keeps yours.", listed)
    if unnamed := [ancestor.name for ancestor in spec.ancestors if ancestor.name and ancestor.card is None]:
        log.warning("The package names the models that it was fine-tuned from: %s.", ", ".join(unnamed))
    if spec.input.roles == "nuclei" and spec.ndim == 2 and export_config.channels == 1:
        log.info("This package takes one grey channel. For one that takes colour, add --channels 0,1,2.")
    if export_config.output is LABELS:
        log.warning(
            "This package is not for ilastik, which would load it and merge touching objects. "
            "For one zip that works everywhere, add --output all."
        )
    log.warning(
        "The package shows part of %s, as its test input and cover. Choose another with --sample.", sample.origin
    )
