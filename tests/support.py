"""What several test files share."""

import http.server
import io
import sys
import threading
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
import yaml

from embedseg_zoo import evaluate

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "embedseg_zoo"]
PACKAGE_KINDS = [
    *((output, "torchscript") for output in ("all", "labels", "mask", "fields", "custom-op")),
    *((output, "onnx") for output in ("all", "labels")),
]
TINY = (
    "crop: [32, 32]\nbatch_size: 2\nnetwork: {widths: [8, 16], strides: [[2, 2], [2, 2]], dilations: [[], [1]],\n"
    "  dropout: [0, 0.1], decoder_blocks: [1], factorise: false, skips: true, branched: false}\n"
)


def agreement(a, b, iou=0.5):
    assert np.max(a) > 0
    return evaluate(a, b, thresholds=[iou])["ap"][0]


def assert_same_objects(a, b):
    """Equal but for the numbering."""
    a, b = np.asarray(a, np.int64), np.asarray(b, np.int64)
    np.testing.assert_array_equal(a > 0, b > 0)
    assert len(np.unique(a << 32 | b)) == len(np.unique(a)) == len(np.unique(b))


def random_fields(seed):
    """Fields of any small shape, with sigmas from tiny to huge and, for some seeds, ties."""
    random = np.random.default_rng(seed)
    ndim = 2 + seed % 2
    shape = random.integers(1, [40, 12][ndim - 2], ndim)
    offset = random.normal(0, random.choice([0, 1, 5, 100]), (ndim, *shape))
    sigma = np.exp(random.normal(random.uniform(-1, 2), random.choice([0, 0.5, 2]), (ndim, *shape)))
    seediness = random.random((1, *shape)).round(random.choice([1, 7]))
    return np.concatenate([offset, sigma, seediness]).astype(np.float32)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rdf(path):
    return yaml.safe_load(members(path)["rdf.yaml"])


def scripted(path):
    return torch.jit.load(io.BytesIO(members(path)["torchscript.pt"]))


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


@contextmanager
def serving(answer):
    """A server on loopback. `answer(request, body)` returns a status and bytes, or None to hang up."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def respond(self):
            result = answer(self, self.rfile.read(int(self.headers.get("content-length", 0))))
            if result is not None:
                self.send_response(result[0])
                self.send_header("content-length", str(len(result[1])))
                self.end_headers()
                self.wfile.write(result[1])

        do_GET = do_POST = do_PUT = respond

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def same_model(a, b):
    """Whether two run folders hold the same model, bit for bit."""
    return (a / "model.safetensors").read_bytes() == (b / "model.safetensors").read_bytes()
