import io
from dataclasses import replace

import numpy as np
import onnx
import pytest
import tifffile

from embedseg_zoo import Model, export
from embedseg_zoo.models.model_config import Parent
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.zoo.description.tensors import describe_input, describe_output, input_channel_names
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.outputs import ALL, FIELDS
from imagej import run_macro
from support import members, rdf


def test_the_description_keeps_to_what_old_parsers_take(package):
    for output in ("all", "labels", "mask", "fields"):
        found = rdf(package(output))
        assert (found["format_version"], found["documentation"], found["covers"]) == (
            "0.5.4",
            "README.md",
            ["cover.png"],
        )
        assert found["config"]["bioimageio"]["nickname"] and "deepimagej" not in found["config"]
        for given, made in zip(found["inputs"][0]["axes"][2:], found["outputs"][0]["axes"][2:], strict=True):
            assert (given["size"]["step"], made["size"]["offset"]) == (1, 0)
            assert ("halo" in made) == (output in ("mask", "fields"))
            assert given["size"]["min"] > 2 * made.get("halo", 0)
    assert list(rdf(package("labels", "onnx"))["weights"]) == ["onnx"]
    graph = onnx.load_from_string(members(package("labels", "onnx"))["weights.onnx"])
    assert graph.ir_version <= 8 and graph.opset_import[0].version <= 17


def test_each_output_says_what_it_is_for(package, run2d, tmp_path, cli):
    (output,) = rdf(package("all"))["outputs"]
    assert output["axes"][1]["channel_names"] == ["mask", "labels"]
    assert "if you tile, use channel 0" in output["description"]
    assert "not for ilastik" in cli("export", run2d, "--out", tmp_path / "a.zip").err
    assert "not for ilastik" in rdf(tmp_path / "a.zip")["description"]
    assert b"not for ilastik" in members(tmp_path / "a.zip")["README.md"]


def test_the_pixel_size_never_changes_the_outputs_size():
    spec = load_bundle("nuclei-3d").spec
    for axes in (describe_input(ExportConfig(spec, ALL))["axes"], describe_output(ExportConfig(spec, ALL))["axes"]):
        assert [axis["description"].split()[:2] for axis in axes[2:]] == [
            [n, "micrometer"] for n in ("1.75", "0.8", "0.8")
        ]
        assert not any("scale" in axis for axis in axes)  # deepImageJ would multiply by it
    axes = describe_output(ExportConfig(spec, FIELDS))["axes"][2:]
    assert [(axis["scale"], axis["unit"]) for axis in axes] == [(pytest.approx(n), "micrometer") for n in spec.spacing]
    assert int(43 * 0.8 / 0.8) == 42  # the runner's formula
    assert all(int(n * axis["scale"] / axis["scale"]) == n for axis in axes for n in range(1, 5000))


def test_channel_names_become_distinct_identifiers(model):
    given = ("DAPI", "Alexa 488", "DAPI", "561 nm", "核", "class")
    spec = model._bundle.spec.model_copy(update={"channels": len(given), "channel_names": given})
    expected = ["DAPI", "Alexa_488", "channel2_DAPI", "channel3_561_nm", "channel4", "channel5_class"]
    assert input_channel_names(ExportConfig(spec, ALL)) == expected


def test_version_training_data_and_parent_are_described(model, tmp_path):
    parent = load_bundle("nuclei-2d").spec.card
    spec = model._bundle.spec.model_copy(update={"ancestors": (Parent(name=parent.name, card=parent),)})
    (tmp_path / "card.yaml").write_text("version: 1.10\ntraining_data: Eight generated images.")
    path = export(Model(replace(model._bundle, spec=spec)), tmp_path / "a.zip", card=tmp_path / "card.yaml")
    found = rdf(path)
    assert (found["version"], found["parent"]) == ("1.10", {"id": "embedseg-nuclei-2d"})
    assert found["training_data"]["description"] == "Eight generated images."
    assert parent.citations[0].doi in [citation["doi"] for citation in found["cite"]]
    readme = members(path)["README.md"].decode()
    assert "fine-tuned from EmbedSeg nuclei-2d, by The embedseg-zoo contributors (CC-BY-4.0)." in readme
    assert "BBBC038" in readme


@pytest.mark.slow
def test_a_shipped_model_is_described_completely_enough_to_rank(tmp_path, cli):
    from bioimageio.spec import load_description

    path = export("nuclei-2d", tmp_path / "a.zip", output="all")
    assert load_description(path, perform_io_checks=False).validation_summary.metadata_completeness >= 0.6
    found, network = rdf(path), load_bundle("nuclei-2d").network
    assert found["links"] == ["deepimagej/deepimagej", "ilastik/ilastik"]
    assert found["config"]["bioimageio"]["model_parameter_count"] == sum(p.numel() for p in network.parameters())
    assert "git_repo" not in found

    assert "test image is generated" in cli("publish", path, "--dry-run").err
    assert Model.load(export(path, path))._bundle.spec.generated_sample


@pytest.mark.parametrize("ndim", [2, 3])
def test_imagej_reads_the_sample_tensors_as_the_test_tensors(ndim, package, tmp_path):
    """deepImageJ's check runs the sample, and compares every pixel with the test output."""
    path = package("all", ndim=ndim)
    files, macro, expected = members(path), "", []
    for (tensor,) in (rdf(path)["inputs"], rdf(path)["outputs"]):
        name = tensor["sample_tensor"]["source"]
        (tmp_path / name).write_bytes(files[name])
        test = np.load(io.BytesIO(files[tensor["test_tensor"]["source"]]))[0]
        volume = test.reshape(len(test), -1, *test.shape[-2:])
        np.testing.assert_array_equal(tifffile.imread(tmp_path / name), volume.swapaxes(0, 1).squeeze())
        macro += f'open(folder + "{name}"); getDimensions(x, y, c, z, t); print(c, z, y, x, bitDepth());'
        expected.append(" ".join(map(str, [*volume.shape, 32])))
    assert run_macro(macro, tmp_path) == expected
