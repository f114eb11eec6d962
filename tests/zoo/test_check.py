import io
import socket
import zipfile

import numpy as np
import pytest

from embedseg_zoo import Model, export
from embedseg_zoo.storage.tensors import pack, unpack
from embedseg_zoo.zoo.package import read_package
from embedseg_zoo.zoo.verify.consumers import biapy
from support import members, write_zip


def verdicts(text):
    return {line.split()[0]: line.split()[1:3] for line in text.splitlines()[1:] if line[0] != " "}


@pytest.mark.parametrize(
    ("output", "weights", "takers"),
    [
        ("all", "torchscript", "runner deepImageJ ilastik"),
        ("labels", "torchscript", "runner deepImageJ"),
        ("mask", "torchscript", "runner deepImageJ ilastik"),
        ("fields", "torchscript", "runner BiaPy"),
        ("custom-op", "torchscript", "runner BiaPy"),
        ("all", "onnx", "runner deepImageJ"),
    ],
)
def test_check_says_who_takes_what(output, weights, takers, package, cli):
    text = cli("check", package(output, weights)).out
    assert verdicts(text) == {
        name: ["yes" if name in takers else "no", "ran" if name == "runner" else "by"]
        for name in ["runner", "deepImageJ", "ilastik", "QuPath", "website", "BiaPy"]
    }
    words = " ".join(text.split())
    assert "authors, license" in words and "--card" in words
    assert ("--output all --weights torchscript" in words) == ("ilastik" not in takers)
    assert "--output qupath" in words
    assert ("--tile N" in words) == ("deepImageJ" in takers)
    assert ("core 0.8.0" in words) == ("BiaPy" not in takers)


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


def test_the_websites_name_for_the_description_is_read(package, tmp_path, cli):
    files = members(package("all"))
    both = write_zip(tmp_path / "both.zip", files | {"bioimageio.yaml": files["rdf.yaml"]})
    assert read_package(both).files == files
    two = write_zip(tmp_path / "two.zip", files | {"bioimageio.yaml": files["rdf.yaml"] + b"id: other"})
    assert "second description" in cli("check", two, code=2).err

    files["bioimageio.yaml"] = files.pop("rdf.yaml")
    text = cli("check", write_zip(tmp_path / "download.zip", files)).out
    assert (verdicts(text)["runner"], verdicts(text)["ilastik"][0]) == (["yes", "ran"], "yes")
    assert verdicts(text)["deepImageJ"][0] == "no" and "rename bioimageio.yaml" in " ".join(text.split())


def test_biapy_is_advised_only_an_export_that_it_takes(package, tmp_path):
    assert "--output fields" in biapy(read_package(package("all"))).remedy
    fields = read_package(export("nuclei", tmp_path / "a.zip", output="fields", channels=[0, 1, 2], diameter=30))
    assert fields.channel_names == ["red", "green", "blue"]
    assert fields.spec.input.scale == pytest.approx([2 * fields.spec.radius[-1] / 30] * 2, rel=0.1)
    assert biapy(fields).works
    del fields.rdf["weights"]["pytorch_state_dict"]  # as earlier releases wrote it
    assert (biapy(fields).works, biapy(fields).remedy) == (False, "")
