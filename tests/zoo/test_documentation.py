import itertools
import json

import pytest
import yaml
from markdown_it import MarkdownIt

from embedseg_zoo import Model, export
from embedseg_zoo.models.card import Card
from embedseg_zoo.zoo import documentation
from embedseg_zoo.zoo.blueprint import Blueprint
from embedseg_zoo.zoo.outputs import LABELS
from support import ROOT, rdf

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
        documentation.readme(Blueprint(model._trained.spec.model_copy(update={"card": card}), LABELS)).decode()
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
