"""A package's README and cover."""

import html
import math
import re
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.models.card import Card
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.writers import pictures
from embedseg_zoo.zoo.description import CLUSTERING, OUTPUTS, PAPER, TILED, least_size, zoo_name


def _literal(value: Any) -> Any:
    """Markdown that renders as exactly this text."""
    if not isinstance(value, str):
        return value
    text = re.sub(
        r"[\\`*\[\]{}]|(?<![^\W_])_|_(?![^\W_])|#+(?= *$)", lambda m: "".join("\\" + c for c in m[0]), value, flags=re.M
    )
    text = re.sub(
        r"[|~$]|^ *=|^[ \t]",
        lambda m: "".join(f"&#{ord(c)};" for c in m[0]),
        html.escape(text, quote=False),
        flags=re.M,
    )
    return re.sub(r"^(\d+(?=[.)](?:\s|$))|(?=[#+-]))(.)", r"\1\\\2", text, flags=re.M)


def readme(spec: Spec, output: str, weights: str) -> bytes:
    card = spec.card or Card()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["text"] = _literal
    environment.filters["by"] = lambda values: " × ".join(f"{value:.4g}" for value in values)
    multiple = math.lcm(*spec.network.multiple)
    text = environment.get_template("readme.md.jinja").render(
        spec=spec,
        card=card,
        name=" ".join((card.name or zoo_name(card, spec.ndim)).split()),
        output=output,
        meaning=OUTPUTS[output],
        weights=weights,
        tiled=output in TILED,
        least=least_size(spec, output),
        # Blocks that are larger than the default, and still on the network's stride.
        blockwise=10 + multiple * ({2: 480, 3: 48}[spec.ndim] // multiple),
        diameter=[2 * radius for radius in spec.radius],
        citations=[*card.citations, PAPER],
        module=CLUSTERING.removesuffix(".py"),
    )
    return text.encode(errors="replace")


def cover(image: NDArray[np.float32], labels: NDArray[Any]) -> bytes:
    """A square of the input beside the same square with its objects: 2:1, and under 500 KB whatever it shows."""
    at = pictures.fullest_slice(labels)
    side = min(labels.shape[-2:])
    square = tuple(slice((n - side) // 2, (n + side) // 2) for n in labels.shape[-2:])
    base = pictures.plain(image[(slice(None), *at, *square)])
    return pictures.png([base, pictures.painted(base, labels[(*at, *square)])], 280)
