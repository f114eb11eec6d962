"""A graph as the bytes of each weights format."""

import ast
import inspect
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.errors import optional
from embedseg_zoo.network import erfnet, fields, pipeline, pyramid, resizing
from embedseg_zoo.network.normalisation import corrections, levels
from embedseg_zoo.zoo.graph import assembly

# The newest that deepImageJ's ONNX Runtime reads.
OPSET = 17
# The oldest torch that the matrix in scripts/shipping/compatibility.py loads the weights with.
TORCH_VERSION = "2.0.0"


@contextmanager
def _quietly() -> Iterator[None]:
    """torch deprecates scripting, but deepImageJ and ilastik take nothing newer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def torchscript(module: nn.Module) -> bytes:
    buffer = io.BytesIO()
    with _quietly():
        torch.jit.save(torch.jit.script(module), buffer)
    # The debug records hold the paths of this computer's source files, and so perhaps its user's name.
    result = io.BytesIO()
    with zipfile.ZipFile(buffer) as saved, zipfile.ZipFile(result, "w") as stripped:
        for name in saved.namelist():
            if not name.endswith(".debug_pkl"):
                stripped.writestr(zipfile.ZipInfo(name), saved.read(name))
    return result.getvalue()


def state_dict(module: nn.Module) -> bytes:
    buffer = io.BytesIO()
    torch.save(module.state_dict(), buffer)
    return buffer.getvalue()


class _Scripted(nn.Module):
    """Lets a trace call a script function, whose loops then stay loops."""

    def __init__(self, labels: assembly.Labels) -> None:
        super().__init__()
        self.arguments = (
            labels.ndim,
            labels.foreground,
            labels.seed,
            labels.min_size,
            labels.min_relative_size,
            labels.speck_share,
        )

    def forward(self, fields: Tensor) -> Any:
        return torch.jit.script(assembly.cluster_batch)(fields, *self.arguments)


def _traceable(step: nn.Module) -> nn.Module:
    return _Scripted(step) if isinstance(step, assembly.Labels) else step


def onnx(module: nn.Module, example: Tensor, output: str) -> bytes:
    for package in ("onnx", "onnxruntime"):
        optional(package, "onnx", "--weights onnx")
    space_axes = "zyx"[2 - example.ndim :]
    free_axes = {0: "batch"} | dict(enumerate(space_axes, start=2))
    traceable = nn.Sequential(*map(_traceable, module.children())).eval()
    buffer = io.BytesIO()
    with _quietly():
        torch.onnx.export(
            traceable,
            (example,),
            buffer,  # type: ignore[arg-type]
            dynamo=False,  # only the older exporter keeps scripted loops
            opset_version=OPSET,
            input_names=["image"],
            output_names=[output],
            dynamic_axes={"image": free_axes, output: free_axes},
        )
    return buffer.getvalue()


def architecture() -> bytes:
    """The network's source files as one, which imports torch alone."""
    imports, bodies = set(), []
    for module in (erfnet, fields, levels, corrections, pyramid, resizing, pipeline):
        source = inspect.getsource(module)
        statements = [node for node in ast.parse(source).body if isinstance(node, ast.Import | ast.ImportFrom)]
        imports |= {line for line in map(ast.unparse, statements) if "embedseg_zoo" not in line}
        after_imports = source.splitlines()[statements[-1].end_lineno :]
        bodies.append("\n".join(after_imports).strip())
    header = '"""EmbedSeg as a torch module, written by embedseg-zoo (MIT licence). Start at `embedseg`."""\n\n'
    return (header + "\n\n\n".join(["\n".join(sorted(imports)), *bodies]) + "\n").encode()
