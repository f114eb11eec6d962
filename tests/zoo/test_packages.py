import inspect
import io
import itertools
import json
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import onnx
import pytest
import tifffile
import torch
import yaml
from markdown_it import MarkdownIt
from PIL import Image
from scipy.ndimage import binary_dilation
from skimage.measure import label
from skimage.segmentation import clear_border

from embedseg_postprocessing import seed_clustering
from embedseg_zoo import Config, InputError, Model, export, train
from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.models.card import Card
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.storage.tensors import pack, unpack
from embedseg_zoo.zoo import documentation, serialise
from embedseg_zoo.zoo.graph import Gaps
from embedseg_zoo.zoo.runner import run_package
from support import ROOT, agreement, assert_same_objects, members, write_zip

IMAGES = {2: cells((501, 347), 21)[0], 3: cells((45, 67, 59), 21, 6)[0]}
KINDS = [(output, "torchscript") for output in ("labels", "mask", "fields", "custom-op")] + [
    ("labels", "onnx"),
    ("mask", "onnx"),
]


def rdf(path):
    return yaml.safe_load(members(path)["rdf.yaml"])


def scripted(path):
    return torch.jit.load(io.BytesIO(members(path)["torchscript.pt"]))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("output", "weights"), KINDS)
def test_the_runner_gives_our_objects(output, weights, ndim, package, model, model3d, tmp_path, cli):
    path, image = package(output, weights, ndim), IMAGES[ndim]
    expected = {2: model, 3: model3d}[ndim].predict(image)
    loaded = Model.load(path)
    np.testing.assert_array_equal(loaded.predict(image), expected)
    (result,) = run_package(path, [image[None]])
    assert result.dtype == np.float32
    if output in ("fields", "mask"):
        # The runner mirrors the image by the halo first, which changes the objects at its edge.
        halo = [axis["halo"] for axis in rdf(path)["outputs"][0]["axes"][2:]]
        mirrored = np.pad(image, [(h, h) for h in halo], "symmetric")
        inside = (..., *(slice(h, -h) for h in halo))
        if output == "fields":
            fields = loaded._engine.fields(normalise(mirrored[None]))
            np.testing.assert_allclose(result, fields[inside], atol=1e-3)
            np.save(tmp_path / "fields.npy", result[None])
            cli("cluster", tmp_path / "fields.npy", "--model", path, "--out", tmp_path / "a.tif")
            found = tifffile.imread(tmp_path / "a.tif")
            assert_same_objects(found, seed_clustering.cluster(result, **loaded._trained.spec.thresholds.model_dump()))
        else:
            ids = torch.from_numpy(loaded.predict(mirrored)).float()
            assert np.mean(Gaps(ndim)(ids[None, None])[0].numpy()[inside] != result) < 1e-4
            found = label(result[0])
        away = clear_border(expected, 3)
        assert away.max() > 0
        for each in np.unique(away)[1:]:
            ours, theirs = expected == each, found == np.bincount(found[expected == each]).argmax()
            assert (ours & theirs).sum() / (ours | theirs).sum() > 0.8
    else:
        assert agreement(expected, result[0], 0.9) >= 0.98


def test_a_package_holds_no_path_of_this_computer(package):
    for kind in KINDS:
        files = members(package(*kind))
        inner = members(io.BytesIO(files["torchscript.pt"])) if "torchscript.pt" in files else {}
        assert not any(str(Path(serialise.__file__).parent).encode() in data for data in (files | inner).values())


def test_any_number_of_channels(tmp_path, data):
    for path in (data / "images").iterdir():
        image = tifffile.imread(path)
        stack = np.stack([image[::-1], *[image] * 16])
        tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "CYX"})
    model = train(data, tmp_path / "run", Config(crop=(48, 48), batch_size=4), steps=80)
    (result,) = run_package(export(model, tmp_path / "a.zip"), [stack])
    assert agreement(model.predict(stack), result[0], 0.9) == 1
    np.testing.assert_array_equal(model.predict(np.moveaxis(stack, 0, -1)), model.predict(stack))


