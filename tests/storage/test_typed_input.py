"""Configs and cards as people type and paste them."""

import pytest

from embedseg_zoo import Config, InputError
from embedseg_zoo.models.card import Card

CLEAN = "recipe: paper\ncentre: centroid\ncrop: [32, 64]\ntune:\n  - min_size\n"
TYPED = {
    "capitals": "recipe: Paper\ncentre: ' CENTROID'\ncrop: [32, 64]\ntune:\n  - Min_Size\n",
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "narrow and invisible spaces": CLEAN.replace(": ", ":\u202f\u200b"),
    "in a Markdown fence": f"```yaml\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", TYPED)
def test_a_config_means_the_same(name, tmp_path):
    (tmp_path / "a.yaml").write_text(TYPED[name], encoding="utf-8")
    assert Config.load(tmp_path / "a.yaml") == Config(
        recipe="paper", centre="centroid", crop=(32, 64), tune=["min_size"]
    )


def test_a_wrong_choice_is_quoted_as_it_was_typed(tmp_path):
    (tmp_path / "a.yaml").write_text("recipe: Slow")
    with pytest.raises(InputError, match=r"recipe is 'Slow'.*'fast' or 'paper'"):
        Config.load(tmp_path / "a.yaml")


def test_a_cards_text_keeps_its_case_but_its_licence_is_a_choice(tmp_path):
    (tmp_path / "a.yaml").write_text("name:\u00a0My\u00a0Model\nlicence: cc-by-4.0", encoding="utf-8")
    card = Card.load(tmp_path / "a.yaml")
    assert (card.name, card.license) == ("My Model", "CC-BY-4.0")
