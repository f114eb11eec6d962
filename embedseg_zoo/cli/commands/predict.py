"""`embedseg-zoo predict`."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

from embedseg_zoo.cli import options
from embedseg_zoo.cli.startup import quick_imports
from embedseg_zoo.errors import InputError

SUMMARY = "segment images"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("inputs", type=Path, metavar="INPUT", nargs="+", help="an image, or a folder of them")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        required=True,
        help="labels go to DIR/<stem>.tif or, for a file with several images, to DIR/<stem>_s<index>.tif",
    )
    parser.add_argument(
        "--tta", action="store_true", help="average over flips and turns: better, and 8 or 16 times slower"
    )
    parser.add_argument(
        "--tile", type=options.count, metavar="N", help="the tiles' edge in pixels; smaller needs less memory"
    )
    options.add_image_options(parser)
    parser.add_argument(
        "--series",
        type=options.list_of(int, "0,2"),
        metavar="0,2",
        help="which of a file's images to segment, as `inspect IMAGE` numbers them; default: all",
    )
    parser.add_argument(
        "--stack",
        type=str.lower,
        choices=["z", "t"],
        help="read each folder's files as the slices (z) or the frames (t) of one image",
    )
    parser.add_argument(
        "--scale",
        type=options.scale,
        metavar="F|auto",
        help="0.5 for objects twice the model's size; auto finds it; default: auto for nuclei, 1 for other models",
    )
    parser.add_argument("--stitch", action="store_true", help="join a 2D model's slices into 3D objects")
    kinds = {kind: kind for kind in ("rois", "geojson", "csv", "overlay")}
    parser.add_argument(
        "--also",
        type=options.list_of(kinds.__getitem__, ",".join(kinds)),
        default=(),
        metavar=",".join(kinds),
        help="more files to write",
    )
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=options.count, metavar="N", help="share tiles among N local Dask workers")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="share tiles on a running Dask cluster")
    options.add_device_option(parser)


def run(arguments: Namespace) -> None:
    with quick_imports():
        from embedseg_zoo.inference.engine import Engine
        from embedseg_zoo.inference.files import predict_files
        from embedseg_zoo.inference.jobs import FileRequest
        from embedseg_zoo.inference.prediction import Options, Predictor
        from embedseg_zoo.inference.segment import run_here
        from embedseg_zoo.inference.workers import run_on_dask
        from embedseg_zoo.models.sources import load_trained
        from embedseg_zoo.readers.inputs import find_inputs

    request = FileRequest(
        arguments.out,
        Options(arguments.tta, arguments.tile, arguments.scale, arguments.stitch),
        arguments.axes,
        arguments.channels,
        arguments.also,
        arguments.series,
    )
    shared = arguments.workers is not None or arguments.scheduler is not None
    trained = load_trained(arguments.model)
    request.options.check_for(trained.spec)
    engine = Engine.of(trained, "cpu" if arguments.scheduler else arguments.device)
    inputs, faults = find_inputs(arguments.inputs, arguments.stack)
    with (
        run_on_dask(trained, arguments.device, arguments.workers, arguments.scheduler)
        if shared
        else nullcontext(run_here(engine)) as runner
    ):
        predictor = Predictor(trained.spec, engine, runner)
        for path, objects in predict_files(trained, predictor, inputs, request, faults):
            print(f"{path}\t{objects} objects", flush=True)
    if faults:
        raise InputError("\n  ".join([f"{len(faults)} input(s) failed:", *faults]))