def test_the_description_keeps_to_what_old_parsers_take(package):
    for output in ("labels", "mask", "fields"):
        found = rdf(package(output))
        assert (found["format_version"], found["documentation"], found["covers"]) == (
            "0.5.4",
            "README.md",
            ["cover.png"],
        )
        assert found["config"]["bioimageio"]["nickname"] and "deepimagej" not in found["config"]
        for given, made in zip(found["inputs"][0]["axes"][2:], found["outputs"][0]["axes"][2:], strict=True):
            assert (given["size"]["step"], made["size"]["offset"]) == (1, 0)
            assert ("halo" in made) == (output != "labels")
            assert given["size"]["min"] > 2 * made.get("halo", 0)
    assert list(rdf(package("labels", "onnx"))["weights"]) == ["onnx"]
    graph = onnx.load_from_string(members(package("labels", "onnx"))["weights.onnx"])
    assert graph.ir_version <= 8 and graph.opset_import[0].version <= 17


def test_attached_code_is_ours_and_stands_alone(package, tmp_path):
    for output in ("fields", "custom-op"):
        assert members(package(output))["seed_clustering.py"] == Path(inspect.getfile(seed_clustering)).read_bytes()
    with zipfile.ZipFile(package("fields")) as archive:
        archive.extractall(tmp_path)
    code = (
        "import sys, numpy, seed_clustering; assert 'torch' not in sys.modules; import architecture;"
        "assert not any(name.startswith('embedseg') for name in sys.modules);"
        "print(seed_clustering.cluster(numpy.load('test_output.npy')[0]).max())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) > 3


def like_ilastik(path, image, tile):
    """Tiles with a stride of tile - 2 × halo, each stretched by its own percentiles."""
    description, graph = rdf(path), scripted(path)
    halo = np.array([axis["halo"] for axis in description["outputs"][0]["axes"][2:]])
    size = np.maximum(tile, [axis["size"]["min"] for axis in description["inputs"][0]["axes"][2:]])
    stride = size - 2 * halo
    padded = np.pad(image, [(h, h + s) for h, s in zip(halo, stride, strict=True)], "symmetric")
    mask = np.zeros(image.shape + stride)
    for start in itertools.product(*map(range, 0 * halo, image.shape, stride)):
        part = padded[tuple(map(slice, start, start + size))]
        low, high = np.percentile(part, [1, 99.8])
        with torch.no_grad():
            result = graph(torch.tensor((part - low) / (high - low + 1e-12), dtype=torch.float32)[None, None])
        mask[tuple(map(slice, start, start + stride))] = result[(0, 0, *map(slice, halo, halo + stride))]
    return label(mask[tuple(map(slice, image.shape))])


@pytest.mark.parametrize(("ndim", "tile"), [(2, 512), (3, 64)])
def test_ilastiks_tiles_give_the_objects_and_none_in_empty_ones(ndim, tile, package, model, model3d):
    random = np.random.default_rng(0)
    full, truth = cells((600, 600), 4) if ndim == 2 else cells((48, 80, 80), 4, 6)
    # Whole cells only: one that the image's edge cuts is changed by the mirroring there, whatever the tiles.
    cut = (truth > 0) & (clear_border(truth) == 0)
    full = np.where(binary_dilation(cut, iterations=2) & (cut | (truth == 0)), random.poisson(15, full.shape), full)
    image = np.concatenate([full, random.poisson(15, (*full.shape[:-1], 2 * tile))], -1)
    found = like_ilastik(package("mask", ndim=ndim), image, tile)
    assert not found[..., full.shape[-1] + 8 :].any()
    assert agreement({2: model, 3: model3d}[ndim].predict(image), found) >= 0.93


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("output", ["labels", "mask"])
def test_deepimagejs_percentile_gives_the_test_output_and_the_objects(output, ndim, package, model, model3d):
    files, graph = members(package(output, ndim=ndim)), scripted(package(output, ndim=ndim))

    @torch.no_grad()
    def like_deepimagej(batch):
        low, high = np.sort(batch.ravel())[[int(batch.size * 0.01), int(batch.size * 0.998)]]
        return graph(torch.from_numpy((batch - low) / (high - low + np.float32(1e-12)))).numpy()

    given, expected = (np.load(io.BytesIO(files[f"test_{name}.npy"])) for name in ("input", "output"))
    np.testing.assert_array_equal(like_deepimagej(given), expected)
    found = like_deepimagej(IMAGES[ndim][None, None].astype("f4"))[0, 0]
    ours = {2: model, 3: model3d}[ndim].predict(IMAGES[ndim])
    assert agreement(ours, found if output == "labels" else label(found)) >= (0.98 if output == "labels" else 0.9)


def test_blockwise_runs_give_the_objects(package, model):
    (mask,) = run_package(package("mask"), [IMAGES[2][None]], blockwise=106)
    assert agreement(model.predict(IMAGES[2]), label(mask[0])) >= 0.93


def test_nothing_is_written_if_the_zoos_test_fails(tmp_path, run2d, monkeypatch):
    (tmp_path / "a.zip").write_bytes(b"earlier")
    real = serialise.torchscript
    monkeypatch.setattr(serialise, "torchscript", lambda graph: real(torch.nn.Sequential(graph, torch.nn.Tanh())))
    with pytest.raises(InputError, match="fails the zoo's test"):
        export(run2d, tmp_path / "a.zip")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.zip", b"earlier")]


def test_the_sample_is_announced_and_replaces_the_training_image(tmp_path, run2d, package, image, cli):
    assert "cells_0" in cli("export", run2d, "--out", tmp_path / "a.zip").err
    np.save(tmp_path / "public.npy", image)
    assert (
        "public.npy"
        in cli("export", tmp_path / "a.zip", "--out", tmp_path / "b.zip", "--sample", tmp_path / "public.npy").err
    )
    files = members(tmp_path / "b.zip")
    assert (
        np.load(io.BytesIO(files["test_input.npy"])).shape[2:]
        == Model.load(tmp_path / "b.zip")._trained.sample.shape[1:]
        == image.shape
    )
    assert not any(b"cells_0" in data or b"public" in data for data in files.values())
    cover = Image.open(io.BytesIO(files["cover.png"]))
    assert cover.width / cover.height == pytest.approx(2, abs=0.05)
    np.save(tmp_path / "blank.npy", np.zeros((50, 50)))
    assert (
        "finds no object"
        in cli("export", run2d, "--out", tmp_path / "c.zip", "--sample", tmp_path / "blank.npy", code=2).err
    )


ODD = [
    '<script>alert("x")</script> &amp; **bold** _it_ [a](javascript:b) ![c](d) `e` {{7*7}} \\n | ~~f~~',
    "# 核 Ядра: 'نواة' 🔬 #",
    "- item\n1. item\n---\n===\n> quote\n    code\n```",
    "no", "1.10", "1e3", "null", "2020-01-01",
]  # fmt: skip


@pytest.mark.parametrize("text", ODD)
def test_card_text_renders_as_itself(text, model):
    card = Card(description=text, limits=text, intended_use=text, training_data=text)
    tokens = MarkdownIt("gfm-like", {"linkify": False}).parse(
        documentation.readme(model._trained.spec.model_copy(update={"card": card}), "labels", "onnx").decode()
    )
    paragraphs = [
        "".join(
            "\n" if child.type == "softbreak" else child.content if child.type == "text" else "<markup>"
            for child in token.children
        )
        for before, token in itertools.pairwise(tokens)
        if before.type == "paragraph_open"
    ]
    assert sum(paragraph in (text, f"Training data: {text}") for paragraph in paragraphs) == 4


def test_card_text_arrives_unchanged(tmp_path, run2d):
    from bioimageio.spec import load_description

    card = {
        "name": ODD[1],
        "description": ODD[0] + ODD[2],
        "tags": ODD[3:],
        "authors": [{"name": "李 <b>", "affiliation": ODD[1]}],
    }
    (tmp_path / "card.yaml").write_text(json.dumps(card, ensure_ascii=False), encoding="utf-16")
    found = load_description(export(run2d, tmp_path / "a.zip", card=tmp_path / "card.yaml"), perform_io_checks=False)
    assert (found.description, found.tags[:5]) == (card["description"], card["tags"])
    assert (found.authors[0].name, found.authors[0].affiliation) == ("李 <b>", ODD[1])
    assert rdf(tmp_path / "a.zip")["config"]["embedseg_zoo"]["name"] == card["name"]
    assert Model.load(tmp_path / "a.zip")._trained.spec.card == Card(**card)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("autors: x", "Did you mean 'authors'"),
        ("license: mine", "license"),
        ("citations: [{text: a}]", "doi or a url"),
        ("maintainers: [x]", "github_user"),
    ],
)
def test_a_bad_card_is_explained(text, words, tmp_path, run2d, cli):
    (tmp_path / "card.yaml").write_text(text)
    message = cli("export", run2d, "--out", tmp_path / "a.zip", "--card", tmp_path / "card.yaml", code=2).err
    assert "card.yaml" in message and words in message
    assert len(message) < 600


