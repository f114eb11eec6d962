import pytest

from support import TINY


@pytest.fixture
def tiny(tmp_path):
    """A config file for a network whose steps take milliseconds."""
    (tmp_path / "tiny.yaml").write_text(TINY)
    return tmp_path / "tiny.yaml"
