import pytest

from embedseg_zoo.dataset.scratch import scratch_file
from embedseg_zoo.sampling.store import Store


@pytest.fixture
def stored(tmp_path):
    """Makes a store of examples, without binning."""
    with scratch_file(tmp_path) as scratch:
        yield lambda examples, **options: Store(examples, scratch, (1,) * examples[0].image[0].ndim, **options)