def test_the_template_is_a_card_with_every_key():
    path = ROOT / "model_cards/template.yaml"
    assert Card.load(path) == Card()
    assert set(yaml.safe_load(path.read_text())) == set(Card.model_fields)


def verdicts(text):
    return {line.split()[0]: line.split()[1:3] for line in text.splitlines()[1:] if line[0] != " "}


@pytest.mark.parametrize(
    ("kind", "answers"),
    list(
        zip(
            KINDS,
            ["yes yes no no", "yes yes yes no", "yes no no no", "yes no no no", "yes yes no no", "yes yes no no"],
            strict=True,
        )
    ),
)
def test_check_says_who_takes_what(kind, answers, package, cli):
    text = cli("check", package(*kind)).out
    assert verdicts(text) == {
        name: [answer, "ran" if name == "runner" else "by"]
        for name, answer in zip(["runner", "deepImageJ", "ilastik", "website"], answers.split(), strict=True)
    }
    assert "authors, license" in text and "--card" in text
    assert ("--output mask" in text) == (kind != ("mask", "torchscript"))


def test_check_and_export_work_offline(carded, cli, tmp_path, monkeypatch):
    tried = []

    def refuse(*arguments, **_):
        tried.append(arguments)
        raise OSError("offline")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    cli("export", carded, "--out", tmp_path / "again.zip")
    assert verdicts(cli("check", tmp_path / "again.zip").out)["website"][0] == "yes"
    assert tried == []


