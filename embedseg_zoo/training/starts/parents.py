"""Which model a run starts from."""

from enum import Enum
from os import PathLike

from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.models.sources import load_bundle, load_shipped
from embedseg_zoo.planning.config import Config
from embedseg_zoo.planning.settings import VERY_LONG_RUN, lasts_at_least
from embedseg_zoo.training.distributed import world_size

# By dimensions: the shipped models that have seen the most kinds of image.
GENERAL_MODELS = {2: ["nuclei", "cells"], 3: ["nuclei-volume"]}


class Init(Enum):
    """The words that `--init` takes besides a model."""

    AUTO = "auto"
    NONE = "none"


def read_init(word: str | PathLike[str] | None, config: Config) -> ModelBundle | Init:
    """What `--init` asks for. Left at "auto", it yields to the config, which may repeat an earlier run."""
    if word == Init.AUTO.value:
        word = config.init or word
    if word is None:
        return Init.NONE
    words = {init.value: init for init in Init}
    return words[word.lower()] if isinstance(word, str) and word.lower() in words else load_bundle(word)


def models_worth_trying(config: Config, ndim: int) -> list[ModelBundle]:
    """The shipped models that `--init auto` tries against scratch."""
    # The paper starts from scratch, and a config that says what its network is cannot take another's weights.
    if config.recipe != "fast" or config.network or config.finds_sizes is not None or config.channel_roles:
        return []
    # A very long run gains more from a larger network than from a head start. Several processes mean such a run.
    if lasts_at_least(config, VERY_LONG_RUN) or world_size() > 1:
        return []
    return [load_shipped(name) for name in GENERAL_MODELS[ndim]]
