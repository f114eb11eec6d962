import pytest

from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.sampling.cache import ExampleCache


@pytest.fixture
def stored(tmp_path):
    """Makes a cache of examples, without binning."""
    with scratch_file(tmp_path) as scratch:
        yield lambda examples, **options: ExampleCache(examples, scratch, (1,) * examples[0].image[0].ndim, **options)
