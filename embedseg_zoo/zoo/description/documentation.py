"""A package's README and cover."""

import html
import math
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.models.card import Card
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.writers import pictures
from embedseg_zoo.zoo import names
from embedseg_zoo.zoo.description import statements
from embedseg_zoo.zoo.description.rdf_file import citations, zoo_name
from embedseg_zoo.zoo.description.tensors import input_channel_names
from embedseg_zoo.zoo.export_config import RUNNER_GROWTH, ExportConfig
from embedseg_zoo.zoo.graph.qupath import NUCLEI_MODEL

# By dimensions: about how much larger than the least size a block of the runner should be, to be quick.
BLOCK_GROWTH = {2: 480, 3: 48}
# Two squares of this side stay under the zoo's 500 KB, even if they show noise.
COVER_HEIGHT = 280

# Brackets and the like, an underscore that is not inside a word, and the hashes that would close a heading.
_INLINE_MARKUP = re.compile(r"[\\`*\[\]{}]|(?<![^\W_])_|_(?![^\W_])|#+(?= *$)", re.MULTILINE)
# What not every renderer lets a backslash escape: tables, strikethrough, formulas, underlines and indents.
_NEEDS_ENTITY = re.compile(r"[|~$]|^ *=|^[ \t]", re.MULTILINE)
# The start of a list item or a heading.
_LINE_MARKUP = re.compile(r"^(\d+(?=[.)](?:\s|$))|(?=[#+-]))(.)", re.MULTILINE)


def readme(export_config: ExportConfig) -> bytes:
    spec = export_config.spec
    card = spec.card or Card()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["text"] = _as_literal_markdown
    environment.filters["by"] = _as_size
    environment.filters["line"] = lambda text: _as_literal_markdown(" ".join(text.split()))
    environment.filters["link"] = _as_link
    stride = math.lcm(*spec.network.multiple)
    text = environment.get_template("readme.md.jinja").render(
        export_config=export_config,
        spec=spec,
        card=card,
        output=export_config.output,
        name=" ".join((export_config.name or zoo_name("", spec.ndim)).split()),
        channel_names=input_channel_names(export_config),
        blockwise=RUNNER_GROWTH + BLOCK_GROWTH[spec.ndim] // stride * stride,
        diameter=export_config.diameter,
        nuclei_card=None if export_config.nuclear_channel is None else load_shipped(NUCLEI_MODEL).spec.card,
        takes_colour=export_config.channel_names == ("red", "green", "blue") and spec.input.roles != "fixed",
        citations=citations(spec),
        statements=statements,
        architecture=statements.architecture(spec),
        module=names.CLUSTERING.removesuffix(".py"),
    )
    return text.encode(errors="replace")


def cover(image: NDArray[np.float32], labels: NDArray[Any]) -> bytes:
    """A square of the image (C, *spatial) beside the same square with its objects."""
    plane = pictures.fullest_slice(labels)
    side = min(labels.shape[-2:])
    square = tuple(slice((n - side) // 2, (n + side) // 2) for n in labels.shape[-2:])
    plain = pictures.plain(image[:, *plane, *square])
    return pictures.png([plain, pictures.painted(plain, labels[*plane, *square])], COVER_HEIGHT)


def _as_size(lengths: Iterable[float]) -> str:
    return " × ".join(f"{length:.4g}" for length in lengths)


def _as_link(address: str) -> str:
    """A link that shows its address. What is no web address stays text."""
    text = _as_literal_markdown(address)
    if not address.lower().startswith(("http://", "https://")):
        return text
    target = quote(address, safe=":/?#@=&%+,;")
    return f"[{text}]({target.replace('&', '&amp;')})"


def _as_literal_markdown(text: str) -> str:
    """Markdown that renders as exactly this text."""
    text = _INLINE_MARKUP.sub(lambda match: "".join(f"\\{sign}" for sign in match[0]), text)
    text = html.escape(text, quote=False)
    text = _NEEDS_ENTITY.sub(lambda match: "".join(f"&#{ord(sign)};" for sign in match[0]), text)
    return _LINE_MARKUP.sub(r"\1\\\2", text)
