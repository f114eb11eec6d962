import itertools
import json
import re

import pytest
import yaml
from markdown_it import MarkdownIt

from embedseg_zoo import Model, export
from embedseg_zoo.models.card import Card, Citation
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.zoo.description import documentation
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.outputs import ALL, LABELS, OUTPUTS
from support import ROOT, members, rdf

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
        documentation.readme(ExportConfig(model._bundle.spec.model_copy(update={"card": card}), LABELS)).decode()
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
    assert Model.load(tmp_path / "a.zip")._bundle.spec.card == Card(**card)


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


def readme_of(output=ALL, tile=None, **changes):
    spec = load_bundle("nuclei-2d").spec.model_copy(update=changes)
    return documentation.readme(ExportConfig(spec, output, tile=tile)).decode()


@pytest.mark.parametrize("output", OUTPUTS.values(), ids=OUTPUTS)
@pytest.mark.parametrize("changes", [{}, {"card": None, "validation": None, "steps": 0}])
def test_the_readme_has_the_templates_sections_and_none_is_empty(output, changes):
    _, *parts = re.split(r"^#+ (.*)$", readme_of(output, **changes), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    wanted = {"Intended Use", "Out-of-Scope Use", "Bias, Risks, and Limitations", "Training Details", "Evaluation"}
    assert wanted < set(sections)
    assert all(text.strip() for text in sections.values())


@pytest.mark.parametrize(
    ("held_out", "strips", "claim"),
    [(False, None, 0), (False, False, 0), (True, False, 1), (True, True, 2), (True, None, 3)],
)
def test_the_readme_says_what_the_validation_images_were(held_out, strips, claim):
    claims = ["These are training images", "were not trained on", "These are strips", "does not record whether"]
    validation = load_bundle("nuclei-2d").spec.validation.model_copy(update={"held_out": held_out, "strips": strips})
    text = readme_of(validation=validation)
    assert [words for words in claims if words in text] == [claims[claim]]


@pytest.mark.parametrize("name", ["nuclei", "cells", "nuclei-volume"])
def test_a_general_model_gives_the_scores_of_its_card(name):
    text = documentation.readme(ExportConfig(load_bundle(name).spec, ALL)).decode()
    evaluation = text.partition("## Evaluation")[2].partition("## How")[0]
    assert "AP50 with no flags" in evaluation
    assert "The scores above are its authors' own" in evaluation


def test_dois_and_addresses_become_links():
    cited = [
        Citation(text="a", doi="10.1002/(SICI)1<2>_3"),
        Citation(text="b", doi="https://doi.org/10.1000/b"),
        Citation(text="c", url="https://example.org/?a=1&copy=2"),
        Citation(text="d", url="javascript:alert(1)"),
    ]
    tokens = MarkdownIt("commonmark").parse(readme_of(card=Card(citations=cited)).partition("## Citation")[2])
    assert [child.attrs["href"] for token in tokens for child in token.children or [] if child.type == "link_open"] == [
        "https://doi.org/10.1002/%28SICI%291%3C2%3E_3",
        "https://doi.org/10.1000/b",
        "https://example.org/?a=1&copy=2",
        "https://doi.org/10.48550/arXiv.2101.10033",
    ]


def test_the_readme_states_the_least_size_of_a_package_with_tiles():
    assert "refuses an image smaller than 256 × 256" in readme_of(tile=256)
    assert "refuses an image smaller" not in readme_of()


def test_a_slash_in_a_name_is_listed_as_a_hyphen(tmp_path, run2d, cli):
    (tmp_path / "card.yaml").write_text(
        r"{authors: [Lee/Kim lab], maintainers: [{name: 'A\B', github_user: a}],"
        "citations: [{text: Data, doi: 'doi: 10.1000/b'}], git_repo: 'https://example.org/code', links: [a/data]}"
    )
    assert "no slash" in cli("export", run2d, "--out", tmp_path / "a.zip", "--card", tmp_path / "card.yaml").err
    found = rdf(tmp_path / "a.zip")
    assert (found["authors"][0]["name"], found["maintainers"][0]["name"]) == ("Lee-Kim lab", "A-B")
    assert (found["git_repo"], found["links"]) == ("https://example.org/code", ["a/data", "deepimagej/deepimagej"])
    assert found["cite"][0]["doi"] == "10.1000/b"
    assert b"Lee/Kim lab" in members(tmp_path / "a.zip")["README.md"]