def altered(path, out, **changes):
    """A copy with other files, and checksums to match."""
    from hashlib import sha256

    files = members(path)
    for name, data in changes.items():
        files["rdf.yaml"] = files["rdf.yaml"].replace(
            sha256(files[name]).hexdigest().encode(), sha256(data).hexdigest().encode()
        )
        files[name] = data
    return write_zip(out, files)


def test_check_fails_a_broken_package(package, tmp_path, cli):
    files, wrong = members(package()), io.BytesIO()
    np.save(wrong, np.load(io.BytesIO(files["test_output.npy"]))[..., ::-1])
    broken = {
        "checksum": write_zip(tmp_path / "a.zip", files | {"torchscript.pt": b"x"}),
        "cover.png is missing": write_zip(tmp_path / "b.zip", {k: v for k, v in files.items() if k != "cover.png"}),
        "Output 'labels'": altered(package(), tmp_path / "c.zip", **{"test_output.npy": wrong.getvalue()}),
        "cannot be read": write_zip(tmp_path / "d.zip", files | {"rdf.yaml": b"[1"}),
    }
    for words, path in broken.items():
        assert words in cli("check", path, code=2).err


def test_no_code_from_a_package_is_run(package, tmp_path, cli, image, clean):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')".encode()
    path = altered(
        package("custom-op"),
        tmp_path / "a.zip",
        **{"architecture.py": code, "seed_clustering.py": code, "state_dict.pt": b"", "torchscript.pt": b""},
    )
    np.testing.assert_array_equal(Model.load(path).predict(image), clean)
    assert "not run" in cli("check", path).out
    cli("check", altered(package("fields"), tmp_path / "b.zip", **{"architecture.py": code}))
    assert not (tmp_path / "ran").exists()


def test_packages_that_are_not_ours_to_open_are_refused(package, tmp_path, cli):
    files = members(package())
    header, groups = unpack(files["model.safetensors"], "")
    refused = {
        "embedseg-zoo exported": {"rdf.yaml": b"type: model"},
        "Upgrade": files | {"model.safetensors": pack(header | {"format_version": 99}, **groups)},
        "cannot be read": files | {"model.safetensors": files["model.safetensors"][:9999]},
        "leaves its folder": files | {"../escape": b""},
        "'/absolute' leaves": files | {"/absolute": b""},
        "unpacked size": files | {"zeros": b""},
    }
    for words, content in refused.items():
        path = write_zip(tmp_path / "a.zip", content)
        if "zeros" in content:
            with zipfile.ZipFile(path, "a") as archive:
                archive.getinfo("zeros").file_size = 2**40
                archive.comment = b"rewrites the directory"
        for command in (["check", path], ["predict", path, "x.tif", "--out", tmp_path], ["publish", path, "--dry-run"]):
            message = cli(*command, code=2).err
            assert words in message and "a.zip" in message


def test_cluster_refuses_what_is_not_fields(tmp_path, run2d, cli):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(5, 20, 20)))
    assert (
        "not the fields"
        in cli("cluster", tmp_path / "a.npy", "--model", run2d, "--out", tmp_path / "a.tif", code=2).err
    )
