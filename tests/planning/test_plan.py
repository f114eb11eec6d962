"""A plan and the config that stores it say the same."""

import pytest

from embedseg_zoo import Config
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.planning.plan import Plan
from embedseg_zoo.planning.settings import resolve


@pytest.mark.parametrize(
    "asked", [Config(), Config(recipe="paper", seed=4), Config(steps=5, seed_weight=0, min_size=0, val_fraction=0)]
)
def test_a_plan_comes_back_from_its_config(asked):
    data = gather_stats(array_dataset([cells((40, 50), 0, 5)]))
    plan = resolve(asked, data)
    stored = plan.as_config(asked)
    may_stay_open = {"axes", "channels", "connected_components", "init", "minutes", "steps", "shares"}
    assert {key for key, value in stored if value is None} <= may_stay_open
    assert all(getattr(stored, key) == getattr(asked, key) for key in asked.model_fields_set)
    assert Plan.of(stored) == resolve(stored, data) == plan
    with pytest.raises(ValueError, match="seed_weight"):
        Plan.of(stored.model_copy(update={"seed_weight": None}))
