from dataclasses import replace

import onnx
import pytest

from embedseg_zoo import Model, export
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.models.spec import Parent
from embedseg_zoo.zoo.blueprint import Blueprint
from embedseg_zoo.zoo.outputs import ALL, FIELDS
from embedseg_zoo.zoo.tensors import describe_input, describe_output, input_channel_names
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
    spec = load_trained("nuclei-3d").spec
    for axes in (describe_input(Blueprint(spec, ALL))["axes"], describe_output(Blueprint(spec, ALL))["axes"]):
        assert [axis["description"].split()[:2] for axis in axes[2:]] == [
            [n, "micrometer"] for n in ("1.75", "0.8", "0.8")
        ]
        assert not any("scale" in axis for axis in axes)  # deepImageJ would multiply by it
    axes = describe_output(Blueprint(spec, FIELDS))["axes"][2:]
    assert [(axis["scale"], axis["unit"]) for axis in axes] == [(pytest.approx(n), "micrometer") for n in spec.spacing]
    assert int(43 * 0.8 / 0.8) == 42  # the runner's formula
    assert all(int(n * axis["scale"] / axis["scale"]) == n for axis in axes for n in range(1, 5000))


def test_channel_names_become_distinct_identifiers(model):
    given = ("DAPI", "Alexa 488", "DAPI", "561 nm", "核", "class")
    spec = model._trained.spec.model_copy(update={"channels": len(given), "channel_names": given})
    expected = ["DAPI", "Alexa_488", "channel2_DAPI", "channel3_561_nm", "channel4", "channel5_class"]
    assert input_channel_names(Blueprint(spec, ALL)) == expected


def test_version_training_data_and_parent_are_described(model, tmp_path):
    parent = load_trained("nuclei-2d").spec.card
    spec = model._trained.spec.model_copy(update={"ancestors": (Parent(name=parent.name, card=parent),)})
    (tmp_path / "card.yaml").write_text("version: 1.10\ntraining_data: Eight generated images.")
    path = export(Model(replace(model._trained, spec=spec)), tmp_path / "a.zip", card=tmp_path / "card.yaml")
    found = rdf(path)
    assert (found["version"], found["parent"]) == ("1.10", {"id": "embedseg-nuclei-2d"})
    assert found["training_data"]["description"] == "Eight generated images."
    assert parent.citations[0].doi in [citation["doi"] for citation in found["cite"]]
    readme = members(path)["README.md"].decode()
    assert "fine-tuned from EmbedSeg nuclei-2d, by The embedseg-zoo contributors (CC-BY-4.0)." in readme
    assert "BBBC038" in readme
